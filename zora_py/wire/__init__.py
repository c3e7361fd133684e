"""The protocols of vendors and of the gateway's clients. No I/O."""
