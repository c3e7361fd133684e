"""One codec per vendor protocol. No I/O."""
