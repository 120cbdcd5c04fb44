"""What the reader of an allocation should know about how it came about."""

from adlcli.core.book import Book
from adlcli.core.text import listed
from adlcli.risk.measures import SpectralRisk
from adlcli.risk.model import RiskModel
from adlcli.solver.problem import Optimum

ENOUGH_IN_THE_TAIL = 20  # With fewer scenarios in its tail, a CVaR optimum fits their noise.
NO_PRICE = 1e-7  # A shadow price below this many dollars of loss per dollar closed is zero to the solver.
AT_CAPACITY = 1e-9  # A target within this share of the capacity leaves no choice.


def on_a_thin_tail(model: RiskModel, spectrum: SpectralRisk) -> list[str]:
    """Warn of a tail with few scenarios, unless those that the book gives are the whole model and no sample of it."""
    count = len(model.scenarios)
    tail = (1 - spectrum.levels[-1][0]) * count
    if spectrum.is_expectation or tail >= ENOUGH_IN_THE_TAIL or not model.can_draw:
        return []
    return [f"The tail holds {tail:.1f} of {count:,} scenarios: too few to do well on fresh ones. Raise --scenarios."]


def on_ties(book: Book, optimum: Optimum) -> list[str]:
    """Say where the tie rule alone chose, or that it did not finish."""
    if optimum.status != "optimal" or not book.target.any():
        return []
    if not optimum.ties_broken:
        return ["The loss is proven the least, but the tie rule did not finish: this is one of several such optima."]
    undecided = [
        book.coins[coin]
        for coin, rows in book.candidates.items()
        if abs(optimum.shadow_prices[book.coins[coin]]) < NO_PRICE and _leaves_a_choice(book, coin, len(rows))
    ]
    if not undecided:
        return []
    return [
        f"The scenarios do not decide who closes the last of the target in {listed(undecided)}: closing it removes no "
        "loss in them. The tie rule chose, staying as near as it could to min-variance, which keeps hedges."
    ]


def _leaves_a_choice(book: Book, coin: int, candidates: int) -> bool:
    return candidates > 1 and abs(book.target[coin]) < book.capacity[coin] * (1 - AT_CAPACITY)
