"""What only several machines need. A daemon with no `[fleet]` never imports this."""
