"""What every kind of fetch needs to know, and the steps that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from adlcli.core import progress
from adlcli.core.config import Config
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.importer import import_files
from adlcli.readers.event.merging import merge_tables
from adlcli.readers.event.schema import SCHEMAS, conform
from adlcli.sources.api import Api
from adlcli.sources.market_data import event_coins, event_history, meta_tables
from adlcli.workspace.caveats import caveats
from adlcli.workspace.event import Event, day_start
from adlcli.workspace.fetched import Fetched

Consent = bool | Callable[[], bool]  # to pay for a download; a function is called only once the cost has been shown
Tables = dict[str, pl.DataFrame]
MARKET_DATA_NOTE = "Hourly bars, lot sizes and margin tiers follow from Binance and the API: free, about 40 kB a coin."


@dataclass(frozen=True)
class Job:
    """One fetch into an open event."""

    event: Event
    date: str
    config: Config
    local: Sequence[Path] = ()  # files to import, beside any that are downloaded
    user: str | None = None  # whose the local files are that name nobody
    consent: Consent = False
    dry_run: bool = False
    refresh: bool = False

    @cached_property
    def client(self) -> Api:
        return Api(self.downloads("api"), self.config.sources, self.refresh)

    def downloads(self, source: str) -> Path:
        return self.event.folder / "downloads" / source

    def may_pay(self) -> bool:
        return self.consent() if callable(self.consent) else self.consent

    def read(self, paths: Sequence[Path], collection: Collection) -> Tables:
        import_files(paths, self.config.tables, collection)
        with progress.task("Checking the tape"):
            return merge_tables(collection)

    def add_market_data(self, tables: Tables, collection: Collection) -> None:
        """Download the bars, lots and tiers that `tables` lack. A source that fails adds no table, so costs none."""
        if "candles" not in tables:
            every = {name: conform(name) for name in SCHEMAS} | tables
            bars = self.download_bars(every, event_coins(every), collection)
            if bars.height:
                tables["candles"] = bars
        if "lots" not in tables:
            for name, table in meta_tables(self.client, collection).items():
                tables.setdefault(name, table)

    def download_bars(self, tables: Tables, coins: list[str], collection: Collection) -> pl.DataFrame:
        day, folder = day_start(self.date), self.downloads("binance")
        return event_history(
            tables, coins, day=day, folder=folder, api=self.client, config=self.config, into=collection
        )

    def result(self, source: str, **details: Any) -> Fetched:
        return Fetched(date=self.date, source=source, folder=self.event.folder, dry_run=self.dry_run, **details)

    def as_stored(self, result: Fetched, notes: Sequence[str]) -> Fetched:
        """Complete a result with what the event now holds."""
        manifest = self.event.manifest
        return replace(
            result,
            simulated=self.event.simulated,
            attribution=tuple(manifest["attribution"]),
            tables={name: entry["rows"] for name, entry in manifest["tables"].items()},
            tape=manifest["tape"],
            notes=tuple(dict.fromkeys([*caveats(self.event), *notes])),
        )
