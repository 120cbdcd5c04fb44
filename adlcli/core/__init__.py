"""What every other package builds on: the book, errors, limits, settings, results and safe writing."""
