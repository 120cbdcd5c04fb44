"""Each account's exact best response to shadow prices, by a warm-started active-set method.

An account minimises  loss(y) + price . y + sum((y - centre)^2 / (2 * reach))  over its box. It rests on a face: some
variables at a bound, some hinges on their kink. It steps to the face's minimum, crossing any number of hinges on the
way, and leaves a bound or a kink whose multiplier says so. The structured solver and ADMM both take this step.

The helpers stay in this file because numba recompiles a cached kernel only when its own file changes.
"""

from typing import Any, NamedTuple

import numpy as np

from adlcli.arrays import Floats, Ints
from adlcli.kernels import kernel, kernel_part, run_chunks
from adlcli.solver.problem import Arrays, Problem
from adlcli.solver.screening import Hinges, screen

DEPENDENT = 1e-11  # relative size below which a direction counts as rounding noise
SLACK = 1e-13  # dollars of loss per dollar closed by which a multiplier may be off
PADDING = 24  # unused entries that keep two threads' arrays off one cache line
_integer: Any = np.int64  # numba would compile a helper again for each literal that it is called with


class Faces(NamedTuple):
    """Where every account rests. An account's kinks use its variables' slots, as it never has more of them."""

    dollars: Floats
    bound: Ints  # -1 at the low bound, 1 at the high one, 0 free
    kinks: Ints  # per account: how many
    kink: Ints  # the hinge
    multiplier: Floats  # of that kink, between 0 and its scenario's weight
    pull_seen: Floats  # per variable: price plus pull to the centre, when last solved
    radius: Floats  # per account: how far that may move before its vertex could change


class Scratch(NamedTuple):
    free: Ints
    root: Floats  # square roots of the free variables' reach, which scale them
    step: Floats
    along: Floats
    basis: Floats  # orthonormal rows that span the kinks' scaled slopes
    triangle: Floats  # the R of that QR factorisation
    change: Floats  # of each deficit along the step
    crossing_at: Floats
    crossing: Ints
    due: Ints  # the accounts of a chunk that must be solved again


@kernel_part
def _set_side(arrays: Arrays, hinges: Hinges, account: int, hinge: int, side: int) -> None:
    s = hinges.scenario[hinge]
    weight = arrays.weight[s] * (int(side > 0) - int(hinges.side[hinge] > 0))
    hinges.side[hinge] = side
    if weight != 0:
        for j in range(arrays.start[account], arrays.start[account + 1]):
            hinges.gradient[j] += weight * arrays.slope[arrays.market[j], s]


@kernel_part
def _leave_kink(arrays: Arrays, hinges: Hinges, faces: Faces, account: int, slot: int) -> None:
    hinge, last = faces.kink[slot], arrays.start[account] + faces.kinks[account] - 1
    positive = faces.multiplier[slot] > arrays.weight[hinges.scenario[hinge]] / 2
    _set_side(arrays, hinges, account, hinge, 1 if positive else -1)
    for later in range(slot, last):
        faces.kink[later], faces.multiplier[later] = faces.kink[later + 1], faces.multiplier[later + 1]
    faces.kinks[account] -= 1


@kernel_part
def _project(basis: Floats, rows: int, vector: Floats, along: Floats) -> float:
    """Remove from `vector` its parts `along` the first rows, twice over for accuracy. Returns its squared length."""
    for row in range(rows):
        along[row] = 0.0
    for _ in range(2):
        for row in range(rows):
            unit, dot = basis[row], 0.0
            for n in range(len(vector)):
                dot += unit[n] * vector[n]
            for n in range(len(vector)):
                vector[n] -= dot * unit[n]
            along[row] += dot
    length = 0.0
    for n in range(len(vector)):
        length += vector[n] * vector[n]
    return length


