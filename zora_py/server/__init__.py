"""The API, on the socket and on TCP, and the daemon's lifecycle."""
