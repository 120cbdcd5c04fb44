"""The command `backtest`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack, cast

from adlcli.api.instance import BookLike, Settings, request_of
from adlcli.core.errors import InputError
from adlcli.display.charts.files import chart_path, write_chart
from adlcli.evaluation.backtest.results import Backtest
from adlcli.evaluation.backtest.walk import backtest_book
from adlcli.readers.bars.history import read_history
from adlcli.workspace.event import Place
from adlcli.workspace.given_books import given_book
from adlcli.workspace.outputs import output_path, write_table


def backtest(  # type: ignore[misc]  # `history` is a setting that may also be given by position
    book: BookLike,
    history: object = None,
    *,
    models: str | Sequence[str] | None = None,
    methods: str | Sequence[str] | None = None,
    every: float = 7.0,
    falls: int = 5,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Backtest:
    """Score price models and methods on what prices really did, at many past times.

    At each, every model is fitted on the bars that had closed by then, every method allocates, and the loss is read
    one horizon later. The book is held as it is in dollars.

    Args:
        book: A `Book`, or its path.
        history: Past prices: a file, a folder of files, a data frame, or a list of these.
        models: One price model's name or several. "NAME:ewma" and "NAME:mean-reverting" also set its volatility. By
            default, every model, and "lognormal" with the other volatility.
        methods: One method's name or several. By default, all.
        every: Days from one window's start to the next.
        falls: How many more windows to start, each just after one of the market's worst bars.
        out: A .csv or .parquet file for the table, which has a row per window, model and method.
        chart: A .png, .svg or .pdf file for the chart.
        **settings: The shared keywords, such as `targets`, `config` and `at`.

    Returns:
        For each model, the mean loss in dollars that it predicted and that came, and what each method removed of it,
        with intervals and their measured coverage. Check `status`: it says if any solve lacked a certificate.

    Example:
        >>> import adlcli
        >>> hours = [1735689600 + 3600 * hour for hour in range(1200)]
        >>> closes = [67000 * 1.01 ** (hour % 2) for hour in range(1200)]  # 1% up and down, so nobody falls short
        >>> history = {"close_time": hours, "BTC": closes}
        >>> result = adlcli.backtest("example:four-shorts", history, methods="pro-rata", falls=0)
        >>> result.models["lognormal"].windows, result.models["lognormal"].realized_loss
        (2, 0.0)
    """
    if book is None or history is None:
        raise InputError("A backtest needs --book PATH and --history FILE, a table of bars.")
    request = request_of(cast(Settings, {**settings, "history": history}))
    inputs = request.inputs(book)
    table_file, chart_file = output_path(out, inputs=inputs), chart_path(chart, inputs=inputs)
    held = given_book(book, request.config).with_targets(request.targets)
    result = backtest_book(
        held,
        read_history(history, held.coins, request.at, request.config.tables, price=held.price),
        request.config,
        request.options,
        models=models,
        methods=methods,
        scenarios=request.scenarios,
        every_days=every,
        falls=falls,
    )
    if table_file:
        write_table(table_file, result.table, result.simulated)
    if chart_file:
        from adlcli.display.charts.backtest import backtest_chart  # matplotlib is slow to import

        write_chart(chart_file, backtest_chart(result), simulated=result.simulated)
    return replace(result, path=table_file, chart=chart_file)
