"""Simulated coins and their prices: a month of hourly history, then an evening with a crash."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.readers.event.schema import HOUR_MS, MINUTE_MS

OPENS_MS = 20 * HOUR_MS  # the tape's times, counted from midnight
SNAPSHOT_MS = OPENS_MS + 294_218
CRASH_MS, TROUGH_MS, CLOSES_MS = (21 * HOUR_MS + minutes * MINUTE_MS for minutes in (10, 21, 30))
MARK_EVERY_MS = 3000
HISTORY_HOURS = 33 * 24
AFTERMATH_HOURS = 10 * 24 + 2
MAJORS = 3
# The named coins' margin tiers: from this notional on, this share of the maximum leverage. The bounds are far below
# the exchange's, so that a small simulation has positions in every tier.
TIERS = ((0.0, 1.0), (1_000.0, 0.6), (50_000.0, 0.4))
_NAMED = {"BTC": 115_000.0, "ETH": 4_000.0, "SOL": 200.0, "HYPE": 40.0, "kPEPE": 0.009}


@dataclass(frozen=True, eq=False)
class Market:
    coins: list[str]
    popularity: Floats
    size_decimals: Ints
    max_leverage: Ints
    history: Floats  # hour x coin: closes, the last at OPENS_MS; NaN before a coin's listing
    marks: Floats  # step x coin, from OPENS_MS
    aftermath: Floats  # hour x coin: closes, the first at 22:00

    def tiers(self, coin: int) -> list[tuple[float, int]]:
        """List each margin tier's lower bound and maximum leverage."""
        tiers = TIERS if self.coins[coin] in _NAMED else TIERS[:1]
        return [(bound, round(share * self.max_leverage[coin])) for bound, share in tiers]

    def marks_at(self, time_of_day: int) -> Floats:
        return self.marks[(time_of_day - OPENS_MS) // MARK_EVERY_MS]


def significant(prices: Floats) -> Floats:
    """Round to five significant figures, as the exchange quotes."""
    scale = 10.0 ** np.maximum(4 - np.floor(np.log10(prices)), 0)
    return np.round(prices * scale) / scale


def make_market(count: int, random: np.random.Generator) -> Market:
    coins = [*_NAMED, *(f"SIM{number}" for number in range(len(_NAMED) + 1, count + 1))][:count]
    price = np.concatenate([[*_NAMED.values()], 10 ** random.uniform(-2, 1.7, count)])[:count]
    volatility = np.concatenate([[0.45, 0.7, 0.85], random.uniform(0.9, 1.6, count)])[:count]
    loading = random.uniform(0.6, 0.9, count)

    def log_returns(steps: int, step_ms: int) -> Floats:
        common, own = random.standard_t(6, (steps, 1)), random.standard_t(6, (steps, count))
        return (
            (loading * common + np.sqrt(1 - loading**2) * own) * volatility * np.sqrt(step_ms / (8760 * HOUR_MS) / 1.5)
        )

    # Volatility wanders, and is rising on the day.
    mood = np.exp(0.25 * np.sin(np.arange(-HISTORY_HOURS, 0) / 60 + 1.5))[:, None]
    walk = np.cumsum(log_returns(HISTORY_HOURS, HOUR_MS) * mood, axis=0)
    history = significant(price * np.exp(walk - walk[-1]))
    if count >= 10:  # two new listings: one too young for a volatility of its own
        history[:-10, -1], history[:-200, -2] = np.nan, np.nan

    times = np.arange(OPENS_MS, CLOSES_MS + 1, MARK_EVERY_MS)
    fall = np.interp(times, [OPENS_MS, CRASH_MS, TROUGH_MS, CLOSES_MS], [0, 0.15, 1, 0.6])[:, None]
    depth = 0.22 * volatility * random.uniform(0.7, 1.3, count)
    noise = np.cumsum(log_returns(len(times), MARK_EVERY_MS), axis=0)
    popularity = 1 / np.arange(1, count + 1) ** 1.05
    marks = significant(price * np.exp(noise - noise[0] - depth * fall))
    return Market(
        coins=coins,
        popularity=popularity / popularity.sum(),
        size_decimals=np.clip(np.round(np.log10(price)), 0, 5).astype(np.int64),
        max_leverage=np.concatenate([[40, 25, 20], random.choice([5, 10], count)])[:count],
        history=history,
        marks=marks,
        aftermath=significant(marks[-1] * np.exp(np.cumsum(log_returns(AFTERMATH_HOURS, HOUR_MS), axis=0))),
    )
