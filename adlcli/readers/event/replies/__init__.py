"""JSON in the shapes that the exchange sends, a module for each."""
