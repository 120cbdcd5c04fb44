"""The command `backtest`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack, cast

from adlcli.api.instance import BookLike, Settings, request_of
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.storage import write_file
from adlcli.evaluation.backtest.walk import Backtest, backtest_book
from adlcli.readers.bars.history import read_history
from adlcli.readers.book.files import read_book
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, require_not_an_input, write_table


def backtest(  # type: ignore[misc]  # `history` is a setting that may also be given by position
    book: BookLike,
    history: object = None,
    *,
    models: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    every: float = 7.0,
    falls: int = 5,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Backtest:
    """Score price models and methods on what prices really did, every `every` days and after the `falls` worst bars.

    `history` is a path or a data frame. `chart` is a .png, .svg or .pdf.
    """
    if book is None or history is None:
        raise InputError("A backtest needs --book PATH and --history FILE, a table of bars.")
    request = request_of(cast(Settings, {**settings, "history": history}))
    path = output_path(out, inputs=request.inputs(book))
    chart = Path(chart).expanduser() if chart else None
    if chart:
        from adlcli.display.charts.canvas import (
            image_bytes,  # matplotlib is slow to import
            image_format,  # matplotlib is slow to import
        )

        kind = image_format(chart)
        require_not_an_input(chart, request.inputs(book))
    held = (book if isinstance(book, Book) else read_book(book, request.config)).with_targets(request.targets)
    result = backtest_book(
        held,
        read_history(history, held.coins, request.at, request.config.tables),
        request.config,
        request.options,
        models=models,
        methods=methods,
        scenarios=request.scenarios,
        every_days=every,
        falls=falls,
    )
    if path:
        write_table(path, result.table, result.simulated)
    if chart:
        from adlcli.display.charts.backtest import backtest_chart

        write_file(chart, image_bytes(backtest_chart(result), kind, result.simulated))
    return replace(result, path=path, chart=chart)
