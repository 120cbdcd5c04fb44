"""Means and tests over windows that overlap, and so are not independent."""

import numpy as np

from adlcli.core.arrays import Floats, Ints

CONFIDENCE = 0.95
BANDWIDTH = 3  # horizons; Bartlett's weights over one would miss a third of what overlap adds to the variance
LEAST_SEPARATE = 4  # windows without overlap, for an interval to mean anything


def separate_groups(starts: Ints, horizon: int) -> list[list[int]]:
    """The fewest groups of windows such that none overlaps another of its group. `starts` ascend."""
    groups: list[list[int]] = []
    for index, start in enumerate(starts):
        free = [group for group in groups if start - starts[group[-1]] >= horizon]
        if free:
            min(free, key=len).append(index)
        else:
            groups.append([index])
    return groups


def separate_windows(starts: Ints, horizon: int) -> int:
    """The most windows that can be chosen without overlap."""
    count, free_from = 0, -np.inf
    for start in starts.tolist():
        if start >= free_from:
            count, free_from = count + 1, start + horizon
    return count


def mean_interval(values: Floats, starts: Ints, horizon: int) -> tuple[float | None, float | None]:
    """By Newey and West's variance, weighted by time apart, with Student's t on the few degrees of freedom it has."""
    from scipy.special import stdtrit

    # Windows that all came out alike, as when no account ever fell short, say nothing of the spread.
    if separate_windows(starts, horizon) < LEAST_SEPARATE or not np.ptp(values):
        return None, None
    centred, count = values - values.mean(), len(values)
    sum_of_products = sum_of_weights = sum_of_squares = 0.0
    for start, value in zip(starts, centred, strict=True):
        weights = np.maximum(1 - np.abs(starts - start) / (BANDWIDTH * horizon), 0)
        sum_of_products += value * (weights @ centred)
        sum_of_weights += weights.sum()
        sum_of_squares += weights @ weights
    # Centring on the sample's own mean shrinks the products; without overlap this is the usual n (n - 1).
    variance = max(sum_of_products, 0.0) / (count**2 - sum_of_weights)
    freedom = max(count**2 / sum_of_squares - 1, 1.0)
    reach = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance))
    return float(values.mean()) - reach, float(values.mean()) + reach


def exceedance_p_value(exceeded: Floats, starts: Ints, horizon: int, rate: float) -> float:
    """How likely so many exceedances are if the level is right: an exact one-sided binomial test in each group of
    separate windows, with Bonferroni's bound over the groups. It errs towards keeping a model.
    """
    from scipy.special import bdtrc

    groups = separate_groups(starts, horizon)
    least = min(float(bdtrc(int(exceeded[group].sum()) - 1, len(group), rate)) for group in groups)
    return min(1.0, least * len(groups))
