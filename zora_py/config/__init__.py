"""Loading, validating and writing the files in a Zora home."""
