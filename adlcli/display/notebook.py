"""A result or a book as HTML, for Jupyter: the terminal's lines and tables, and the report's charts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adlcli.core.book import Book
from adlcli.core.text import counted, dollars, without_credentials
from adlcli.display.charts import cascade as cascade_charts
from adlcli.display.charts import methods as method_charts
from adlcli.display.charts.backtest import backtest_chart
from adlcli.display.charts.convergence import convergence_chart
from adlcli.display.charts.frontier import frontier_chart
from adlcli.display.charts.sweep import sweep_chart
from adlcli.display.html import filled, image_source
from adlcli.display.method_ranking import ranking_of
from adlcli.display.notes import notes_of
from adlcli.display.text_table import TextTable
from adlcli.display.views import NoViewError, view_of
from adlcli.display.views.parts import MOST_ROWS, SIMULATED, NotesHere, Parts, number, shortened

_CHARTS: dict[str, Callable[[Any], list[Figure | None]]] = {
    "Solution": lambda result: [convergence_chart(result)],
    "Evaluation": lambda result: [
        method_charts.risk_reduction(ranking_of(result)),
        method_charts.concentration(result),
    ],
    "EventEvaluation": lambda result: [method_charts.risk_reduction(ranking_of(result))],
    "Report": lambda result: [method_charts.risk_reduction(result.standings)] if result.standings else [],
    "Cascade": lambda result: [cascade_charts.expected_loss(result), cascade_charts.hindsight(result)],
    "Frontier": lambda result: [frontier_chart(result)],
    "Sweep": lambda result: [sweep_chart(result)],
    "Backtest": lambda result: [backtest_chart(result)],
}


def _book(book: Book) -> Parts:
    tables = [name for name in ("covariance", "scenarios") if getattr(book, name) is not None]
    yield (
        f"A book of {counted(len(book.equity), 'account')} with {counted(len(book.size), 'position')} in "
        f"{counted(len(book.coins), 'coin')}, and {dollars(book.target_notional)} to close. "
        f"Price model: {' and '.join(tables) or 'none'}."
    )
    held = book.sum_by_coin(np.abs(book.notional))
    coins = np.lexsort((-held, -np.abs(book.target * book.price)))[:MOST_ROWS]
    rows = [
        [book.coins[coin], number(book.price[coin]), number(book.target[coin]), dollars(held[coin])] for coin in coins
    ]
    title = shortened("Coins, largest target first", len(book.coins), "book.coins has all")
    yield TextTable(title, ["Coin", "Price", "Target", "Notional held"], rows)
    gross = book.sum_by_account(np.abs(book.notional))
    rows = [
        [book.accounts[row], dollars(book.equity[row]), dollars(gross[row]), f"{book.gross_leverage[row]:,.2f}"]
        for row in np.argsort(-gross, kind="stable")[:MOST_ROWS].tolist()
    ]
    title = shortened("Accounts, largest first", len(book.equity), "book.accounts has all")
    yield TextTable(title, ["Account", "Equity", "Notional held", "Gross leverage"], rows)


def _fields(name: str, data: dict[str, Any]) -> Iterator[TextTable]:
    """List the fields of a result that is a part of another, such as one wave's coverage."""
    rows = [
        [key, number(value) if isinstance(value, float) else str(value)]
        for key, value in data.items()
        if key != "notes"
    ]
    yield TextTable(name, ["Field", "Value"], rows, (0, 1))


def as_html(shown: Any) -> str:
    name = type(shown).__name__
    if isinstance(shown, Book):
        data, parts = {"simulated": shown.simulated, "notes": shown.notes}, _book(shown)
    else:
        data = shown.to_json()
        try:
            parts = view_of(shown)
        except NoViewError:
            parts = _fields(name, data)
    simulated = bool(data.get("simulated"))
    figures = [figure for figure in _CHARTS[name](shown) if figure] if name in _CHARTS else []
    return filled(
        "notebook.html",
        simulated=SIMULATED if simulated else None,
        parts=[part for part in parts if part and not isinstance(part, NotesHere)],
        images=[(figure.get_suptitle(), image_source(figure, simulated)) for figure in figures],
        notes=[without_credentials(note) for note in notes_of(data)],
    )
