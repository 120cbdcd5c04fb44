"""The stage `cascade`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import polars as pl

from adlcli.api.calibrate import forecast_at
from adlcli.api.instance import Request, Settings, request_of
from adlcli.api.reconstruct import ALL, choose_waves, walk_waves
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.storage import json_bytes, transaction, write_file
from adlcli.counterfactual.margins import Margins
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.result import Cascade
from adlcli.counterfactual.scoring import Setting, run_cascade
from adlcli.policies.registry import method_names, require_method
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.model import RiskModel
from adlcli.tables.writer import table_bytes
from adlcli.workspace.event import Event, Place, open_event
from adlcli.workspace.outputs import output_path, write_table

FOLDER = "cascade"


class _WaveModels:
    """The price models of the wave at hand. Books that list the same coins share one, and its scenarios."""

    def __init__(self, candles: pl.DataFrame, request: Request) -> None:
        self._candles, self._request, self._wave = candles, request, ""
        self._made: dict[tuple[str, ...], tuple[Book, RiskModel]] = {}

    def __call__(self, book: Book, coverage: Coverage) -> tuple[Book, RiskModel]:
        if coverage.wave != self._wave:
            self._wave, self._made = coverage.wave, {}
        if book.coins not in self._made:
            config = self._request.config
            forecast = forecast_at(self._candles, book.coins, book.price, coverage.time_ms, config)
            noted = replace(book, notes=forecast.notes)
            self._made[book.coins] = forecast.applied_to(noted, config, self._request.scenarios)
        first, model = self._made[book.coins]
        book = replace(book, covariance=first.covariance, scenarios=first.scenarios, notes=first.notes)
        return book, model.for_book(book)


def _margins(event: Event) -> Margins:
    """A snapshot's maximum leverage comes first: the listing's and the tiers' are those of the day of the fetch."""
    known = pl.col("max_leverage") > 0
    listed = event.scan("lots").filter(known).select("coin", "max_leverage")
    held = event.scan("snapshot_positions").filter(known).group_by("coin").agg(pl.col("max_leverage").max())
    tiers = event.scan("margin_tiers").filter(known)
    tabled = tiers.filter(pl.col("lower_bound") == 0).select("coin", "max_leverage")
    max_leverage = dict(row for table in (tabled, listed, held) for row in table.collect().iter_rows())
    return Margins(max_leverage=max_leverage, tiers=tiers.collect())


def checked_methods(methods: Sequence[str] | None, request: Request) -> list[str]:
    """The methods to carry: by default, all."""
    if request.targets:
        raise InputError("--target applies to one wave. Through a whole event, each wave has its real target.")
    if request.history is not None:
        raise InputError("--history goes with --book. A wave is calibrated on its event's candles.")
    chosen = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods or method_names()))
    for method in chosen:
        require_method(method)
    return chosen


def setting_of(event: Event, request: Request, last_wave: str | None = None) -> Setting:
    names = choose_waves(event, ALL)
    last = choose_waves(event, last_wave)[-1] if last_wave else names[-1]
    candles = event.scan("candles").collect()
    return Setting(
        date=event.manifest["date"],
        names=names[: names.index(last) + 1],
        priced=_WaveModels(candles, request),
        options=request.options,
        candles=candles,
        margins=_margins(event),
    )


def real_waves(event: Event, request: Request, setting: Setting) -> Iterator[RealWave]:
    for exchange, built in walk_waves(event, setting.names, request.config):
        yield RealWave(exchange, built)


def _stored(event: Event, request: Request, result: Cascade) -> Cascade:
    """The folder holds one run: an earlier one's methods may have had other settings."""
    folder = event.folder / FOLDER
    with transaction(event.folder) as staging:
        for method, carried in result.methods.items():
            write_file(staging / FOLDER / method / "allocations.parquet", table_bytes(carried.allocations, ".parquet"))
        details = result.to_json() | {"config": request.config.recorded()}
        write_file(staging / FOLDER / "cascade.json", json_bytes(details))
    methods = {
        method: replace(carried, path=folder / method / "allocations.parquet")
        for method, carried in result.methods.items()
    }
    return replace(result, methods=methods, folder=folder)


def cascade_event(
    event: Event, request: Request, methods: Sequence[str] | None = None, *, last_wave: str | None = None
) -> Cascade:
    chosen, setting = checked_methods(methods, request), setting_of(event, request, last_wave)
    return _stored(event, request, run_cascade(real_waves(event, request, setting), chosen, setting))


def cascade(
    methods: Sequence[str] | None = None,
    *,
    last_wave: str | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> Cascade:
    """Carry every method, or `methods`, through each wave; score it on the price model and on what really followed."""
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs())
    checked_methods(methods, request)
    with open_event(request.date, request.data_dir) as event:
        result = cascade_event(event, request, methods, last_wave=last_wave)
    if path:
        write_table(path, result.table, result.simulated)
    return replace(result, path=path)
