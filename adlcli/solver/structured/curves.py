"""The accounts that hold one position and nothing else, as one supply curve per market.

Whatever the scenarios, the best way to take an amount from them is to level their leverage, which is the minimax rule.
So they answer a price together, by a search in a sorted table of levels, with no work per account and scenario.
Where closing costs equity, leverage is over the equity that closing everything would leave.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints, offsets, sum_by
from adlcli.jit.kernels import exact_kernel
from adlcli.solver.certificate import Linearised
from adlcli.solver.problem import Problem
from adlcli.solver.structured.accounts import Quadratic, Response
from adlcli.solver.ties import MAX_EQUITY_PER_TARGET, TieTerm, saturated

# All of a curve's holders cross each hinge together, so it is a staircase. A step size of this share of theirs
# smooths that enough for Newton's method.
STEP_SIZE_SHARE = 0.05
DOLLARS, LEVEL, DROP = range(3)  # An answer is dollars, the level of the node before, and the drop from that.


class SortedHinges(NamedTuple):
    """Per curve, the scenarios in order of harm, which is the deficit per dollar held."""

    leverage: Floats  # curve x scenario: above which that scenario ruins a holder; infinite where it does no harm
    weight: Floats  # curve x (scenario + 1): summed over the scenarios before
    benefit: Floats  # curve x (scenario + 1): weight times harm, summed over the scenarios before


class Nodes(NamedTuple):
    """Per curve, the levels of leverage at which a holder joins or a scenario stops ruining them, falling to zero."""

    start: Ints
    end: Ints
    level: Floats
    dollars: Floats  # closed at that level
    benefit: Floats  # loss removed per dollar, from this node to the next


@exact_kernel
def _merge_levels(start: Ints, leverage: Floats, equity: Floats, hinges: SortedHinges, nodes: Nodes) -> None:
    """Each curve's holders come most levered first."""
    for curve in range(len(nodes.end)):
        holder, last, ruinous = start[curve], start[curve + 1], hinges.leverage.shape[1]
        level, dollars, joined = leverage[holder], 0.0, 0.0
        for node in range(nodes.start[curve], nodes.start[curve + 1]):
            while holder < last and leverage[holder] >= level:
                joined += equity[holder]
                holder += 1
            while ruinous > 0 and hinges.leverage[curve, ruinous - 1] >= level:
                ruinous -= 1
            nodes.level[node], nodes.dollars[node], nodes.end[curve] = level, dollars, node + 1
            nodes.benefit[node] = hinges.benefit[curve, ruinous]
            if level <= 0:
                break
            below = leverage[holder] if holder < last else 0.0
            if ruinous > 0 and hinges.leverage[curve, ruinous - 1] > below:
                below = hinges.leverage[curve, ruinous - 1]
            dollars += joined * (level - below)
            level = below


@exact_kernel
def _respond(
    markets: Ints, nodes: Nodes, tie: Floats, quadratic: Quadratic, prices: Floats, answer: Floats, total: Response
) -> None:
    """Fill in each curve's answer, and add to the total. `tie` is minus the tie term's slope at each node."""
    strength = quadratic.weights[1]
    for curve in range(len(markets)):
        market, centre = markets[curve], quadratic.centre[curve]
        proximal, extra = quadratic.weights[0] * quadratic.curvature[curve], strength * quadratic.tie_curvature[curve]
        price, bend = prices[market] + (centre - quadratic.tie_centre[curve]) * extra, proximal + extra
        low, last = nodes.start[curve], nodes.end[curve] - 1
        high = last
        while low < high:  # Bisect for the first segment at whose end closing more no longer pays.
            node = (low + high) >> 1
            if price - nodes.benefit[node] - strength * tie[node + 1] + (nodes.dollars[node + 1] - centre) * bend >= 0:
                high = node
            else:
                low = node + 1
        dollars, drop, hessian = nodes.dollars[low], 0.0, 0.0
        gain = nodes.benefit[low] - price + strength * tie[low] - (dollars - centre) * bend
        if low < last and gain >= 0:
            length = nodes.dollars[low + 1] - dollars
            fall = strength * (tie[low] - tie[low + 1]) + length * bend
            if fall > 0:
                share, hessian = gain / fall if gain < fall else 1.0, length / fall
                dollars, drop = dollars + share * length, share * (nodes.level[low] - nodes.level[low + 1])
        answer[DOLLARS, curve], answer[LEVEL, curve], answer[DROP, curve] = dollars, nodes.level[low], drop
        total.closed[market] += dollars
        total.moved[market] += abs(dollars - centre)
        total.drift[market] += hessian * (dollars - centre) * proximal
        total.hessian[market, market] += hessian


def _sorted_hinges(slope: Floats, weight: Floats) -> SortedHinges:
    worst_first = np.argsort(slope, axis=1)
    harm = -np.take_along_axis(slope, worst_first, axis=1)
    harmful, shape = harm > 0, (len(slope), len(weight) + 1)
    hinges = SortedHinges(leverage=np.full(harm.shape, np.inf), weight=np.zeros(shape), benefit=np.zeros(shape))
    np.divide(1.0, harm, out=hinges.leverage, where=harmful)
    weights = weight[worst_first] * harmful
    np.cumsum(weights, axis=1, out=hinges.weight[:, 1:])
    np.cumsum(weights * harm, axis=1, out=hinges.benefit[:, 1:])
    return hinges


