"""The accounts that hold one position and nothing else, as one curve per market.

Whatever the scenarios, the best way to take an amount from them is to level their leverage: the minimax rule. So they
answer a price together, by a search in a sorted table of levels, with no work per account and scenario.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints, offsets
from adlcli.jit.kernels import exact_kernel, kernel, lanes
from adlcli.solver.certificate import HingeShares
from adlcli.solver.structured.accounts import Quadratic, Response
from adlcli.solver.ties import saturated


class Holders(NamedTuple):
    """Per market, most levered first; and its scenarios, most harmful first."""

    start: Ints
    leverage: Floats
    equity: Floats
    harm: Floats  # market x scenario: deficit per dollar held
    benefit: Floats  # market x (scenario + 1): weight times harm, summed over the scenarios before


class Nodes(NamedTuple):
    """Per market, the levels at which a holder joins or a scenario stops ruining them, falling to zero."""

    start: Ints
    end: Ints
    level: Floats
    dollars: Floats  # closed at that level
    benefit: Floats  # loss removed per dollar, from this node to the next


@exact_kernel
def _merge_levels(holders: Holders, nodes: Nodes) -> None:
    for market in range(len(nodes.end)):
        holder, last, node = holders.start[market], holders.start[market + 1], nodes.start[market]
        harm, level, dollars, equity = holders.harm[market], 0.0, 0.0, 0.0
        if holder < last:
            level = holders.leverage[holder]
        ruinous = len(harm)
        for _ in range(nodes.start[market + 1] - node):
            while holder < last and holders.leverage[holder] >= level:
                equity += holders.equity[holder]
                holder += 1
            while ruinous > 0 and (harm[ruinous - 1] <= 0 or 1 / harm[ruinous - 1] >= level):
                ruinous -= 1
            nodes.level[node], nodes.dollars[node], nodes.benefit[node] = (
                level,
                dollars,
                holders.benefit[market, ruinous],
            )
            node += 1
            if level <= 0:
                break
            below = holders.leverage[holder] if holder < last else 0.0
            if ruinous > 0:
                below = max(below, 1 / harm[ruinous - 1])
            dollars += equity * (level - below)
            level = below
        nodes.end[market] = node


@exact_kernel
def _respond(nodes: Nodes, tie: Floats, quadratic: Quadratic, prices: Floats, answer: Floats, total: Response) -> None:
    """Fill the answer's rows with each curve's dollars, its last node's level and the drop from that, and add to the total.

    `tie` is minus the tie term's slope at each node.
    """
    strength = quadratic.weights[1]
    for market in range(len(prices)):
        centre, proximal = quadratic.centre[market], quadratic.weights[0] * quadratic.curvature[market]
        extra = strength * quadratic.tie_curvature[market]
        price, bend = prices[market] + (centre - quadratic.tie_centre[market]) * extra, proximal + extra
        low, last = nodes.start[market], nodes.end[market] - 1
        high = last
        while low < high:  # Bisect for the first segment at whose end closing more no longer pays.
            node = (low + high) // 2
            if price - nodes.benefit[node] - strength * tie[node + 1] + (nodes.dollars[node + 1] - centre) * bend >= 0:
                high = node
            else:
                low = node + 1
        dollars, drop, hessian = nodes.dollars[low], 0.0, 0.0
        gain = nodes.benefit[low] - price + strength * tie[low] - (dollars - centre) * bend
        if low < last and gain >= 0:
            length = nodes.dollars[low + 1] - dollars
            fall = strength * (tie[low] - tie[low + 1]) + length * bend
            share = min(gain / fall, 1.0) if fall > 0 else 0.0
            dollars, drop = dollars + share * length, share * (nodes.level[low] - nodes.level[low + 1])
            hessian = length / fall if fall > 0 else 0.0
        answer[0, market], answer[1, market], answer[2, market] = dollars, nodes.level[low], drop
        total.closed[market] += dollars
        total.moved[market] += abs(dollars - centre)
        total.drift[market] += hessian * (dollars - centre) * proximal
        total.hessian[market, market] += hessian


@kernel
def _mark_worst(rank: Ints, market: Ints, count: Ints, side: Ints) -> None:
    for holder in range(len(market)):
        ranks, most, marks = rank[market[holder]], count[holder], side[holder]
        for s in lanes(len(marks)):
            marks[s] = ranks[s] < most


class Curves:
    def __init__(
        self, *, market: Ints, held: Floats, equity: Floats, slope: Floats, weight: Floats, level: Floats
    ) -> None:
        """The first three are per holder; the last two are those of `Arrays`."""
        markets, scenarios = slope.shape
        self.market, self._held, self._equity, self._weight = market, held, equity, weight
        self._leverage = held / equity
        by_leverage = np.argsort(-self._leverage)
        order = by_leverage[np.argsort(market[by_leverage].astype(np.int16), kind="stable")]
        counts = np.bincount(market, minlength=markets)
        self._worst_first = np.argsort(slope, axis=1)
        harm = -np.take_along_axis(slope, self._worst_first, axis=1)
        benefit = np.zeros((markets, scenarios + 1))
        np.cumsum(weight[self._worst_first] * np.maximum(harm, 0), axis=1, out=benefit[:, 1:])
        self._holders = Holders(
            start=offsets(counts),
            leverage=self._leverage[order],
            equity=equity[order],
            harm=harm,
            benefit=benefit,
        )
        start = offsets(counts + 1 + (harm > 0).sum(axis=1) * (counts > 0))
        room = int(start[-1])
        self._nodes = Nodes(
            start=start,
            end=np.zeros(markets, np.int64),
            level=np.zeros(room),
            dollars=np.zeros(room),
            benefit=np.zeros(room),
        )
        _merge_levels(self._holders, self._nodes)
        self._answer, self._tie = (
            np.zeros((3, markets)),
            saturated(self._nodes.level) - np.repeat(level, np.diff(start)),
        )

    @property
    def dollars(self) -> Floats:
        """Per market, at the last prices."""
        return self._answer[0]

    def add_response(self, prices: Floats, quadratic: Quadratic, total: Response) -> None:
        """Move to these prices. The quadratic terms are on each curve's total."""
        _respond(self._nodes, self._tie, quadratic, prices, self._answer, total)

    def benefit_at(self, dollars: Floats) -> Floats:
        """Per market, the loss that the curve's next dollar removes once it has closed these."""
        nodes, benefit = self._nodes, np.zeros(len(dollars))
        for market, (start, end) in enumerate(zip(nodes.start, nodes.end, strict=False)):
            passed = np.searchsorted(nodes.dollars[start:end], dollars[market], side="right")
            benefit[market] = nodes.benefit[start + max(passed, 1) - 1]
        return benefit

    def dollars_by_account(self) -> Floats:
        """Each holder's part of its curve's dollars. Measuring from a node keeps the digits of a tiny amount."""
        level, drop = self._answer[1][self.market], self._answer[2][self.market]
        dollars = np.where(self._leverage >= level, (self._leverage - level + drop) * self._equity, 0.0)
        return np.where(level > drop, dollars, self._held)

    def hinge_shares(self, prices: Floats) -> HingeShares:
        """Each holder counts the worst scenarios that ruin it, until closing is worth the price."""
        market_of, leverage, (holders, scenarios) = self.market, self._leverage, (len(self.market), len(self._weight))
        counted = np.zeros(holders)
        for market in np.flatnonzero(np.bincount(market_of)):
            members, harm, benefit = market_of == market, self._holders.harm[market], self._holders.benefit[market]
            harmful = int((harm > 0).sum())
            worth_the_price = np.interp(prices[market], benefit[: harmful + 1], np.arange(harmful + 1))
            ruinous = np.searchsorted(1 / harm[:harmful], leverage[members])
            counted[members] = np.minimum(ruinous, worth_the_price)
        whole, worst_first = counted.astype(np.int64), self._worst_first
        rank = np.empty(worst_first.shape, np.int32)
        np.put_along_axis(rank, worst_first, np.arange(scenarios), axis=1)
        side = np.empty((holders, scenarios), np.int8)
        _mark_worst(rank, market_of, whole.astype(np.int32), side)
        kink = worst_first[market_of, np.minimum(whole, scenarios - 1)]
        return HingeShares(
            side=side,
            kinks=(counted > whole).astype(np.int64),
            kink=kink,
            kink_weight=(counted - whole) * self._weight[kink],
        )
