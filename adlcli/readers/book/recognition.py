"""The first look at a book's tables: whose export they are, and whether they have what a book needs."""

from adlcli.core.errors import InputError
from adlcli.core.text import counted, routine
from adlcli.readers.book.kinds import (
    refuse_closed_positions,
    refuse_other_contracts,
    refuse_other_kinds,
    require_position_columns,
)
from adlcli.readers.book.names import name_the_only_account, recognise
from adlcli.readers.book.rows import size_column
from adlcli.readers.book.venues.venue import Venue
from adlcli.readers.book.wallets import note_shared_currencies, split_by_wallet
from adlcli.tables.table import Table


def recognised(tables: dict[str, Table]) -> tuple[dict[str, Table], Venue | None]:
    """Settle the meanings of the tables' columns, and require them to be a book's. Return them with their venue."""
    positions = tables["positions"]
    if not len(positions):
        raise InputError(f"{positions.name} has no rows. A book needs at least one position.")
    venue = recognise(positions)
    for name in tables.keys() & {"accounts", "markets", "realized"}:
        recognise(tables[name], beside=venue if name == "accounts" else None)
    has_equity = "accounts" in tables or any(map(positions.has, ("equity", "cross_equity", "margin")))
    refuse_other_kinds(positions, venue, has_equity)
    if venue:
        positions.notes.append(f"{positions.name}: read as {venue.name}'s positions. {venue.caveat or ''}".strip())
        name_the_only_account(positions, tables.get("accounts"))
    has_price = "markets" in tables or any(map(positions.has, ("price", "notional")))
    needs = {
        "account": positions.has("account"),
        "coin": positions.has("coin"),
        "size": positions.has(size_column(positions)),
        "price": has_price or positions.has("entry_price", "unrealized_pnl"),
    }
    require_position_columns(positions, needs)
    if venue:  # Some venues list every market, held or not, and without a price.
        is_open = positions.numbers(size_column(positions)) != 0
        if not is_open.any():
            raise InputError(f"{positions.name} has only positions of size zero. A book needs an open one.")
        note_closed(positions, int((~is_open).sum()))
        tables["positions"] = positions.where(is_open)
        refuse_closed_positions(tables["positions"])
    refuse_other_contracts(tables["positions"], venue)
    if venue:
        tables = split_by_wallet(tables)
    if venue and venue.wallets:
        note_shared_currencies(tables["positions"])
    return tables, venue


def note_closed(positions: Table, count: int) -> None:
    if count:
        positions.notes.append(routine(f"{positions.name}: skipped {counted(count, 'position')} of size zero."))
