"""The price of fairness: the frontier, `fair-optimal` against a generic QP, and its time against `risk-optimal`."""

import clarabel
import numpy as np
from scipy import sparse

import adlcli
from adlcli.book.model import Book
from adlcli.evaluation.fairness import fairness_of
from benchmarks.measure import heading, reference_book, row, timed

LEVELS = (0.9, 0.95, 0.99)
UNEVENNESS_TARGET = 1.005  # times the generic QP's
SOLVE_TARGET, FRONTIER_TARGET = 10, 30  # times risk-optimal's seconds
REPEATS = 3


def least_unevenness(book: Book, returns: np.ndarray, weights: np.ndarray, removed: float) -> float:
    """By Clarabel, among allocations that remove this much loss. Columns: the shares closed, then the shortfalls."""
    rows, unit = book.movable, book.target_notional
    coin, notional = book.coin[rows], book.notional[rows] / unit
    accounts, owner = np.unique(book.holder[rows], return_inverse=True)
    held = np.zeros((len(book.equity), len(book.coins)))
    held[book.holder, book.coin] = book.notional
    deficit = ((-book.equity[accounts, None] - held[accounts] @ returns.T) / unit).ravel()
    cell = (owner[:, None] * len(weights) + np.arange(len(weights))).ravel()
    column = np.repeat(np.arange(len(rows)), len(weights))
    forgone = sparse.csr_array(((notional[:, None] * returns.T[coin]).ravel(), (cell, column)))
    can_fail = np.flatnonzero(deficit + forgone.maximum(0).sum(axis=1) > 0)
    deficit, forgone, chance = deficit[can_fail], forgone[can_fail], weights[can_fail % len(weights)]

    targeted = np.unique(coin)
    even = np.abs(book.target[coin]) / book.capacity[coin]
    shares, shortfalls = sparse.eye_array(len(rows)), sparse.eye_array(len(can_fail))
    clearing = sparse.csr_array((coin == targeted[:, None]) * book.size[rows] / book.target[coin])
    matrix = sparse.block_array(
        [
            [clearing, None],
            [forgone, -shortfalls],
            [None, sparse.csr_array(chance[None, :])],
            [None, -shortfalls],
            [-shares, None],
            [shares, None],
        ]
    )
    allowed = chance @ np.maximum(deficit, 0) - removed / unit
    limits = [np.ones(len(targeted)), -deficit, [allowed], np.zeros(len(can_fail) + len(rows)), np.ones(len(rows))]
    # With the targets met, unevenness is the sum of closed squared over pro rata's, less 1.
    curvature = np.append(2 * np.abs(notional) / even, np.zeros(len(can_fail)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    cones = [clarabel.ZeroConeT(len(targeted)), clarabel.NonnegativeConeT(matrix.shape[0] - len(targeted))]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(curvature)),
        np.zeros(len(curvature)),
        sparse.csc_matrix(matrix),
        np.concatenate(limits),
        cones,
        settings,
    ).solve()
    if str(result.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"Clarabel stopped with {result.status}.")
    return float(result.obj_val) - 1


def _frontier(book: Book) -> None:
    heading("The frontier on the whales' book", "Allocation", "In-sample RR", "Unevenness", "Gini", "Accounts touched")
    result = adlcli.frontier(book)
    named = [("most even", point) for point in result.points] + list(result.methods.items())
    for name, point in named:
        figures = f"{point.reference_rr:.3f}", f"{point.unevenness:.4f}", f"{point.burden_gini:.3f}"
        row(name, *figures, point.accounts_touched)


def _against_a_generic_qp(book: Book) -> None:
    heading("fair-optimal against Clarabel", "Book", "Least RR", "RR", "Unevenness", "Clarabel's", "Target", "")
    scenarios = adlcli.RiskModel(book, adlcli.load_config()).scenarios
    best = adlcli.solve(book, continuous=True)
    assert best.loss is not None and best.loss_nothing_closed is not None
    removable = best.loss_nothing_closed - best.loss
    for level in LEVELS:
        ours = adlcli.solve(book, "fair-optimal", min_rr=level, continuous=True)
        unevenness = fairness_of(book, ours.closed).unevenness
        assert ours.loss is not None and unevenness is not None
        rr = (best.loss_nothing_closed - ours.loss) / removable
        least = least_unevenness(book, scenarios.returns, scenarios.weights, level * removable)
        met = ours.status == "optimal" and rr >= level - 1e-6 and unevenness <= UNEVENNESS_TARGET * least + 1e-9
        row("whales", level, f"{rr:.6f}", f"{unevenness:.5f}", f"{least:.5f}", "within 0.5%", met=met)


def _times(book: Book) -> None:
    heading("Time on wave1-shape, best of three", "Call", "Time", "Times risk-optimal's", "Target", "")
    seconds = {
        name: min(timed(call)[0] for _ in range(REPEATS))
        for name, call in {
            "risk-optimal": lambda: adlcli.solve(book),
            "fair-optimal": lambda: adlcli.solve(book, "fair-optimal"),
            "frontier": lambda: adlcli.frontier(book),
        }.items()
    }
    row("risk-optimal", f"{seconds['risk-optimal']:.2f} s", "1.0", "", "")
    for name, target in (("fair-optimal", SOLVE_TARGET), ("frontier", FRONTIER_TARGET)):
        times = seconds[name] / seconds["risk-optimal"]
        row(name, f"{seconds[name]:.2f} s", f"{times:.1f}", target, met=times <= target)


def run() -> None:
    whales = reference_book("whales-2026-03-09")
    _frontier(whales)
    _against_a_generic_qp(whales)
    _times(reference_book("wave1-shape"))
