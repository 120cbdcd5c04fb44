"""The books of any number of waves from one pass over the tape, each with the caveats that apply to it."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core.config import Config
from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.event.schema import Inputs
from adlcli.reconstruction.close_outs import bankrupt_legs
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.margins import todays_max_leverage
from adlcli.reconstruction.notes import notes_on_book
from adlcli.reconstruction.wave_book import WaveBook, coins_not_in_lots, wave_book
from adlcli.reconstruction.waves import Wave, adl_fills, fills_by_wave


def rebuild(
    inputs: Inputs, names: Collection[str], *, day_start: int, tape_start: int | None, config: Config, simulated: bool
) -> Iterator[tuple[Exchange, WaveBook]]:
    """Yield each book with the exchange, which stands just before that wave until the next book is asked for.

    `tape_start` is the time of the first block, if the tape has blocks.
    """
    bankrupt = bankrupt_legs(inputs["fills"])
    exchange = Exchange(inputs, bankrupt["row"], config.reconstruct, raise_equity=config.tables.raise_equity)
    markets, remaining = _markets(exchange, inputs), set(names)
    waves = fills_by_wave(adl_fills(inputs["fills"].lazy(), day_start), bankrupt)
    # The exchange has the tape as numbers now. Its text is most of the memory, and is let go here.
    inputs = {name: table for name, table in inputs.items() if name != "fills"}
    for fills in waves:
        if not remaining:
            return
        # Every wave is a stop, so that no book depends on which others were asked for.
        wave = fills.wave
        exchange.advance(fills.cut, wave.time_ms)
        if wave.wave in remaining:
            remaining.remove(wave.wave)
            _require_snapshot(exchange, wave)
            built = wave_book(exchange, fills, markets, config.reconstruct, simulated)
            yield exchange, _finished(built, notes_on_book(built, exchange, inputs, tape_start, config))


def _markets(exchange: Exchange, inputs: Inputs) -> pl.DataFrame:
    """Tabulate the lot size and today's maximum leverage of each coin of the exchange."""
    coins, lots = exchange.coin_names.to_frame("coin"), inputs["lots"]
    rows = coins.join(lots.select("coin", "lot_size"), "coin", how="left", maintain_order="left")
    return rows.join(todays_max_leverage(lots, inputs["margin_tiers"]), "coin", how="left", maintain_order="left")


def _require_snapshot(exchange: Exchange, wave: Wave) -> None:
    if not (exchange.users.known.any() or exchange.slots.known.any()):
        raise InputError(
            f"There is no snapshot of any account before {wave.wave} ({wave.time}), so none can be rebuilt. "
            "Import account values and positions with adl fetch --from; docs/importing.md shows their columns."
        )


def _finished(built: WaveBook, notes: list[str]) -> WaveBook:
    """Add the notes, and drop the lot sizes that the book's sizes contradict."""
    misfit = coins_not_in_lots(built.book)
    if misfit.any():
        coins = [built.book.coins[coin] for coin in np.flatnonzero(misfit)]
        notes = [*notes, f"Not rounded, since sizes are no whole lots: {listed(coins)}."]
    book = replace(built.book, lot_size=np.where(misfit, np.nan, built.book.lot_size), notes=tuple(notes))
    return replace(built, book=book, coverage=replace(built.coverage, notes=book.notes))
