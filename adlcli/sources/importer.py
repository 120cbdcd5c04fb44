"""The importer under its earlier import path, for programs that use it. It is defined in formats.importer."""

from adlcli.formats.importer import OWN_BOOKS, SIMULATED_MARKER, files_under, import_files

__all__ = ["OWN_BOOKS", "SIMULATED_MARKER", "files_under", "import_files"]
