"""The database of a daemon that is on its own."""
