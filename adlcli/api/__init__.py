"""The public functions, a module per command."""
