"""How a settlement reads: who pays for the deficit, at which prices, and through which fills."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.core.text import counted, dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import MOST_ROWS, NOTES, Parts, number, shortened

if TYPE_CHECKING:
    from adlcli.settlement.result import Settlement


def _to_the_cent(amount: float) -> str:
    """The waterfall has to be seen to add up, however large it is."""
    return f"{'-' if round(amount, 2) < 0 else ''}${abs(amount):,.2f}"


def _finding(result: Settlement) -> str:
    bankrupt = counted(result.bankrupt_accounts, "bankrupt account")
    if not len(result.fills):
        return f"{bankrupt}, and no fills."
    fills, touched = counted(len(result.fills), "fill"), counted(result.accounts_touched, "solvent account")
    return f"{bankrupt}; {result.method} ({result.status}) makes {fills} in {touched}."


def _waterfall(result: Settlement) -> TextTable:
    steps = {
        "Deficit": result.deficit,
        "Paid by the fund": result.fund_used,
        "Charged to counterparties": result.charged,
        "Uncovered": result.uncovered,
    }
    return TextTable("Waterfall", ["Step", "Dollars"], [[step, _to_the_cent(amount)] for step, amount in steps.items()])


def _coins(result: Settlement) -> TextTable:
    largest = sorted(result.coins.items(), key=lambda each: -abs(each[1].target) * each[1].mark)[:MOST_ROWS]
    rows = [
        [
            name,
            number(coin.target),
            number(coin.unfilled),
            number(coin.mark, ",.7g"),
            number(coin.price, ",.7g"),
            number(coin.price / coin.mark - 1, "+.2%"),
        ]
        for name, coin in largest
    ]
    title = shortened("Coins, largest first", len(result.coins), "--json has all")
    return TextTable(title, ["Coin", "Target", "Unfilled", "Mark", "Fill price", "Gap"], rows)


def _fills(result: Settlement) -> TextTable:
    largest = result.fills.sort("notional", descending=True, maintain_order=True).head(MOST_ROWS)
    rows = [
        [fill["account"], fill["coin"], number(fill["size"]), dollars(fill["notional"]), dollars(fill["equity_after"])]
        for fill in largest.iter_rows(named=True)
    ]
    where = "the file has all" if result.path else "--out FILE saves all"
    title = shortened("Fills, largest first", len(result.fills), where)
    return TextTable(title, ["Account", "Coin", "Size", "Notional", "Equity after"], rows, (0, 1))


def settlement(result: Settlement) -> Parts:
    if not result.bankrupt_accounts and not result.coins:
        yield "No account is bankrupt, so there is nothing to settle. To see a crash, try --shock -0.2."
    else:
        yield _finding(result)
        yield _waterfall(result)
    if result.coins:
        yield _coins(result)
    if len(result.fills):
        yield _fills(result)
        if result.loss is not None:
            measure = "Expected loss" if result.risk == "expected" else "CVaR"
            yield from ("", f"{measure} of the solvent accounts, after their fills: {dollars(result.loss)}.")
    yield NOTES
    if result.path:
        yield from ("", f"Wrote {result.path}")


VIEWS = {"Settlement": settlement}
