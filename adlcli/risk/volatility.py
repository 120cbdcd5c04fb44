"""One coin's volatility: its EWMA, its long-run level, and the forecast between the two."""

import math
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.config import RiskConfig
from adlcli.risk.lognormal import DAYS_PER_YEAR

HOURS_PER_YEAR = 24 * DAYS_PER_YEAR
WARM_UP = 24  # returns that seed the EWMA, and so cannot be standardised by it
LEAST_RETURNS = 2 * WARM_UP
VARIANCE_FLOOR = 1e-4  # of the long-run variance


@dataclass(frozen=True, eq=False)
class Standardised:
    """One coin's returns, each divided by the EWMA volatility before it."""

    hours: Ints  # where each standardised return begins, and the last ends
    residuals: Floats
    volatility: Floats  # the EWMA at each of those hours, annualised
    long_run: float  # over the whole window, annualised


def standardise(hours: Ints, closes: Floats, decay: float) -> Standardised | None:
    """Bars may be any whole number of hours apart: each return is scaled to one hour, and decays for its length."""
    gaps = np.diff(hours)
    returns = np.diff(np.log(closes)) / np.sqrt(gaps)
    if len(returns) < LEAST_RETURNS or np.count_nonzero(returns[-WARM_UP:]) < 2:
        return None
    squares = returns**2
    variance = _moving_average(squares, kept=decay**gaps, seed=float(squares[:WARM_UP].mean()))
    long_run = float(squares.mean())
    # After a spell of flat prices the EWMA is near zero, and the next tick would count as a thousand sigmas.
    deviation = np.sqrt(np.maximum(variance, VARIANCE_FLOOR * long_run))
    return Standardised(
        hours=hours[WARM_UP:],
        residuals=(returns / deviation[:-1])[WARM_UP:],
        volatility=(deviation * HOURS_PER_YEAR**0.5)[WARM_UP:],
        long_run=math.sqrt(long_run * HOURS_PER_YEAR),
    )


def _moving_average(values: Floats, kept: Floats, seed: float) -> Floats:
    """Start at the seed. Each later entry is `kept` times the one before, plus the rest times its value.

    Each pass doubles how far back the entries have summed, so a month takes ten passes and no loop over its hours.
    """
    average = np.concatenate([[seed], (1 - kept) * values])
    carried = np.concatenate([[0.0], kept])
    lag = 1
    while lag < len(average):
        average[lag:] += carried[lag:] * average[:-lag]
        carried[lag:] *= carried[:-lag]
        lag *= 2
    return average


def mean_reverting_variance(now: float, long_run: float, config: RiskConfig) -> float:
    """Average, over the horizon, a variance whose distance from the long-run level halves every half-life."""
    decay = math.log(2) * 24 * config.horizon_days / config.half_life_hours
    return long_run + (now - long_run) * -math.expm1(-decay) / decay


def plain_volatility(closes: Floats) -> float:
    """Annualise the root mean square of the returns. `closes` has one per hour, NaN where there is no bar."""
    hours = np.flatnonzero(np.isfinite(closes))
    squares = np.diff(np.log(closes[hours])) ** 2 / np.diff(hours)
    return float(np.sqrt(squares.mean() * HOURS_PER_YEAR)) if len(squares) else 0.0
