"""The best joint move of a few accounts' whole lots, as an integer programme for HiGHS.

Its columns are the lots added to each position, the lots taken off each, the hinges that can change sign, and for each
CVaR level its threshold and each scenario's excess over it. Limits on size and nodes, not on time, keep it repeatable.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import clock, interruptibly
from adlcli.policies.lot_state import LotSearch

MOST_POSITIONS = 400
MOST_HINGES = 4000
MOST_NODES = 200
GAP = 5e-5  # of the loss removed
UNITS = 1e4  # in the loss removed, so that HiGHS's tolerances are far below the gap
MOVE_COST = 1e-4  # units that moving a lot costs, so that none moves for nothing


def _by_group(group: Ints, groups: int) -> sparse.csr_array:
    """Multiplying by this sums rows by their group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def _loss_model(
    search: LotSearch, down: Floats, up: Floats, unit: float
) -> tuple[Ints, LinearConstraint, sparse.csr_array, Floats]:
    """Return the positions that fit, their hinges' rows, and the scenarios' losses as a matrix and a constant."""
    positions = np.flatnonzero(down + up > 0)[:MOST_POSITIONS]
    accounts, owner = np.unique(search.account[positions], return_inverse=True)
    slope, deficit = search.slope[positions] / unit, search.deficit[accounts] / unit
    ends, by_owner = (-down[positions, None] * slope, up[positions, None] * slope), _by_group(owner, len(accounts))
    always = deficit + by_owner @ np.minimum(*ends) >= 0
    live = ~always & (deficit + by_owner @ np.maximum(*ends) > 0)
    fits = np.cumsum(live.sum(axis=1)) <= MOST_HINGES
    positions, slope, owner = positions[fits[owner]], slope[fits[owner]], owner[fits[owner]]
    account, scenario = np.nonzero(live[fits])

    hinge, position = np.nonzero(account[:, None] == owner)
    moves = sparse.csr_array((slope[position, scenario[hinge]], (hinge, position)), shape=(len(account), len(owner)))
    hinge_rows = sparse.hstack([moves, -moves, -sparse.eye_array(len(account))])
    linear, by_scenario = sparse.csr_array((slope * always[owner]).T), _by_group(scenario, len(search.weights))
    constant = search.loss / unit - by_scenario @ np.maximum(deficit[account, scenario], 0)
    hinges = LinearConstraint(hinge_rows, ub=-deficit[account, scenario])
    return positions, hinges, sparse.hstack([linear, -linear, by_scenario], format="csr"), constant


def best_moves(search: LotSearch, least: Floats, most: Floats, removed: float, deadline: float) -> tuple[Ints, Floats]:
    """Return positions, and by how many lots each should move. Every coin's moves sum to zero."""
    down, up = search.lots - least, most - search.lots
    unit = float(2.0 ** np.round(np.log2(removed / UNITS)))  # As a power of two, it is blind to noise in `removed`.
    positions, hinges, loss, constant = _loss_model(search, down, up, unit)
    count, (scenarios, columns) = len(positions), loss.shape
    seconds = deadline - clock()
    if not count or seconds <= 0:
        return positions, np.zeros(count)

    levels = [(beta, share) for beta, share in search.spectrum.levels if beta > 0]
    mean_share = 1 - sum(share for _, share in levels)
    cost = np.concatenate(
        [
            mean_share * (search.weights @ loss) + MOVE_COST * (np.arange(columns) < 2 * count),
            *(share * np.append(1.0, search.weights / (1 - beta)) for beta, share in levels),
            [1.0],
        ]
    )
    low, high = np.zeros(len(cost)), np.full(len(cost), np.inf)
    high[: 2 * count] = np.concatenate([up[positions], down[positions]])
    low[columns : -1 : scenarios + 1] = -np.inf
    # A last, fixed column makes the objective as large as the loss removed, to which HiGHS's gap is then relative.
    low[-1] = high[-1] = np.round(mean_share * (search.weights @ constant) - (search.risk + removed) / unit)

    def widened(rows: sparse.csr_array) -> sparse.csr_array:
        return sparse.hstack([rows, sparse.csr_array((rows.shape[0], len(cost) - rows.shape[1]))], format="csr")

    by_coin = _by_group(search.coin[positions], int(search.coin.max()) + 1)
    constraints = [
        LinearConstraint(widened(hinges.A), ub=hinges.ub),
        LinearConstraint(widened(sparse.hstack([by_coin, -by_coin])), lb=0, ub=0),
    ]
    if levels:
        excess = sparse.hstack([-np.ones((scenarios, 1)), -sparse.eye_array(scenarios)])
        tails = sparse.hstack([sparse.vstack([loss] * len(levels)), sparse.block_diag([excess] * len(levels))])
        # The constant is rounded, since a loss's last digits depend on the order of the accounts.
        constraints.append(LinearConstraint(widened(tails), ub=-np.tile(constant.round(4), len(levels))))
    options = {"mip_rel_gap": GAP, "node_limit": MOST_NODES} | ({"time_limit": seconds} if np.isfinite(seconds) else {})
    whole = np.arange(len(cost)) < 2 * count
    result = interruptibly(
        partial(milp, cost, integrality=whole, bounds=Bounds(low, high), constraints=constraints, options=options)
    )
    if result.x is None:
        return positions, np.zeros(count)
    return positions, np.rint(result.x[:count]) - np.rint(result.x[count : 2 * count])
