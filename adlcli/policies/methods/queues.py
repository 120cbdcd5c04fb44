"""The venues' queues: rank the positions, then close each in full until the target is met.

docs/queues.md lists what each venue leaves unstated, and what is assumed here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, Ints, fill_in_order
from adlcli.core.book import Book
from adlcli.core.errors import NotApplicableError
from adlcli.core.text import counted
from adlcli.policies.method import Choice, Method, Outcome, Run
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.order import QueuePlace, in_order, place_of, share_ahead_in_words
from adlcli.policies.water_filling import DUST, position_leverage
from adlcli.risk.model import RiskModel

FITTED_EXPONENT = 1.25  # in steps of 0.25, the best for the real traders in the first wave of 2025-10-10
LEAST_FACTOR = 1e-8  # the floor that Hyperliquid's node puts under each factor of its score


def _gain_per_unit(book: Book, rows: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the unrealised profit per unit, the price and the entry. An unknown entry counts as no profit."""
    price = book.price[book.coin[rows]]
    entry = np.where(np.isnan(book.entry_price[rows]), price, book.entry_price[rows])
    return np.sign(book.size[rows]) * (price - entry), price, entry


def hyperliquid_score(book: Book, rows: Ints) -> Floats:
    """Leverage times return on entry, as OtterSec read it from the node: https://osec.io/blog/hyperliquid-risk-engine

    Both factors have a floor, which puts those not in profit near the end, the most levered first.
    """
    gain, _, entry = _gain_per_unit(book, rows)
    return np.maximum(position_leverage(book, rows), LEAST_FACTOR) * np.maximum(gain / entry, LEAST_FACTOR)


def documented_hyperliquid_score(book: Book, rows: Ints) -> Floats:
    gain, price, entry = _gain_per_unit(book, rows)
    score = np.where(book.size[rows] > 0, price / entry, entry / price) * position_leverage(book, rows)
    return np.where(gain > 0, score, -1 / score)  # those not in profit come last, in the same order


def binance_score(book: Book, rows: Ints) -> Floats:
    gain, price, _ = _gain_per_unit(book, rows)
    leverage = book.gross_leverage[book.holder[rows]]
    return gain / price * np.where(gain >= 0, leverage, 1 / leverage)


def bitmex_score(book: Book, rows: Ints) -> Floats:
    gain, _, entry = _gain_per_unit(book, rows)
    leverage = position_leverage(book, rows)  # mark value less bankrupt value is the account's equity
    return gain / entry * np.where(gain > 0, leverage, 1 / leverage)


def fitted_score(book: Book, rows: Ints, exponent: float = FITTED_EXPONENT) -> Floats:
    """BitMEX's score, with the return on entry raised to a power."""
    gain, _, entry = _gain_per_unit(book, rows)
    leverage = position_leverage(book, rows)
    return np.sign(gain) * np.abs(gain / entry) ** exponent * np.where(gain > 0, leverage, 1 / leverage)


@dataclass(kw_only=True)
class Queue(Method):
    name: str
    brief: str
    description: str
    listed_at: int
    formula: Callable[[Book, Ints], Floats]
    score_name: str | None
    shown_by_default: bool = True
    is_queue = True

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        _require_entry_prices(book, book.movable)
        return self.allocation(book)

    def allocation(self, book: Book) -> Floats:
        """Close from the top of each coin's queue. Without any entry price, all scores may be equal."""
        closed = np.zeros(len(book.size))
        for coin, rows in book.candidates.items():
            queue, wanted = in_order(book, rows, self.formula(book, rows)), abs(book.target[coin])
            taken = fill_in_order(np.abs(book.closable[queue]), wanted)
            closed[queue] = np.sign(book.target[coin]) * np.where(taken > DUST * wanted, taken, 0.0)
        return closed

    def place(self, book: Book, row: int) -> QueuePlace:
        """Find a candidate position in its coin's queue."""
        rows = book.candidates[int(book.coin[row])]
        return place_of(book, rows, self.formula(book, rows), row)

    def notes(self, run: Run, choice: Choice) -> list[str]:
        return self.notes_on_scores(run.book, run.model, run.book.movable)

    def notes_on_scores(self, book: Book, model: RiskModel, rows: Ints) -> list[str]:
        unknown = int(np.isnan(book.entry_price[rows]).sum())
        if not unknown:
            return []
        return [f"The queues rank {counted(unknown, 'position')} without an entry price as having no profit."]

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        book, reasons = outcome.book, []
        for row in rows:
            place = self.place(book, row)
            ahead = share_ahead_in_words(place.size_ahead / abs(book.target[book.coin[row]]))
            reasons.append(
                f"It is number {place.number:,} of {place.length:,} in the queue; "
                f"those ahead hold {ahead} of the target."
            )
        return reasons

    def score(self, book: Book, model: RiskModel, rows: Ints) -> Floats:
        _require_entry_prices(book, np.arange(len(book.size)))
        return self.formula(book, rows)


def _require_entry_prices(book: Book, rows: Ints) -> None:
    if len(rows) and np.isnan(book.entry_price[rows]).all():
        raise NotApplicableError("A queue ranks by profit, so it needs an entry_price column in positions.")


HYPERLIQUID = Queue(
    name="queue-hyperliquid",
    brief="Hyperliquid's rule",
    description=(
        "Hyperliquid's rule, as read from its software: ranks by leverage times return on entry, then closes each "
        "position in full, from the top."
    ),
    listed_at=70,
    formula=hyperliquid_score,
    score_name="leverage times the return on entry",
)
METHODS = (
    HYPERLIQUID,
    Queue(
        name="queue-hyperliquid-documented",
        brief="as its docs state it",
        description="A queue by the formula in Hyperliquid's docs, in which leverage decides almost alone.",
        listed_at=71,
        formula=documented_hyperliquid_score,
        score_name="leverage times the ratio of mark and entry",
    ),
    Queue(
        name="queue-binance",
        brief="Binance's rule",
        description="A queue in Binance's documented order.",
        listed_at=72,
        formula=binance_score,
        score_name="account's leverage times the profit per dollar of notional",
    ),
    Queue(
        name="queue-bitmex",
        brief="BitMEX's rule",
        description="A queue in BitMEX's documented order.",
        listed_at=73,
        formula=bitmex_score,
        score_name="leverage times the return on entry",
    ),
    Queue(
        name="queue-hyperliquid-fitted",
        brief="a variant",
        description=(
            "Hyperliquid's rule with more weight on the return, fitted to the order of real closes on 10 October 2025."
        ),
        listed_at=74,
        formula=fitted_score,
        score_name="leverage times a power of the return on entry",
        shown_by_default=False,
    ),
)
QUEUES = {queue.name: queue for queue in METHODS}
