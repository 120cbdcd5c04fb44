"""What adl needs to know of a venue to read its positions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from adlcli.tables.json_text import Record


@dataclass(frozen=True)
class Venue:
    """One venue's way to report positions, in JSON or saved as a table."""

    name: str
    signatures: tuple[tuple[str, ...], ...]  # Each is a set of fields that no other venue has together.
    fields: Mapping[str, tuple[str, ...]]  # For a column of ours, these are the venue's names for it, best first.
    equity_from: str  # This tells the venue's users where to find an account's equity.
    harmless: tuple[str, ...] = ()  # These fields look as if they changed a position's meaning, and do not.
    inverse_symbols: str | None = None  # This pattern matches the symbols of its inverse contracts.
    caveat: str | None = None
    # Where each currency margins its own positions, this finds an account's equity by currency in a JSON object.
    wallets: Callable[[Record], Mapping[str, object]] | None = None
