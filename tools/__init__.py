"""Programs for those who work on adl. They are not part of the package."""
