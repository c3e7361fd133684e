"""Agent providers: programs, such as Claude Code, that run a loop of their own."""