@kernel_part
def _factorise(arrays: Arrays, hinges: Hinges, faces: Faces, work: Scratch, account: int, free: int, done: int) -> None:
    """Extend the QR factorisation from `done` kinks to all of them, dropping any that the others imply."""
    first = arrays.start[account]
    while done < faces.kinks[account]:
        s, row, before = hinges.scenario[faces.kink[first + done]], work.basis[done, :free], 0.0
        for n in range(free):
            row[n] = arrays.slope[arrays.market[work.free[n]], s] * work.root[n]
            before += row[n] * row[n]
        after = _project(work.basis, done, row, work.triangle[done]) if done else before
        if done >= free or after <= (0.01 * DEPENDENT) ** 2 * before:
            _leave_kink(arrays, hinges, faces, account, first + done)
            continue
        work.triangle[done, done] = length = np.sqrt(after)
        for n in range(free):
            row[n] /= length
        done += 1


@kernel_part
def _back_substitute(triangle: Floats, values: Floats) -> None:
    for row in range(len(values) - 1, -1, -1):
        values[row] /= triangle[row, row]
        for earlier in range(row):
            values[earlier] -= triangle[row, earlier] * values[row]


@kernel_part
def _sift(at: Floats, item: Ints, node: int, size: int) -> None:
    """Restore a min-heap on `at` below `node`."""
    moved_at, moved = at[node], item[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and at[child + 1] < at[child]:
            child += 1
        if at[child] >= moved_at:
            break
        at[node], item[node], node = at[child], item[child], child
    at[node], item[node] = moved_at, moved


@kernel_part
def _advance(
    arrays: Arrays, hinges: Hinges, faces: Faces, work: Scratch, account: int, free: int, descent: float
) -> int:
    """Go along the step as far as lowers the objective. Returns 0 at its end, 2 at a bound, 1 anywhere else."""
    begin, end = hinges.start[account], hinges.start[account + 1]
    deficit, side, scenario = hinges.deficit[begin:end], hinges.side[begin:end], hinges.scenario[begin:end]
    change = work.change[: end - begin]
    for h in range(len(change)):
        change[h] = 0.0
    length, blocker, noise = 1.0, -1, 0.0
    for n in range(free):
        j = work.free[n]
        move = work.step[n] * work.root[n] if work.step[n] ** 2 > (0.01 * DEPENDENT) ** 2 * descent else 0.0
        work.step[n] = move
        if move == 0:
            continue
        room = ((arrays.high[j] if move > 0 else arrays.low[j]) - faces.dollars[j]) / move
        if room < length:
            length, blocker = max(room, 0.0), n
        noise += 0.1 * DEPENDENT * abs(move)
        slope = arrays.slope[arrays.market[j]]
        if len(change) == len(slope):
            for h in range(len(change)):
                change[h] += move * slope[h]
        else:
            for h in range(len(change)):
                change[h] += move * slope[np.uint32(scenario[h])]

    crossings = 0
    for h in range(len(change)):
        crossings += side[h] * (deficit[h] + length * change[h]) < 0
    if crossings:
        crossings = 0
        for h in range(len(change)):  # without a branch, which would be mispredicted
            work.crossing[crossings] = h
            crossings += (side[h] * (deficit[h] + length * change[h]) < 0) & (side[h] * change[h] < -noise)
        for n in range(crossings):
            h = work.crossing[n]
            work.crossing_at[n] = max(-deficit[h] / change[h], 0.0)
        for node in range(crossings // 2 - 1, -1, -1):
            _sift(work.crossing_at, work.crossing, node, crossings)

    outcome, climb = 0, 0.0  # the objective's slope at a length t is  climb - descent * (1 - t)
    while crossings and work.crossing_at[0] <= length:
        at, h = work.crossing_at[0], work.crossing[0]
        outcome = 1
        climb += arrays.weight[scenario[h]] * abs(change[h])
        if climb >= descent * (1 - at):
            slot = arrays.start[account] + faces.kinks[account]
            faces.kink[slot], faces.multiplier[slot] = begin + h, arrays.weight[scenario[h]] * (side[h] > 0)
            faces.kinks[account] += 1
            _set_side(arrays, hinges, account, begin + h, _integer(0))
            length, blocker = at, -1
            break
        _set_side(arrays, hinges, account, begin + h, -_integer(side[h]))
        if 1 - climb / descent < length:
            length, blocker = 1 - climb / descent, -1
        crossings -= 1
        work.crossing_at[0], work.crossing[0] = work.crossing_at[crossings], work.crossing[crossings]
        _sift(work.crossing_at, work.crossing, _integer(0), crossings)

    for h in range(len(change)):
        deficit[h] += length * change[h]
    for n in range(free):
        j = work.free[n]
        faces.dollars[j] = min(max(faces.dollars[j] + length * work.step[n], arrays.low[j]), arrays.high[j])
    if blocker < 0:
        return outcome
    j, upward = work.free[blocker], work.step[blocker] > 0
    faces.bound[j], faces.dollars[j] = (1, arrays.high[j]) if upward else (-1, arrays.low[j])
    return 2


@kernel_part
def _pull(arrays: Arrays, faces: Faces, prices: Floats, centre: Floats, reach: Floats, j: int) -> float:
    return prices[arrays.market[j]] + (faces.dollars[j] - centre[j]) / reach[j]


@kernel_part
def _bound_margin(arrays: Arrays, hinges: Hinges, faces: Faces, account: int, j: int) -> float:
    """The multiplier of a variable's bound: negative if it should leave."""
    force, first = hinges.gradient[j] + faces.pull_seen[j], arrays.start[account]
    for slot in range(first, first + faces.kinks[account]):
        force += faces.multiplier[slot] * arrays.slope[arrays.market[j], hinges.scenario[faces.kink[slot]]]
    return -faces.bound[j] * force


@kernel_part
def _kink_margin(arrays: Arrays, hinges: Hinges, faces: Faces, slot: int) -> float:
    return min(faces.multiplier[slot], arrays.weight[hinges.scenario[faces.kink[slot]]] - faces.multiplier[slot])


@kernel_part
def _release(arrays: Arrays, hinges: Hinges, faces: Faces, work: Scratch, account: int, reach: Floats) -> int:
    """Let go of what holds the account back most. Returns -1 if nothing does, else the kinks still factorised."""
    first, kinks = arrays.start[account], faces.kinks[account]
    worst, variable, slot = 0.0, -1, -1
    for j in range(first, arrays.start[account + 1]):
        if faces.bound[j] != 0 and arrays.low[j] < arrays.high[j]:
            margin = _bound_margin(arrays, hinges, faces, account, j)
            if margin < -SLACK and margin * margin * reach[j] > worst:
                worst, variable = margin * margin * reach[j], j
    for row in range(kinks):
        margin = _kink_margin(arrays, hinges, faces, first + row)
        if margin < -SLACK and (margin * work.triangle[row, row]) ** 2 > worst:
            worst, slot = (margin * work.triangle[row, row]) ** 2, first + row
    if slot >= 0:
        _leave_kink(arrays, hinges, faces, account, slot)
        return slot - first
    if variable >= 0:
        faces.bound[variable] = 0
        return 0
    return -1


@kernel_part
def _vertex_radius(arrays: Arrays, hinges: Hinges, faces: Faces, work: Scratch, account: int) -> float:
    """A change in every price below this leaves all of a vertex's multipliers in range."""
    first, kinks = arrays.start[account], faces.kinks[account]
    sensitivity, column = work.step[:kinks], work.along[:kinks]
    for row in range(kinks):
        sensitivity[row] = 0.0
    for n in range(kinks):
        for row in range(kinks):
            column[row] = work.basis[row, n] * work.root[n]
        _back_substitute(work.triangle, column)
        for row in range(kinks):
            sensitivity[row] += abs(column[row])
    radius = np.inf
    for row in range(kinks):
        radius = min(radius, _kink_margin(arrays, hinges, faces, first + row) / sensitivity[row])
    for j in range(first, arrays.start[account + 1]):
        if faces.bound[j] != 0 and arrays.low[j] < arrays.high[j]:
            spread = 1.0
            for row in range(kinks):
                s = hinges.scenario[faces.kink[first + row]]
                spread += sensitivity[row] * abs(arrays.slope[arrays.market[j], s])
            radius = min(radius, _bound_margin(arrays, hinges, faces, account, j) / spread)
    return radius


@kernel_part
def _solve_account(
    arrays: Arrays,
    hinges: Hinges,
    faces: Faces,
    work: Scratch,
    account: int,
    prices: Floats,
    centre: Floats,
    reach: Floats,
    response: Floats,
) -> None:
    first, last = arrays.start[account], arrays.start[account + 1]
    faces.radius[account] = 0.0
    factorised = _integer(0)
    # The cap ends a cycle on a degenerate vertex. The next call carries on, and the certificate judges the result.
    for _ in range(60 + 30 * (last - first)):
        free = _integer(0)
        for j in range(first, last):
            if faces.bound[j] == 0:
                work.free[free], work.root[free] = j, np.sqrt(reach[j])
                free += 1
        _factorise(arrays, hinges, faces, work, account, free, factorised)
        factorised = kinks = faces.kinks[account]
        for n in range(free):
            j = work.free[n]
            work.step[n] = -work.root[n] * (hinges.gradient[j] + _pull(arrays, faces, prices, centre, reach, j))
        multiplier = faces.multiplier[first : first + kinks]
        descent = _project(work.basis, kinks, work.step[:free], multiplier)
        _back_substitute(work.triangle, multiplier)
        if free > kinks and descent > 0:
            outcome = _advance(arrays, hinges, faces, work, account, free, descent)
            if outcome == 2:
                factorised = 0
            if outcome:
                continue
        for j in range(first, last):
            faces.pull_seen[j] = _pull(arrays, faces, prices, centre, reach, j)
        factorised = _release(arrays, hinges, faces, work, account, reach)
        if factorised >= 0:
            continue
        if free == kinks:
            faces.radius[account] = _vertex_radius(arrays, hinges, faces, work, account)
            return
        for n in range(free):
            row = response[arrays.market[work.free[n]]]
            for other in range(free if kinks else 0):
                shared = 0.0
                for kink in range(kinks):
                    shared += work.basis[kink, n] * work.basis[kink, other]
                row[arrays.market[work.free[other]]] -= shared * work.root[n] * work.root[other]
            row[arrays.market[work.free[n]]] += work.root[n] ** 2
        return


@kernel_part
def _solve_linear(
    arrays: Arrays,
    hinges: Hinges,
    faces: Faces,
    account: int,
    prices: Floats,
    centre: Floats,
    reach: Floats,
    response: Floats,
) -> None:
    """Without a hinge, as for half of all accounts, each variable has its answer in closed form."""
    radius = np.inf
    for j in range(arrays.start[account], arrays.start[account + 1]):
        market, low, high = arrays.market[j], arrays.low[j], arrays.high[j]
        wanted = centre[j] - reach[j] * (hinges.gradient[j] + prices[market])
        faces.dollars[j] = min(max(wanted, low), high)
        faces.pull_seen[j] = _pull(arrays, faces, prices, centre, reach, j)
        if low < high:
            response[market, market] += reach[j] * (low <= wanted <= high)
            radius = min(radius, abs(wanted - faces.dollars[j]) / reach[j])
    faces.radius[account] = radius


@kernel
def _respond(
    arrays: Arrays,
    hinges: Hinges,
    faces: Faces,
    work: Scratch,
    owner: Ints,
    prices: Floats,
    centre: Floats,
    reach: Floats,
    sums: Floats,
    first: int,
    stride: int,
) -> None:
    chunks, markets, accounts = len(sums), len(prices), len(arrays.equity)
    for chunk in range(first, chunks, stride):
        for row in range(markets + 2):
            for column in range(markets):
                sums[chunk, row, column] = 0.0
        begin, end = arrays.start[accounts * chunk // chunks], arrays.start[accounts * (chunk + 1) // chunks]
        market, dollars, middle = arrays.market[begin:end], faces.dollars[begin:end], centre[begin:end]
        holder, seen, loose = owner[begin:end], faces.pull_seen[begin:end], reach[begin:end]
        # Most accounts stay where they are, so finding the others is a flat loop without a branch.
        due, radius, count, latest = work.due, faces.radius, 0, -1
        for j in range(len(market)):
            shift = prices[np.uint32(market[j])] + (dollars[j] - middle[j]) / loose[j] - seen[j]
            due[count] = holder[j]
            count += abs(shift) >= radius[np.uint32(holder[j])]
        for n in range(count):
            if due[n] == latest:
                continue
            latest = due[n]
            if hinges.start[latest] == hinges.start[latest + 1]:
                _solve_linear(arrays, hinges, faces, latest, prices, centre, reach, sums[chunk])
            else:
                _solve_account(arrays, hinges, faces, work, latest, prices, centre, reach, sums[chunk])
        closed, moved = sums[chunk, markets], sums[chunk, markets + 1]
        for j in range(len(market)):
            closed[np.uint32(market[j])] += dollars[j]
            moved[np.uint32(market[j])] += abs(dollars[j] - middle[j])


class Response(NamedTuple):
    excess: Floats  # per market: dollars closed beyond the target
    moved: Floats  # per market: total distance from the centre
    sensitivity: Floats  # market x market: fall in dollars closed per unit rise in price


class Accounts:
    """All the accounts that can move, each remembering where it last came to rest."""

    def __init__(self, problem: Problem, dollars: Floats) -> None:
        arrays, variables, markets = problem.arrays, len(dollars), len(problem.target)
        self.problem = problem
        self.hinges = screen(problem, dollars, keep_all_above=0.4)
        self.faces = Faces(
            dollars=dollars.copy(),
            bound=np.where(dollars <= arrays.low, -1, dollars >= arrays.high).astype(np.int8),
            kinks=np.zeros(problem.accounts, np.int64),
            kink=np.zeros(variables, np.int64),
            multiplier=np.zeros(variables),
            pull_seen=np.zeros(variables),
            radius=np.zeros(problem.accounts),
        )
        self._sums = np.zeros((problem.chunks, markets + 2 + PADDING // markets, markets))
        widest, scenarios = int(np.diff(arrays.start).max()) + PADDING, len(arrays.weight) + PADDING
        self._scratch = [
            Scratch(
                free=np.zeros(widest, np.int64),
                root=np.zeros(widest),
                step=np.zeros(widest),
                along=np.zeros(widest),
                basis=np.zeros((widest, widest)),
                triangle=np.zeros((widest, widest)),
                change=np.zeros(scenarios),
                crossing_at=np.zeros(scenarios),
                crossing=np.zeros(scenarios + 1, np.int64),
                due=np.zeros(variables + 1, np.int64),
            )
            for _ in range(min(problem.threads, problem.chunks))
        ]

    def respond(self, prices: Floats, centre: Floats, reach: Floats) -> Response:
        problem = self.problem

        def work(first: int, stride: int) -> None:
            state = problem.arrays, self.hinges, self.faces, self._scratch[first], problem.owner
            _respond(*state, prices, centre, reach, self._sums, first, stride)

        run_chunks(problem.chunks, problem.threads, work)
        total = self._sums[:, : len(prices) + 2].sum(axis=0)
        return Response(total[-2] - problem.target, total[-1], total[:-2])

    def hinge_shares(self, prices: Floats, centre: Floats, reach: Floats) -> Floats:
        """The dual solution at these prices: the share of each hinge's weight that counts."""
        self.faces.radius[:] = 0  # accounts that were skipped hold the multipliers of earlier prices
        self.respond(prices, centre, reach)
        arrays, faces, owner = self.problem.arrays, self.faces, self.problem.owner
        shares = (self.hinges.side > 0).astype(np.float64)
        used = np.arange(len(owner)) - arrays.start[owner] < faces.kinks[owner]
        kinks = faces.kink[used]
        shares[kinks] = faces.multiplier[used] / arrays.weight[self.hinges.scenario[kinks]]
        return shares
