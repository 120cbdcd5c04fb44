"""How much of a wave the book holds, what was left out and why, and how healthy the rest is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from adlcli.core.results import Result, Shown, shown
from adlcli.core.storage import marked_notes
from adlcli.core.text import dollars, whole_number

HEALTH = "health"  # the group of the fields that the table of that name shows


def _count(label: str, *, group: str = "", order: float = 0) -> dict[str, Shown]:
    return shown(label, whole_number, group=group, order=order)


def _money(label: str, *, group: str = "", order: float = 0) -> dict[str, Shown]:
    return shown(label, dollars, group=group, order=order)


@dataclass(frozen=True)
class LeftOut:
    """What a wave's book lacks for one reason."""

    reason: str
    accounts: int
    adl_fills: int
    adl_notional: float  # dollars


@dataclass(frozen=True)
class CloseOut:
    """An account that the wave closes out. Its figures are those just before, and None where they are unknown."""

    account: str
    user: str
    isolated: bool
    mode_stated: bool  # by its own leg or by the snapshot; otherwise it is taken as cross
    notional: float | None = None
    equity_at_adl_prices: float | None = None
    equity_at_marks: float | None = None


@dataclass(frozen=True)
class Coverage(Result):
    """How much of a wave its book holds, and how healthy the book is."""

    wave: str
    time: str  # ISO 8601, in UTC
    time_ms: int  # epoch milliseconds
    block: int | None
    raw_fills: int = field(metadata=_count("ADL fills, raw", order=-4))  # on the tape
    raw_users: int = field(metadata=_count("ADL users, raw", order=-3))
    raw_coins: int = field(metadata=_count("ADL coins, raw", order=-2))
    raw_notional: float = field(metadata=_money("ADL notional, raw", order=-1))  # dollars
    retained_fills: int = field(metadata=_count("ADL fills, retained", order=-4))  # in the book's target
    retained_users: int = field(metadata=_count("ADL users, retained", order=-3))
    retained_coins: int = field(metadata=_count("ADL coins, retained", order=-2))
    retained_notional: float = field(metadata=_money("ADL notional, retained", order=-1))  # dollars
    accounts: int = field(metadata=_count("Accounts in the book"))  # solvent, with an open position
    isolated_accounts: int = field(metadata=_count("Accounts that are isolated"))
    movable_accounts: int = field(metadata=_count("Accounts that can move"))
    coins: int = field(metadata=_count("Coins in the book"))
    gross_notional: float = field(metadata=_money("Gross notional"))  # dollars
    left_out: tuple[LeftOut, ...]
    whole_exchange: bool  # whether the snapshot has every account
    unbalanced_coins: int = field(metadata=_count("Coins where longs differ from shorts", group=HEALTH))
    imbalance_notional: float = field(metadata=_money("Notional of that difference", group=HEALTH))  # dollars
    position_breaks: int = field(metadata=_count("Position breaks", group=HEALTH))
    fills_beyond_position: int = field(metadata=_count("ADL fills beyond the rebuilt position", group=HEALTH))
    accounts_without_equity: int = field(metadata=_count("Accounts with no equity", group=HEALTH))
    stale_coins: int = field(metadata=_count("Coins priced stale", group=HEALTH))
    stale_notional: float = field(metadata=_money("Notional priced stale", group=HEALTH))  # dollars
    unknown_entry_prices: int = field(metadata=_count("Unknown entry prices", group=HEALTH))
    cash_removed: float = field(metadata=_money("Cash removed after close-outs", group=HEALTH))  # dollars
    leverage_quantiles: dict[str, float]  # of gross leverage, since dust accounts would swamp a mean
    notes: tuple[str, ...]
    closed_out_accounts: int = field(default=0, metadata=_count("Accounts being closed out"))
    closed_out_notional: float = field(default=0.0, metadata=_money("Their rebuilt notional"))  # dollars
    fills_without_victim: int = field(default=0, metadata=_count("ADL fills with no known victim", group=HEALTH))
    close_outs: tuple[CloseOut, ...] = ()

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Coverage":
        """Read the coverage from a stored book's cache record."""
        coverage = msgspec.convert(record["coverage"], cls)
        return replace(coverage, notes=tuple(marked_notes(coverage.notes, record)))
