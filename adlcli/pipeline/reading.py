"""Reading a book for a caller of the library."""

from adlcli.book.files import read_book

__all__ = ["read_book"]