def equity_if_closed(problem: Problem, variables: Ints) -> Floats:
    """The equity of these variables' accounts once the position is closed whole, which costs something off the mark."""
    data = problem.data
    return data.equity[data.owner[variables]] - problem.fill_cost[data.market[variables]] * problem.held[variables]


class Curves:
    """The curves of these `variables`, each of which is its account's only position. They begin at `dollars`.

    `dollars` and `step_size` are per variable of the problem. `weights` are those of `Quadratic`, and are not copied.
    """

    def __init__(
        self, problem: Problem, variables: Ints, tie: TieTerm, *, dollars: Floats, step_size: Floats, weights: Floats
    ) -> None:
        data = problem.data
        variables = variables[np.argsort(-problem.held[variables] / equity_if_closed(problem, variables))]
        self.variables = variables = variables[np.argsort(data.market[variables].astype(np.int16), kind="stable")]
        counts = np.bincount(data.market[variables])
        self.markets = np.flatnonzero(counts)
        self._start = offsets(counts[self.markets])
        self._curve = np.repeat(np.arange(len(self.markets)), counts[self.markets])
        self._held, self._equity = problem.held[variables], equity_if_closed(problem, variables)
        self._leverage = self._held / self._equity
        self._hinges = _sorted_hinges(data.slope[self.markets], data.weight)
        self._nodes = self._merged_nodes()
        self._tie = saturated(self._nodes.level) - np.repeat(tie.level[self.markets], np.diff(self._nodes.start))
        # The tie term limits an account's equity, and this does the same for a whole curve's.
        most_equity = MAX_EQUITY_PER_TARGET * problem.target[self.markets]
        self._quadratic = Quadratic(
            centre=self._by_curve(dollars[variables]),
            curvature=1 / (STEP_SIZE_SHARE * self._by_curve(step_size[variables])),
            tie_centre=self._by_curve(tie.centre[variables]),
            tie_curvature=np.maximum(1 / most_equity - 1 / self._by_curve(self._equity), 0.0),
            weights=weights,
        )
        self._answer = np.zeros((DROP + 1, len(self.markets)))

    def _by_curve(self, per_holder: Floats) -> Floats:
        return sum_by(self._curve, per_holder, len(self.markets))

    def _merged_nodes(self) -> Nodes:
        start = offsets(np.diff(self._start) + 1 + np.isfinite(self._hinges.leverage).sum(axis=1))
        level, dollars, benefit = np.zeros((3, start[-1]))
        nodes = Nodes(
            start=start, end=np.zeros(len(self.markets), np.int64), level=level, dollars=dollars, benefit=benefit
        )
        _merge_levels(self._start, self._leverage, self._equity, self._hinges, nodes)
        return nodes

    def add_response(self, prices: Floats, total: Response) -> None:
        """Move to these prices, and add what the curves then close to the total."""
        _respond(self.markets, self._nodes, self._tie, self._quadratic, prices, self._answer, total)

    def recentre(self) -> None:
        self._quadratic.centre[:] = self._answer[DOLLARS]

    def at_the_centre(self) -> tuple[Floats, Floats]:
        """Per curve, the dollars closed at the proximal centre, and the loss that the next one removes."""
        nodes, dollars = self._nodes, self._quadratic.centre
        benefit = np.zeros(len(dollars))
        for curve, (start, end) in enumerate(zip(nodes.start, nodes.end, strict=False)):
            benefit[curve] = nodes.benefit[start + nodes.dollars[start + 1 : end].searchsorted(dollars[curve], "right")]
        return dollars, benefit

    def dollars(self) -> Floats:
        """Each holder's part of its curve's dollars. Measuring from a node keeps the digits of a tiny amount."""
        level, drop = self._answer[LEVEL, self._curve], self._answer[DROP, self._curve]
        dollars = np.where(self._leverage >= level, (self._leverage - level + drop) * self._equity, 0.0)
        return np.where(level > drop, dollars, self._held)

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The holders' part of the certificate, in closed form.

        Each counts the worst of the scenarios that ruin it, as many as make closing a dollar worth the price. Its loss
        at any notional is that notional times the benefit of the ruinous scenarios, less its equity times their weight.
        """
        hinges, curve, left = self._hinges, self._curve, self._held - dollars
        before, after = np.zeros((2, len(curve)), np.int64)  # These count the scenarios that ruin each holder.
        price = np.maximum(prices[self.markets], 0.0)
        weight_at_price, leverage_left = np.zeros(len(price)), left / self._equity
        for each, thresholds in enumerate(hinges.leverage):
            holders = slice(self._start[each], self._start[each + 1])
            before[holders] = thresholds.searchsorted(self._leverage[holders])
            after[holders] = thresholds.searchsorted(leverage_left[holders])
            weight_at_price[each] = np.interp(price[each], hinges.benefit[each], hinges.weight[each])
        benefit_before, benefit_after = hinges.benefit[curve, before], hinges.benefit[curve, after]
        weight_before, weight_after = hinges.weight[curve, before], hinges.weight[curve, after]
        counts_all = benefit_before <= price[curve]
        benefit = np.where(counts_all, benefit_before, price[curve])
        weight = np.where(counts_all, weight_before, weight_at_price[curve])
        slack = left * (benefit_after - benefit) - self._equity * (weight_after - weight)
        spared = self._held * (benefit_before - benefit_after) - self._equity * (weight_before - weight_after)
        removed = dollars * benefit_after + spared
        return Linearised(slack=float(np.abs(slack).sum()), gradient=-benefit, removed=float(removed.sum()))
