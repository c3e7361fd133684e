"""The `zora` command."""
