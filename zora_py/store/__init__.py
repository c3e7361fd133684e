"""What Zora keeps, in SQLite or in a fleet's PostgreSQL: the only SQL."""
