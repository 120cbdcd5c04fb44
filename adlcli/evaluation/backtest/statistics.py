"""Means and tests over windows that overlap, and so are not independent."""

import numpy as np

from adlcli.core.arrays import Floats, Ints

CONFIDENCE = 0.95
BANDWIDTH = 3  # horizons; Bartlett's weights over one would miss a third of what overlap adds to the variance
LEAST_SEPARATE = 4  # windows without overlap, for an interval to mean anything
LEAST_SPREAD = 0.005  # dollars; windows that differ by less differ by a solver's rounding
WORST_UNSEEN = 4.0  # times the worst window seen, where that one window carries the whole mean


def separate_groups(starts: Ints, horizon: int) -> list[list[int]]:
    """Make the fewest groups of windows such that none overlaps another of its group. `starts` ascend."""
    groups: list[list[int]] = []
    for index, start in enumerate(starts):
        free = [group for group in groups if start - starts[group[-1]] >= horizon]
        if free:
            min(free, key=len).append(index)
        else:
            groups.append([index])
    return groups


def separate_windows(starts: Ints, horizon: int) -> int:
    """Count the most windows that can be chosen without overlap."""
    count, free_from = 0, -np.inf
    for start in starts.tolist():
        if start >= free_from:
            count, free_from = count + 1, start + horizon
    return count


def mean_interval(values: Floats, starts: Ints, horizon: int) -> tuple[float | None, float | None]:
    """Return the interval of the mean of one value per window, or two Nones if they cannot give one."""
    (low,), (high,) = mean_intervals(values[None, :], starts, horizon)
    return (None, None) if np.isnan(low) else (float(low), float(high))


def mean_intervals(values: Floats, starts: Ints, horizon: int) -> tuple[Floats, Floats]:
    """Return an interval of the mean of each row, which has a value per window. It is NaN where there is none.

    A few windows carry most of a loss, so a year that lacks one has a low mean and a low variance together, and a
    symmetric interval errs low. The positive and the negative values each get a gamma interval instead. The two are
    joined by recovering their variances from their limits (MOVER).
    """
    from scipy.special import ndtr, stdtrit

    if separate_windows(starts, horizon) < LEAST_SEPARATE:
        return np.full(len(values), np.nan), np.full(len(values), np.nan)
    parts = np.stack([np.maximum(values, 0), np.maximum(-values, 0)])
    covariance, freedom = _covariance_of_means(parts, starts, horizon)
    variance = np.maximum(np.stack([covariance[0, 0], covariance[1, 1]]), 0)
    level = float(ndtr(stdtrit(freedom, (1 + CONFIDENCE) / 2)))  # widened as Student's t is, for so few windows
    means = parts.mean(axis=-1)
    unseen = _unseen_part(means, parts.max(axis=-1) / _horizons_covered(starts, horizon))
    down = means - _gamma_quantile(means, variance, 1 - level)
    up = _gamma_quantile(means + unseen, variance + unseen**2, level) - means
    correlation = np.clip(_ratio(covariance[0, 1], np.sqrt(variance.prod(axis=0))), -1, 1)

    def joined(one: Floats, other: Floats) -> Floats:
        return np.sqrt(np.maximum(one**2 + other**2 - 2 * correlation * one * other, 0))

    # Windows that all came out alike, as when no account ever fell short, say nothing of the spread.
    mean = np.where(np.ptp(values, axis=-1) >= LEAST_SPREAD, values.mean(axis=-1), np.nan)
    return mean - joined(down[0], up[1]), mean + joined(up[0], down[1])


def _horizons_covered(starts: Ints, horizon: int) -> float:
    return 1 + float(np.minimum(np.diff(starts), horizon).sum()) / horizon


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


def _covariance_of_means(parts: Floats, starts: Ints, horizon: int) -> tuple[Floats, float]:
    """Return Newey and West's estimate, part x part x row, weighted by time apart, and its degrees of freedom."""
    centred, count = parts - parts.mean(axis=-1, keepdims=True), len(starts)
    sum_of_products = np.zeros((len(parts), *parts.shape[:-1]))
    sum_of_weights = sum_of_squares = 0.0
    for window, start in enumerate(starts):
        weights = np.maximum(1 - np.abs(starts - start) / (BANDWIDTH * horizon), 0)
        sum_of_products += centred[:, None, :, window] * (centred @ weights)
        sum_of_weights += weights.sum()
        sum_of_squares += weights @ weights
    # Centring on the sample's own mean shrinks the products; without overlap this is the usual n (n - 1).
    return sum_of_products / (count**2 - sum_of_weights), max(count**2 / sum_of_squares - 1, 1.0)


def _unseen_part(means: Floats, worst: Floats) -> Floats:
    """Return what one more bad window would add to the mean of each sign. The worst one seen added `worst`.

    Fay and Feuer's interval for rare events allows so for one more event. Here it is taken larger the more of the mean
    that the worst one carries, which is a sign of a heavy tail, and is split between the signs as their means are.
    """
    carried = np.minimum(_ratio(worst, means), 1)
    return worst * (1 + (WORST_UNSEEN - 1) * carried**2) * _ratio(means, means.sum(axis=0))


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    from scipy.special import gammaincinv

    scale = _ratio(variance, mean)
    return np.where(scale > 0, gammaincinv(_ratio(mean, scale), level) * scale, mean)


def exceedance_p_value(exceeded: Floats, starts: Ints, horizon: int, rate: float) -> float:
    """Return how likely so many exceedances are if the level is right.

    It is an exact one-sided binomial test in each group of separate windows, with Bonferroni's bound over the groups.
    It errs towards keeping a model.
    """
    from scipy.special import bdtrc

    groups = separate_groups(starts, horizon)
    least = min(float(bdtrc(int(exceeded[group].sum()) - 1, len(group), rate)) for group in groups)
    return min(1.0, least * len(groups))
