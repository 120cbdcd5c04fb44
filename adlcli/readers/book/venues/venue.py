"""What a venue's file must say about its positions."""

from collections.abc import Mapping
from dataclasses import dataclass

from adlcli.tables.columns import plain
from adlcli.tables.table import Table


@dataclass(frozen=True)
class Venue:
    name: str
    signatures: tuple[tuple[str, ...], ...]  # a table with all the fields of any one of these is this venue's
    fields: Mapping[str, tuple[str, ...]]  # for a column of ours, the venue's names for it, best first
    equity_from: str  # where its users find an account's equity
    harmless: tuple[str, ...] = ()  # fields that look as if they changed a position's meaning, and do not
    inverse_symbols: str | None = None  # a pattern
    caveat: str | None = None

    def wrote(self, table: Table) -> bool:
        headers = set(map(plain, table.headers))
        return any(headers.issuperset(map(plain, signature)) for signature in self.signatures)
