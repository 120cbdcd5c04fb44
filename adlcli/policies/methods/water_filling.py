"""water-filling and isolated-water-filling: coin by coin, close the most levered accounts down to a common level."""

from typing import Any

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.policies.method import Choice, Method, Outcome, PriceInput, Run
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.water_filling import factor_for, levelled, levellings, leverage_to_level
from adlcli.risk.model import RiskModel


class WaterFilling(Method):
    name = "water-filling"
    brief = "most exposed first"
    description = "Coin by coin, trims the accounts most exposed to the market down to a common level."
    listed_at = 30
    uses: PriceInput = "factor"
    score_name = "factor leverage that closing lowers, or the plain leverage in a coin that has no factor"

    def factor(self, book: Book, model: RiskModel) -> Floats | None:
        return factor_for(book, model)

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        return levelled(book, self.factor(book, model))

    def figures(self, run: Run, choice: Choice) -> dict[str, Any]:
        if not run.scored:
            return {}
        turns = levellings(run.book, self.factor(run.book, run.model))
        return {"leverage_levels": {run.book.coins[turn.coin]: turn.level for turn in turns}}

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        book, reasons = outcome.book, []
        turns = {turn.coin: turn for turn in levellings(book, self.factor(book, outcome.model))}
        for row in rows:
            turn = turns[int(book.coin[row])]
            leverage = turn.leverage[np.searchsorted(turn.rows, row)]
            kind = "factor leverage at this coin's turn" if turn.by_factor else "leverage in this coin"
            relation = "above" if leverage > turn.level else "not above"
            reasons.append(f"Its {kind}, {leverage:.4g}, is {relation} the water level of {turn.level:.4g}.")
        return reasons

    def score(self, book: Book, model: RiskModel, rows: Ints) -> Floats:
        return leverage_to_level(book, self.factor(book, model), rows)


class IsolatedWaterFilling(WaterFilling):
    """The paper's minimax rule, applied to each coin alone."""

    name = "isolated-water-filling"
    brief = "most levered first"
    description = "Water-filling by the size of positions over equity, giving hedges no credit."
    listed_at = 50
    uses = "nothing"
    score_name = "position's notional over its account's equity"

    def factor(self, book: Book, model: RiskModel) -> None:
        return None


METHODS = (WaterFilling(), IsolatedWaterFilling())
