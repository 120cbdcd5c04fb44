"""Comparing and probing methods on a book."""
