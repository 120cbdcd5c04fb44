"""The accounts that hold one position and nothing else, as one curve per market.

Whatever the scenarios, the best way to take an amount from them is to level their leverage: the minimax rule. So they
answer a price together, by a search in a sorted table of levels, with no work per account and scenario. Positions that
no scenario puts at risk answer in the same way, as only the tie rule tells them apart.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, offsets
from adlcli.jit.kernels import exact_kernel, kernel, lanes
from adlcli.solver.certificate import HingeShares
from adlcli.solver.structured.accounts import Response

TIE_LEVERAGE_CAP = 1000.0  # above it, leverage adds ever less to the tie rule's force, which must stay small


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
        while True:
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
def _respond(
    nodes: Nodes, tie: Floats, prices: Floats, centre: Floats, curvature: Floats, answer: Floats, total: Response
) -> None:
    """Fill the answer's rows with each curve's dollars and level, and add to the total. `tie` is a force per node."""
    for curve in range(len(centre)):
        market = curve % len(prices)
        price, middle, bend = prices[market], centre[curve], curvature[curve]
        low, last = nodes.start[curve], nodes.end[curve] - 1
        high = last
        while low < high:  # the first stretch at whose end closing more no longer pays
            node = (low + high) // 2
            if price - nodes.benefit[node] - tie[node + 1] + (nodes.dollars[node + 1] - middle) * bend >= 0:
                high = node
            else:
                low = node + 1
        dollars, level, hessian = nodes.dollars[low], nodes.level[low], 0.0
        gain = nodes.benefit[low] - price + tie[low] - (dollars - middle) * bend
        if low < last and gain >= 0:
            length = nodes.dollars[low + 1] - dollars
            fall = tie[low] - tie[low + 1] + length * bend
            share = min(gain / fall, 1.0) if fall > 0 else 0.0
            dollars, level = dollars + share * length, level + share * (nodes.level[low + 1] - level)
            hessian = length / fall if fall > 0 else 0.0
        answer[0, curve], answer[1, curve], answer[2, curve] = dollars, level, hessian
        total.closed[market] += dollars
        total.moved[market] += abs(dollars - middle)
        total.hessian[market, market] += hessian


@kernel
def _mark_worst(rank: Ints, market: Ints, count: Ints, side: Ints) -> None:
    for holder in range(len(market)):
        ranks, most, marks = rank[market[holder]], count[holder], side[holder]
        for s in lanes(len(marks)):
            marks[s] = ranks[s] < most


class Curves:
    def __init__(self, *, market: Ints, held: Floats, equity: Floats, slope: Floats, weight: Floats) -> None:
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
        self._answer, self._tie = np.zeros((3, markets)), np.zeros(room)

    @property
    def dollars(self) -> Floats:
        """Per market, at the last prices."""
        return self._answer[0]

    @property
    def interior(self) -> Flags:
        return self._answer[2] > 0

    def break_ties(self, strength: float) -> None:
        level, cap = self._nodes.level, TIE_LEVERAGE_CAP
        self._tie = strength * (np.minimum(level, cap) + cap * (1 - cap / np.maximum(level, cap)))

    def add_response(self, prices: Floats, centre: Floats, curvature: Floats, total: Response) -> None:
        """Move to these prices. Curves beyond the last market belong to the first ones again."""
        _respond(self._nodes, self._tie, prices, centre, curvature, self._answer, total)

    def dollars_by_account(self) -> Floats:
        level = self._answer[1][self.market]
        return np.where(self._leverage > level, np.maximum(self._held - level * self._equity, 0.0), 0.0)

    def hinge_shares(self, prices: Floats, holders: int) -> HingeShares:
        """Of the first `holders`. Each counts the worst scenarios that ruin it, until closing is worth the price."""
        market_of, leverage, scenarios = self.market[:holders], self._leverage[:holders], len(self._weight)
        counted = np.zeros(holders)
        for market in np.flatnonzero(np.bincount(market_of)):
            members, harm, benefit = market_of == market, self._holders.harm[market], self._holders.benefit[market]
            harmful = int((harm > 0).sum())
            worth_the_price = np.interp(prices[market], benefit[: harmful + 1], np.arange(harmful + 1))
            ruinous = np.searchsorted(1 / harm[:harmful], leverage[members])
            counted[members] = np.minimum(ruinous, worth_the_price)
        whole, worst_first = counted.astype(np.int64), self._worst_first[: len(prices)]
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
