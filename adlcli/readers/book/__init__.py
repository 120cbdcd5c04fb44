"""Books from tables, workbooks and the venues' replies."""
