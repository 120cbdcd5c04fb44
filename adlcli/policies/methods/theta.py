"""The theta family, from Schlegel and Mamageishvili, "Path-Independent Deleveraging Rules" (arXiv 2611.26623).

A position of size q keeps inverse_phi(lambda * phi(q)), with phi(x) = (exp(b x) - 1) / b and
b = theta * price / equity. As written, that overflows at a leverage of a few hundred. But with
lambda = logistic(-level), the share closed is the mean of the logistic function from `level` to
`level - theta * leverage`, which is safe at any size.
"""

import numpy as np

from adlcli.core.arrays import Floats, Ints, sum_by
from adlcli.core.book import CAPACITY_TOLERANCE, Book
from adlcli.policies.method import Method, Outcome
from adlcli.policies.methods.pro_rata import pro_rata_share
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.water_filling import position_leverage
from adlcli.risk.model import RiskModel

WIDE = 30.0  # an interval past which differences of the logistic's integral lose no digits
NARROWEST = 1e-20  # an interval that stands for a point, without a division by zero
LARGEST_TILT = 1e100  # the rule has long reached its limit by then
CLOSE_ENOUGH = 1e-7  # of a target; interpolating over what is left squares the error
MOST_HALVINGS = 120


def _mean_logistic(start: Floats, step: Floats) -> Floats:
    """Return the mean of the logistic function from `start` to `start + step`."""
    low, high = start + np.minimum(step, 0), start + np.maximum(step, 0)
    width = np.maximum(np.abs(step), NARROWEST)
    small = np.exp(-np.abs(low))
    at_low = np.where(low > 0, 1.0, small) / (1 + small)
    integral = np.log1p(at_low * np.expm1(np.minimum(width, WIDE)))
    wide = np.flatnonzero(width > WIDE)
    above_zero = np.where(low[wide] > 0, width[wide], np.maximum(high[wide], 0))
    integral[wide] = above_zero + np.log1p(np.exp(-np.abs(high[wide]))) - np.log1p(small[wide])
    return np.clip(integral / width, 0, 1)


def theta_rule(book: Book, theta: float) -> Floats:
    """Theta 0 is pro rata. The further below 0, the more the levered give, up to the minimax rule."""
    closed = np.zeros(len(book.size))
    wanted = np.abs(book.target)
    partly = (wanted < book.capacity * (1 - CAPACITY_TOLERANCE))[book.coin[book.movable]]
    in_full, rows = book.movable[~partly], book.movable[partly]
    closed[in_full] = book.closable[in_full]
    if not len(rows):
        return closed

    coins, market = np.unique(book.coin[rows], return_inverse=True)
    size, room, wanted = np.abs(book.size[rows]), np.abs(book.closable[rows]), wanted[coins]
    leverage = position_leverage(book, rows)
    tilt = -np.sign(theta) * min(abs(theta), LARGEST_TILT / float(leverage.max())) * leverage

    def taken_at(scaled_level: Floats) -> Floats:
        return np.minimum(size * _mean_logistic(np.sinh(scaled_level)[market], tilt), room)

    def total(taken: Floats) -> Floats:
        return sum_by(market, taken, len(coins))

    # Bisect on arcsinh(level), all coins at once: the level may lie anywhere from 1e-3 to 1e100.
    # Pro rata takes too little at the target's share of the sizes, and enough at its share of the caps.
    least_level = np.log(wanted) - np.log(total(size) - wanted)
    most_level = np.log(wanted) - np.log(book.capacity[coins] - wanted)
    margin = 2 * np.abs(tilt).max() + 1
    low, high = np.arcsinh(least_level - margin), np.arcsinh(most_level + margin)
    too_little, enough = taken_at(low), taken_at(high)
    for _ in range(MOST_HALVINGS):
        if (total(enough) - total(too_little) <= CLOSE_ENOUGH * wanted).all():
            break
        middle = (low + high) / 2
        taken = taken_at(middle)
        short = total(taken) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
        too_little, enough = np.where(short[market], taken, too_little), np.where(short[market], enough, taken)

    between = (wanted - total(too_little)) / np.maximum(total(enough) - total(too_little), np.finfo(float).tiny)
    taken = too_little + np.clip(between, 0, 1)[market] * (enough - too_little)
    closed[rows] = np.sign(book.size[rows]) * np.clip(taken, 0, room)
    return closed


class Theta(Method):
    name = "theta"
    brief = "pro rata, tilted"
    description = "Pro rata, tilted by how levered each position is."
    listed_at = 60
    options = ("theta",)

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        return theta_rule(book, options.theta)

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        book, theta = outcome.book, outcome.options.theta
        return [
            f"Pro rata's {pro_rata_share(book, coin):.2%}, tilted at theta {theta:g} by its leverage of {leverage:.4g}."
            for coin, leverage in zip(book.coin[rows], position_leverage(book, rows), strict=True)
        ]


METHODS = (Theta(),)
