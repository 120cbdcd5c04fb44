"""Charts, and the page that presents an evaluation."""
