"""The database of a fleet. Only a node imports this."""
