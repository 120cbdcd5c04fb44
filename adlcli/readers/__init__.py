"""Readers that turn people's files into books, price histories and an event's input tables."""
