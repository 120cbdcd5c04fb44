"""The folder in which events and their results are kept: its manifest, locks and cache records."""
