"""From an optimum that spreads a tie over many accounts to a sparse one, which takes the most levered first.

Coin by coin, each position at the margin offers the straight stretch of its loss on either side of where it stands.
The stretches are emptied and refilled in order of slope, so the loss cannot rise.
"""

import numpy as np

from adlcli.arrays import Floats, Ints, fill_in_order
from adlcli.kernels import kernel
from adlcli.solver.problem import Arrays
from adlcli.solver.response import Accounts, Faces
from adlcli.solver.screening import Hinges

AT_THE_MARGIN = 1e-5  # dollars of loss per dollar closed, from the shadow price
SAME_SLOPE = 1e-11


@kernel
def _stretches(
    arrays: Arrays, hinges: Hinges, faces: Faces, owner: Ints, rows: Ints, price: float, slopes: Floats, lengths: Floats
) -> None:
    """Fill row 0 with the stretch below each position and row 1 with the one above."""
    for n in range(len(rows)):
        j = rows[n]
        account, slope = owner[j], arrays.slope[arrays.market[j]]
        noise = 1e-12 * (arrays.high[j] - arrays.low[j])
        for above in range(2):
            direction, total = 2 * above - 1, hinges.gradient[j]
            length = arrays.high[j] - faces.dollars[j] if above else faces.dollars[j] - arrays.low[j]
            for slot in range(arrays.start[account], arrays.start[account] + faces.kinks[account]):
                hinge = faces.kink[slot]
                s, deficit = hinges.scenario[hinge], hinges.deficit[hinge]
                if (deficit if abs(deficit) > noise else direction * slope[s]) > 0:
                    total += arrays.weight[s] * slope[s]
            if length > 0 and abs(total + price) <= AT_THE_MARGIN:
                for hinge in range(hinges.start[account], hinges.start[account + 1]):
                    deficit, change = hinges.deficit[hinge], direction * slope[hinges.scenario[hinge]]
                    side = hinges.side[hinge] or (np.sign(deficit) if abs(deficit) > noise else 0.0)
                    if side * change < 0:
                        length = min(length, max(-deficit / change, 0.0))
            else:
                length = 0.0
            slopes[above, n], lengths[above, n] = total, length


@kernel
def _shift(arrays: Arrays, hinges: Hinges, owner: Ints, rows: Ints, moves: Floats) -> None:
    for n in range(len(rows)):
        j = rows[n]
        for hinge in range(hinges.start[owner[j]], hinges.start[owner[j] + 1] if moves[n] else 0):
            hinges.deficit[hinge] += moves[n] * arrays.slope[arrays.market[j], hinges.scenario[hinge]]


def purify(accounts: Accounts, prices: Floats) -> Floats:
    problem, arrays, owner = accounts.problem, accounts.problem.arrays, accounts.problem.owner
    hinges = accounts.hinges._replace(deficit=accounts.hinges.deficit.copy())
    dollars = accounts.faces.dollars.copy()
    faces = accounts.faces._replace(dollars=dollars)
    leverage = problem.book.gross_leverage[problem.book.holder[problem.book.movable]]
    for rows, price, excess in zip(problem.members, prices, problem.excess(dollars), strict=True):
        slopes, lengths = np.empty((2, len(rows))), np.empty((2, len(rows)))
        _stretches(arrays, hinges, faces, owner, rows, price, slopes, lengths)
        above, member = np.nonzero(lengths)
        if not len(member):
            continue
        slope, length = slopes[above, member], lengths[above, member]
        by_slope = np.argsort(slope, kind="stable")
        tier = np.empty(len(slope))
        tier[by_slope] = np.cumsum(np.diff(slope[by_slope], prepend=-np.inf) > SAME_SLOPE)
        order = np.lexsort((above, member, -leverage[rows[member]], tier))
        filled = np.zeros_like(lengths)
        filled[above[order], member[order]] = fill_in_order(length[order], lengths[0].sum() - excess)
        moves = filled.sum(axis=0) - lengths[0]
        dollars[rows] += moves
        _shift(arrays, hinges, owner, rows, moves)
    dust = 1e-11 * (arrays.high - arrays.low)
    return np.where(
        dollars - arrays.low <= dust, arrays.low, np.where(arrays.high - dollars <= dust, arrays.high, dollars)
    )
