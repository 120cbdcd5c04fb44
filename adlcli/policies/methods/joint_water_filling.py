"""joint-water-filling: level the leverage on one factor, over all coins at once."""

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.text import dollars
from adlcli.policies.joint_factor import against_joint_targets, joint_allocation
from adlcli.policies.method import Choice, Method, Outcome, Run
from adlcli.policies.methods.water_filling import IsolatedWaterFilling, WaterFilling
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.water_filling import factor_for, levelled, leverage_to_level
from adlcli.risk.model import RiskModel, factor_leverage


class JointWaterFilling(Method):
    name = "joint-water-filling"
    brief = "all coins at once"
    description = "Water-filling that settles all coins together."
    listed_at = 40
    uses = "factor"
    score_name = WaterFilling.score_name

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        factor = factor_for(book, model)
        return levelled(book, factor=None) if factor is None else joint_allocation(book, factor)

    def notes(self, run: Run, choice: Choice) -> list[str]:
        factor = factor_for(run.book, run.model)
        if factor is None:
            return []
        joint = against_joint_targets(run.book, factor, choice.unrounded)
        if joint.implementable:
            return []
        return [
            f"{self.name}: one common level of factor leverage is not implementable, given each coin's target. "
            f"The nearest allocation is used; it misses by {dollars(joint.missed_exposure)} of factor exposure."
        ]

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        book = outcome.book
        factor = factor_for(book, outcome.model)
        if factor is None:
            return IsolatedWaterFilling().reasons(outcome, rows)
        account = book.holder[rows[0]]
        before = factor_leverage(book, factor)[account]
        after = factor_leverage(book, factor, outcome.solution.closed)[account]
        return [f"Over all coins, its factor leverage is {before:.4g} before and {after:.4g} after."] * len(rows)

    def score(self, book: Book, model: RiskModel, rows: Ints) -> Floats:
        return leverage_to_level(book, factor_for(book, model), rows)


METHODS = (JointWaterFilling(),)
