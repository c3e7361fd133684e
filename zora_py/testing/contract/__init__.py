"""What every provider must do, as checks that can be run on any of them."""
