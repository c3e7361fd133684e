"""The socket API and the daemon's lifecycle."""
