"""userFunding and userNonFundingLedgerUpdates: one user's payments."""

from msgspec import Raw, Struct

from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Time
from adlcli.readers.event.ledger import Delta, OwnEntry, add_own_entries
from adlcli.readers.event.origin import Origin, user_of
from adlcli.tables.json_text import parse


class _Entry(Struct):
    time: Time
    delta: Delta
    hash: str | None = None


def fits(keys: set[str]) -> bool:
    return "delta" in keys and keys <= {"time", "hash", "delta"}


def read(origin: Origin, content: bytes | Raw, into: Collection) -> None:
    user = user_of(origin, "cash", into)
    entries = [
        OwnEntry(user=user, time=entry.time, delta=entry.delta, hash=entry.hash, place=f"{origin.place}, entry {n}")
        for n, entry in enumerate(parse(content, list[_Entry], origin.place), 1)
    ]
    add_own_entries(origin.place, entries, into)
