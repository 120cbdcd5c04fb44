"""What a method declares about itself, and what it is given to work with.

A new method is a subclass of `Method` in a module of `adlcli.policies.methods`, listed in that module's `METHODS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.jit.kernels import thread_count
from adlcli.policies import lots
from adlcli.policies.checks import checked
from adlcli.policies.marginal_risk import MarginalRisk
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.solution import Solution
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel

PriceInput = Literal["nothing", "factor", "covariance", "scenarios"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice:
    """The signed sizes that a method closes, per position of the book."""

    closed: Floats  # in whole lots, where the run asks for them
    unrounded: Floats
    status: str = "feasible"  # a solver's is "optimal", or says why it stopped
    notes: tuple[str, ...] = ()
    proof: Any = None  # what the method's own `figures` and `notes` need from its solver


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A finished solve, as `Method.reasons` sees it when it explains one account."""

    book: Book
    model: RiskModel
    options: SolveOptions
    solution: Solution
    marginal_risk: MarginalRisk | None  # of that account; None without a price model


class Run:
    """One method at work on one book. Scenarios are drawn only if the method or its figures ask for `losses`."""

    def __init__(
        self,
        method: "Method",
        book: Book,
        model: RiskModel,
        options: SolveOptions,
        *,
        losses: Losses | None = None,
        start: Solution | None = None,
        scored: bool = False,
    ) -> None:
        self.method, self.book, self.model, self.options, self.start = method, book, model, options, start
        self.scored = scored  # whether figures that take a pass over the whole book are wanted
        self.threads = thread_count(options.threads)
        self.in_lots = not options.continuous and not method.is_record and bool(lots.coins_in_lots(book))
        self._given_losses = losses
        self._known_losses: list[tuple[Floats | None, Floats]] = []

    @cached_property
    def losses(self) -> Losses:
        return self._given_losses or Losses(self.book, self.model.scenarios, self.threads)

    def loss_by_scenario(self, closed: Floats | None) -> Floats:
        """Return the loss in each scenario. An allocation is scored once, however many figures it enters."""
        for allocation, losses in self._known_losses:
            if allocation is closed:
                return losses
        losses = self.losses.by_scenario(closed)
        self._known_losses.append((closed, losses))
        return losses

    def risk_of(self, closed: Floats | None) -> float:
        """Return the loss under the run's risk measure, in dollars. None closes nothing."""
        return self.options.spectrum.of(self.loss_by_scenario(closed), self.losses.scenarios.weights)

    def checked(self, proposed: Floats) -> Floats:
        """Return the sizes without their rounding noise, or raise if they are not a feasible allocation."""
        return checked(self.book, self.method.name, proposed)

    def as_written(self, closed: Floats) -> Floats:
        """Round to whole lots, if the run asks for them."""
        if not self.in_lots:
            return closed
        return self.checked(lots.round_to_lots(self.book, closed, from_solver=self.method.has_solver))

    def choice_of(self, proposed: Floats, *, status: str = "feasible", proof: Any = None) -> Choice:
        """Check the proposed sizes, and round them."""
        unrounded = self.checked(proposed)
        return Choice(closed=self.as_written(unrounded), unrounded=unrounded, status=status, proof=proof)


class Method:
    """A rule that decides which positions are closed.

    A subclass sets the first four attributes and defines `sizes`. One with a solver defines `choose` instead.
    """

    name: str
    brief: str  # a few words that fit beside the name in a chart
    description: str  # a sentence for someone who has not read the paper
    listed_at: int  # lists of methods are sorted by this

    # The most that the allocation reads of the price model. A backtest reruns a method only when that has changed.
    uses: PriceInput = "nothing"
    options: tuple[str, ...] = ()  # the fields of `SolveOptions` that change the allocation, besides `continuous`
    has_solver: bool = False  # its status is "optimal" with a proof, and its sizes carry a solver's noise
    is_record: bool = False  # it reports what happened, so it is not rounded and cannot be run on a changed book
    is_queue: bool = False
    is_plug_in: bool = False
    shown_by_default: bool = True  # if not, it is computed and in the JSON, but tables show it only when it is named
    score_name: str | None = None  # what `score` measures, if the method has an order

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        """Return the signed size to close of each position, at most `book.closable`."""
        raise NotImplementedError

    def choose(self, run: Run) -> Choice:
        """Return the checked and rounded allocation. Only this is timed, and a solver may begin at `run.start`."""
        return run.choice_of(self.sizes(run.book, run.model, run.options))

    def figures(self, run: Run, choice: Choice) -> Mapping[str, Any]:
        """Return the fields of `Solution` that only this method can fill."""
        return {}

    def notes(self, run: Run, choice: Choice) -> list[str]:
        """Return what a reader of the allocation should know."""
        return []

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        """Say why the method took what it did from each of these candidate positions, which are one account's."""
        return [self.description] * len(rows)

    def score(self, book: Book, model: RiskModel, rows: Ints) -> Floats:
        """Return the order of these positions, of any coin and side: within each, the highest is closed first.

        A queue closes positions whole. Any other method closes them down to a common score, which falls linearly.
        """
        raise NotImplementedError

    def notes_on_scores(self, book: Book, model: RiskModel, rows: Ints) -> list[str]:
        """Return what a reader of these positions' scores should know."""
        return []

    def scenarios_of_work(self, run: Run) -> int:
        """Return the least number of scenarios that the solve should count as, in deciding whether to compile."""
        return 0

    def source_digest(self) -> str | None:
        """Return a digest of the method's code, if that can change without a new version of this package."""
        return None
