"""The charts, and the one way to write them."""
