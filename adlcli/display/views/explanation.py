"""How one account's explanation reads."""

from adlcli.core.text import dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts, number
from adlcli.evaluation.explain import Explanation
from adlcli.policies.registry import shown_methods


def explanation(result: Explanation) -> Parts:
    yield f"Account {result.account}"
    leverages = f"gross leverage {result.gross_leverage:,.2f}, factor leverage {number(result.factor_leverage, ',.2f')}"
    yield f"Equity {dollars(result.equity)}, {leverages}."
    rows = [
        [coin, number(size), number(price), number(entry, ",.6g"), dollars(notional), "yes" if closable else "no"]
        for coin, size, price, entry, notional, closable in result.positions.iter_rows()
    ]
    yield TextTable("Positions", ["Coin", "Size", "Price", "Entry", "Notional", "Can be closed"], rows)
    for method in shown_methods(result.methods, result.asked_for):
        closes = result.methods[method]
        if closes:
            yield from ("", _total_taken(result, method))
        for close in closes:
            yield f"  {close.coin}: {number(abs(close.size), ',.7g')} ({close.fraction:.1%}). {close.why}"


def _total_taken(result: Explanation, method: str) -> str:
    taken, removed = sum(close.notional for close in result.methods[method]), result.loss_removed.get(method)
    if not taken or removed is None:
        return f"{method} takes {dollars(taken)}"
    measure = "expected loss" if result.risk == "expected" else "tail risk"
    effect = "adds" if removed < 0 else "removes"
    return f"{method} takes {dollars(taken)}, which {effect} {dollars(abs(removed))} of the exchange's {measure}"


VIEWS = {"Explanation": explanation}
