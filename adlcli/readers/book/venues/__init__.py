"""Positions as venues give them. Each module here that defines a `VENUE` is found without being listed."""

import importlib
import pkgutil
from collections.abc import Collection
from functools import cache

from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.columns import plain


@cache
def known_venues() -> tuple[Venue, ...]:
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return tuple(module.VENUE for module in modules if hasattr(module, "VENUE"))


def venue_of(headers: Collection[str]) -> Venue | None:
    """Return the venue whose signature these headers bear. If several venues' are there, the longest wins."""
    present = set(map(plain, headers))
    matches = [
        (len(signature), venue)
        for venue in known_venues()
        for signature in venue.signatures
        if present.issuperset(map(plain, signature))
    ]
    return max(matches, key=lambda match: match[0])[1] if matches else None


def venues_headers(*names: str) -> frozenset[str]:
    """Return the plain headers that any venue has for one of these columns."""
    return frozenset(
        plain(header) for venue in known_venues() for name in names for header in venue.fields.get(name, ())
    )
