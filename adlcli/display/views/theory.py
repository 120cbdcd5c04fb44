"""How the closed forms read."""

from adlcli.core.text import dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import MOST_ROWS, Parts, number, shortened
from adlcli.evaluation.theory import Theory


def theory(result: Theory) -> Parts:
    before, after = result.nothing_closed, result.after_minimax
    if before and after:
        rows = [
            ["Expected loss", dollars(before.expected_loss), dollars(after.expected_loss)],
            [f"CVaR {result.beta:g}", dollars(before.cvar), dollars(after.cvar)],
            ["Cutoff leverage", number(before.cutoff_leverage, ".4f"), number(after.cutoff_leverage, ".4f")],
            ["Size to close to reach it", number(before.cutoff_budget, ",.4f"), number(after.cutoff_budget, ",.4f")],
        ]
        yield TextTable("One asset under GBM, in closed form", ["", "Nothing closed", "After the minimax rule"], rows)
    rows = [
        [coin, f"{move:,.4f}" if abs(move) >= 1 else f"{move:.4g}"]
        for coin, move in list(result.factor.items())[:MOST_ROWS]
    ]
    yield TextTable(shortened("Factor", len(result.factor), "--json has all"), ["Coin", "Move ($)"], rows)
    rows = [
        [name, *(number(round(value, 4), ",.4f") for value in values)]
        for name, *values in result.accounts.head(MOST_ROWS).iter_rows()
    ]
    yield TextTable(
        shortened("Factor leverage", result.accounts.height, "--json has all"),
        ["Account", "Now", "Joint target", "Nearest reachable"],
        rows,
    )
    verdict = (
        "implementable"
        if result.implementable
        else f"not implementable: the nearest allocation misses by {dollars(result.missed_exposure)} of factor exposure"
    )
    yield from ("", f"The joint targets, at the level {number(result.level, '.4f')}, are {verdict}.")


VIEWS = {"Theory": theory}
