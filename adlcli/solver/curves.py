"""The accounts that hold one position and nothing else, as one curve per market.

Whatever the scenarios, the best way to take an amount from them is to level their leverage: the minimax rule. So they
answer a price together, by a search in a sorted table of levels, with no work per account and scenario.
"""

from typing import NamedTuple

import numpy as np

from adlcli.arrays import Floats, Ints, offsets
from adlcli.kernels import exact_kernel
from adlcli.solver.certificate import HingeShares
from adlcli.solver.problem import Arrays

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
def _respond(nodes: Nodes, tie: Floats, prices: Floats, centre: Floats, stiffness: Floats, answer: Floats) -> None:
    """Fill the answer's rows with each market's dollars, level and sensitivity. `tie` is a force per node."""
    for market in range(len(prices)):
        price, middle, stiff = prices[market], centre[market], stiffness[market]
        low, last = nodes.start[market], nodes.end[market] - 1
        high = last
        while low < high:  # the first stretch at whose end closing more no longer pays
            node = (low + high) // 2
            if price - nodes.benefit[node] - tie[node + 1] + (nodes.dollars[node + 1] - middle) * stiff >= 0:
                high = node
            else:
                low = node + 1
        dollars, level, sensitivity = nodes.dollars[low], nodes.level[low], 0.0
        gain = nodes.benefit[low] - price + tie[low] - (dollars - middle) * stiff
        if low < last and gain >= 0:
            length = nodes.dollars[low + 1] - dollars
            fall = tie[low] - tie[low + 1] + length * stiff
            share = min(gain / fall, 1.0) if fall > 0 else 0.0
            dollars, level = dollars + share * length, level + share * (nodes.level[low + 1] - level)
            sensitivity = length / fall if fall > 0 else 0.0
        answer[0, market], answer[1, market], answer[2, market] = dollars, level, sensitivity


class Curves:
    def __init__(self, arrays: Arrays) -> None:
        """`arrays` has only accounts of one position."""
        markets, scenarios = arrays.slope.shape
        self.arrays = arrays
        self._held = np.abs(arrays.held_notional[arrays.held_from])
        self._leverage = self._held / arrays.equity
        by_leverage = np.argsort(-self._leverage)
        order = by_leverage[np.argsort(arrays.market[by_leverage].astype(np.int16), kind="stable")]
        counts = np.bincount(arrays.market, minlength=markets)
        self._worst_first = np.argsort(arrays.slope, axis=1)
        harm = -np.take_along_axis(arrays.slope, self._worst_first, axis=1)
        benefit = np.zeros((markets, scenarios + 1))
        np.cumsum(arrays.weight[self._worst_first] * np.maximum(harm, 0), axis=1, out=benefit[:, 1:])
        self._holders = Holders(
            start=offsets(counts),
            leverage=self._leverage[order],
            equity=arrays.equity[order],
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

    def break_ties(self, strength: float) -> None:
        level, cap = self._nodes.level, TIE_LEVERAGE_CAP
        self._tie = strength * (np.minimum(level, cap) + cap * (1 - cap / np.maximum(level, cap)))

    def respond(self, prices: Floats, centre: Floats, stiffness: Floats) -> Floats:
        """Move to these prices. Returns the fall in each market's dollars per unit rise in its price."""
        _respond(self._nodes, self._tie, prices, centre, stiffness, self._answer)
        return self._answer[2]

    def dollars_by_account(self) -> Floats:
        level = self._answer[1][self.arrays.market]
        return np.where(self._leverage > level, np.maximum(self._held - level * self.arrays.equity, 0.0), 0.0)

    def hinge_shares(self, prices: Floats) -> HingeShares:
        """Each account counts the most harmful scenarios that ruin it, until closing is worth the price."""
        arrays, holders, scenarios = self.arrays, self._holders, len(self.arrays.weight)
        counted = np.zeros(len(arrays.market))
        for market in np.flatnonzero(np.diff(holders.start)):
            members, harm = arrays.market == market, holders.harm[market]
            harmful = int((harm > 0).sum())
            worth_the_price = np.interp(prices[market], holders.benefit[market, : harmful + 1], np.arange(harmful + 1))
            ruinous = np.searchsorted(1 / harm[:harmful], self._leverage[members])
            counted[members] = np.minimum(ruinous, worth_the_price)
        whole = counted.astype(np.int64)
        rank = np.empty(self._worst_first.shape, np.min_scalar_type(scenarios))
        np.put_along_axis(rank, self._worst_first, np.arange(scenarios), axis=1)
        kink = self._worst_first[arrays.market, np.minimum(whole, scenarios - 1)]
        return HingeShares(
            side=(rank[arrays.market] < whole.astype(rank.dtype)[:, None]).view(np.int8),
            kinks=(counted > whole).astype(np.int64),
            kink=kink,
            kink_weight=(counted - whole) * arrays.weight[kink],
        )
