"""The names by which a machine calls itself."""

LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")
