"""The command `cascade`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import polars as pl

from adlcli.api.instance import Request, Settings, request_of
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.storage import transaction
from adlcli.counterfactual.margins import Margins
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.result import Cascade
from adlcli.counterfactual.scoring import CascadeSetup, run_cascade
from adlcli.policies.registry import chosen_methods, method_cache_key
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.model import RiskModel
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import write_with_record
from adlcli.workspace.event import Event, Place, fingerprint, open_event
from adlcli.workspace.outputs import CASCADE_FOLDER, output_path, write_table
from adlcli.workspace.waves import ALL, choose_waves, max_leverage_of, walk_waves

CASCADE_RECORD = "cascade.json"


def cascade(
    methods: str | Sequence[str] | None = None,
    *,
    last_wave: str | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> Cascade:
    """Carry each method through every wave of the stored event, and score what it leaves.

    In each wave a method chooses among the accounts that its own earlier choices left. The result replaces the one
    in the event's folder `cascade`.

    Args:
        methods: One method's name, or several. By default, all. `risk-optimal` is always carried, since RR is
            measured against it.
        last_wave: The wave at which to stop and score, such as "tau3". By default, the event's last.
        out: A .csv or .parquet file for the table with one row per method.
        **settings: The shared settings, such as `date` and `data_dir`. `targets` is refused.

    Returns:
        Each method's expected loss in dollars after the last wave, its risk reduction (RR), its closes, and its
        figures on the prices that really followed.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=200, fills=2000, coins=4, waves=2)
        >>> fetched = adlcli.fetch("2025-10-10", from_dir=raw.folder)
        >>> result = adlcli.cascade(["realized", "pro-rata"])
        >>> list(result.methods), result.last_wave
        (['risk-optimal', 'realized', 'pro-rata'], 'tau2')
    """
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs())
    chosen = checked_methods(methods, request)
    with open_event(request.date, request.data_dir) as event:
        result = store_cascade(event, request, cascade_event(event, request, chosen, last_wave=last_wave))
    if path:
        write_table(path, result.table, result.simulated)
    return replace(result, path=path, asked_for=tuple(chosen_methods(methods, default=())))


def checked_methods(methods: str | Sequence[str] | None, request: Request) -> list[str]:
    """Return the methods to carry, which by default are all, and refuse what cannot apply to a whole event."""
    if request.targets:
        raise InputError("--target applies to one wave. Through a whole event, each wave has its real target.")
    return chosen_methods(methods)


def cascade_event(event: Event, request: Request, methods: Sequence[str], *, last_wave: str | None = None) -> Cascade:
    """Run the cascade, and store nothing."""
    setup = cascade_setup(event, request, last_wave)
    return run_cascade(real_waves(event, request, setup), methods, setup)


def store_cascade(event: Event, request: Request, result: Cascade) -> Cascade:
    """Replace the stored cascade whole, since an earlier run's methods may have had other settings."""
    tables = {method: f"{method}/allocations.parquet" for method in result.methods}
    files = {tables[method]: table_bytes(each.allocations, ".parquet") for method, each in result.methods.items()}
    config = request.config.recorded()
    made_with = [method_cache_key(method, request.options) for method in result.methods]
    cache_key = fingerprint(request.prices_of(event).cache_key, config, request.scenarios, result.last_wave, made_with)
    details = result.to_json() | {"config": config, "made_with": made_with}
    with transaction(event.folder) as staging:
        write_with_record(staging / CASCADE_FOLDER, CASCADE_RECORD, cache_key, files, details)
    folder = event.folder / CASCADE_FOLDER
    methods = {method: replace(each, path=folder / tables[method]) for method, each in result.methods.items()}
    return replace(result, methods=methods, folder=folder)


def cascade_setup(event: Event, request: Request, last_wave: str | None = None) -> CascadeSetup:
    names = choose_waves(event, ALL)
    last = choose_waves(event, last_wave)[-1] if last_wave else names[-1]
    return CascadeSetup(
        date=event.manifest["date"],
        names=names[: names.index(last) + 1],
        priced=_WaveModels(event, request),
        options=request.options,
        candles=request.prices_of(event).candles,
        margins=_margins(event),
    )


def real_waves(event: Event, request: Request, setup: CascadeSetup) -> Iterator[RealWave]:
    for exchange, built in walk_waves(event, setup.names, request.config):
        yield RealWave(exchange, built)


class _WaveModels:
    """Gives a book the price model of its wave. Books that list the same coins share one model and its scenarios."""

    def __init__(self, event: Event, request: Request) -> None:
        self._prices, self._request, self._wave = request.prices_of(event), request, ""
        self._made: dict[tuple[str, ...], tuple[Book, RiskModel]] = {}

    def __call__(self, book: Book, coverage: Coverage) -> tuple[Book, RiskModel]:
        if coverage.wave != self._wave:
            self._wave, self._made = coverage.wave, {}
        if book.coins not in self._made:
            forecast = self._prices.forecast(book.coins, book.price, coverage.time_ms)
            noted = replace(book, notes=forecast.notes)
            self._made[book.coins] = forecast.applied_to(noted, self._request.config, self._request.scenarios)
        first, model = self._made[book.coins]
        book = replace(
            book,
            covariance=first.covariance,
            guessed_coins=first.guessed_coins,
            scenarios=first.scenarios,
            notes=first.notes,
        )
        return book, model.for_book(book)


def _margins(event: Event) -> Margins:
    """The event's own maximum leverage comes first, since the listing is that of the day of the fetch."""
    leverages = max_leverage_of(event)
    known = leverages.select("coin", pl.coalesce("at_event", "today")).drop_nulls()
    from_today = leverages.filter(pl.col("at_event").is_null())["coin"]
    tiers = event.scan("margin_tiers").filter(pl.col("max_leverage") > 0)
    return Margins(max_leverage=dict(known.iter_rows()), from_today=frozenset(from_today), tiers=tiers.collect())
