"""The report, which is one self-contained web page."""
