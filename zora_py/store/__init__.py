"""SQLite and its migrations: the only SQL."""
