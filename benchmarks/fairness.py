"""The price of fairness: the frontier, `fair-optimal` against a generic QP, and its time against `risk-optimal`."""

import adlcli
from adlcli.core.book import Book
from adlcli.core.text import ratio
from adlcli.evaluation.fairness import fairness_of
from benchmarks.measure import heading, reference_book, row, timed
from tests.support.unevenness import least_unevenness

LEVELS = (0.9, 0.95, 0.99)
UNEVENNESS_TARGET = 1.005  # times the generic QP's
SOLVE_TARGET, FRONTIER_TARGET = 10, 30  # times risk-optimal's seconds
REPEATS = 3


def _frontier(name: str, book: Book) -> None:
    heading(f"The frontier on {name}", "Allocation", "In-sample RR", "RR", "Unevenness", "Gini", "Accounts touched")
    result = adlcli.frontier(book)
    named = [("most even", point) for point in result.points] + list(result.methods.items())
    for label, point in named:
        figures = ratio(point.reference_rr), ratio(point.rr), f"{point.unevenness:.4f}", ratio(point.burden_gini)
        row(label, *figures, point.accounts_touched)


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
    _frontier("the whales' book", whales)
    _frontier("the makers' book", reference_book("makers-2026-07-13"))
    _against_a_generic_qp(whales)
    _times(reference_book("wave1-shape"))
