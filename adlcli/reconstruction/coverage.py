"""How much of a wave the book holds, what was left out and why, and how healthy the rest is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from adlcli.core.results import Result
from adlcli.core.storage import marked_notes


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
    raw_fills: int  # the wave's ADL fills on the tape
    raw_users: int
    raw_coins: int
    raw_notional: float  # dollars
    retained_fills: int  # those of them that are in the book's target
    retained_users: int
    retained_coins: int
    retained_notional: float  # dollars
    accounts: int  # solvent, with an open position
    isolated_accounts: int
    movable_accounts: int  # with a position on a side that the target closes
    coins: int
    gross_notional: float  # dollars
    left_out: tuple[LeftOut, ...]
    whole_exchange: bool  # whether the snapshot has every account
    unbalanced_coins: int  # in which longs differ from shorts
    imbalance_notional: float  # dollars
    position_breaks: int
    fills_beyond_position: int
    accounts_without_equity: int
    stale_coins: int  # whose price is older than reconstruct.stale_after_seconds
    stale_notional: float  # dollars
    unknown_entry_prices: int
    cash_removed: float  # dollars that the exchange took from earlier victims
    leverage_quantiles: dict[str, float]  # of gross leverage, since dust accounts would swamp a mean
    notes: tuple[str, ...]
    closed_out_accounts: int = 0
    closed_out_notional: float = 0.0  # dollars, of those that could be rebuilt
    fills_without_victim: int = 0
    close_outs: tuple[CloseOut, ...] = ()

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Coverage":
        """The coverage that a stored book's cache record holds."""
        coverage = msgspec.convert(record["coverage"], cls)
        return replace(coverage, notes=tuple(marked_notes(coverage.notes, record)))


# The rows of the coverage and health tables: label, field, and whether it is in dollars.
COVERAGE_ROWS = (
    ("ADL fills, raw", "raw_fills", False),
    ("ADL fills, retained", "retained_fills", False),
    ("ADL users, raw", "raw_users", False),
    ("ADL users, retained", "retained_users", False),
    ("ADL coins, raw", "raw_coins", False),
    ("ADL coins, retained", "retained_coins", False),
    ("ADL notional, raw", "raw_notional", True),
    ("ADL notional, retained", "retained_notional", True),
    ("Accounts in the book", "accounts", False),
    ("Accounts that are isolated", "isolated_accounts", False),
    ("Accounts that can move", "movable_accounts", False),
    ("Coins in the book", "coins", False),
    ("Gross notional", "gross_notional", True),
    ("Accounts being closed out", "closed_out_accounts", False),
    ("Their rebuilt notional", "closed_out_notional", True),
)
HEALTH_ROWS = (
    ("Coins where longs differ from shorts", "unbalanced_coins", False),
    ("Notional of that difference", "imbalance_notional", True),
    ("Position breaks", "position_breaks", False),
    ("ADL fills beyond the rebuilt position", "fills_beyond_position", False),
    ("ADL fills with no known victim", "fills_without_victim", False),
    ("Accounts with no equity", "accounts_without_equity", False),
    ("Coins priced stale", "stale_coins", False),
    ("Notional priced stale", "stale_notional", True),
    ("Unknown entry prices", "unknown_entry_prices", False),
    ("Cash removed after close-outs", "cash_removed", True),
)
