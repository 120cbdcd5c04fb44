"""The one reader behind every table, however it was saved, and the writer that keeps text as text."""
