"""The operating system's edge: child processes, HTTP connections, locks and logs."""
