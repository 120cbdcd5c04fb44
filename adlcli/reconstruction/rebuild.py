"""The books of any number of waves from one pass over the tape, each with the caveats that apply to it."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.arrays import is_whole
from adlcli.config import ReconstructConfig
from adlcli.errors import InputError
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.rolling import NEVER
from adlcli.reconstruction.wave_book import WaveBook, wave_book
from adlcli.reconstruction.waves import Wave, adl_fills, bankrupt_legs, cuts, waves_of
from adlcli.sources.schema import MINUTE_MS, Inputs
from adlcli.text import counted, dollars, iso_time, listed

_ASSUMPTIONS = {
    "initial margin": "Isolated positions whose margin is taken as initial margin plus profit and funding",
    "cross": "Isolated positions taken as cross, since the snapshot has nothing to derive their margin from",
    "no value": "Snapshot positions left out, having neither an account value nor a margin used",
}


def rebuild(
    inputs: Inputs,
    names: Collection[str],
    day_start: int,
    tape_start: int | None,
    config: ReconstructConfig,
    simulated: bool,
) -> Iterator[WaveBook]:
    """`tape_start` is the time of the first block, where the tape has blocks."""
    adl, bankrupt = adl_fills(inputs["fills"].lazy(), day_start), bankrupt_legs(inputs["fills"])
    cut, fills_of = cuts(adl, bankrupt), adl.partition_by("wave", as_dict=True)
    exchange = Exchange(inputs, bankrupt["row"], config)
    for wave in waves_of(adl):
        if wave.wave not in names:
            continue
        exchange.advance(cut[wave.wave], wave.time_ms)
        if not (exchange.users.known.any() or exchange.slots.known.any()):
            raise InputError(
                f"There is no snapshot of any account before {wave.wave} ({wave.time}), so none can be rebuilt. "
                "Import account values and positions with adl fetch --from; docs/formats.md shows their columns."
            )
        built = wave_book(exchange, wave, fills_of[wave.wave,], inputs["lots"], config, simulated)
        notes = [*_on_inputs(exchange, inputs, wave, tape_start, config), *_on_coverage(built, config)]
        book = built.book
        known = ~np.isnan(book.lot_size)
        misfit = known & ~is_whole(book.target, book.lot_size)
        misfit[book.coin[book.movable][~is_whole(book.size[book.movable], book.lot_size[book.coin[book.movable]])]] = (
            True
        )
        if (misfit := misfit & known).any():
            notes.append(
                "Not rounded, since sizes are no whole lots: "
                f"{listed([book.coins[n] for n in np.flatnonzero(misfit)])}."
            )
        book = replace(book, lot_size=np.where(misfit, np.nan, book.lot_size), notes=tuple(notes))
        yield replace(built, book=book, coverage=replace(built.coverage, notes=book.notes))


def _on_inputs(
    exchange: Exchange, inputs: Inputs, wave: Wave, tape_start: int | None, config: ReconstructConfig
) -> Iterator[str]:
    users, slots = exchange.users, exchange.slots
    by_value = (users.known & ~users.by_margin).any()
    if by_value and not inputs["cash"].head(1).filter(pl.col("time") < wave.time_ms).height:
        yield (
            "There is no funding or ledger before this wave, "
            "so equity lacks any funding and transfers since the snapshot."
        )
    if not inputs["snapshot_positions"].height:
        yield "The snapshot has no positions, so every account is taken as flat at its time."
    if config.equity == "margin-used" and by_value:
        yield "Equity is account value wherever the snapshot has no margin used."
    if config.equity == "account-value" and users.by_margin.any():
        yield (
            f"The snapshot has no account value for {counted(users.by_margin.sum(), 'user')}. Their equity is margin "
            "used plus profit, as in the paper, which leaves out free collateral."
        )
    if (
        tape_start is not None
        and (early := (slots.since != NEVER) & (slots.since < tape_start - MINUTE_MS) & (slots.size != 0)).any()
    ):
        yield (
            f"The tape starts at {iso_time(tape_start)}, after the snapshot of {counted(early.sum(), 'position')}: "
            "trades in between are missing."
        )
    yield from (f"{_ASSUMPTIONS[key]}: {count:,}." for key, count in exchange.assumed.items() if count)


def _on_coverage(built: WaveBook, config: ReconstructConfig) -> Iterator[str]:
    coverage = built.coverage
    if lost := [entry for entry in coverage.left_out if entry.adl_fills]:
        reasons = "; ".join(f"{entry.reason}, {dollars(entry.adl_notional)}" for entry in lost)
        yield (
            f"The book holds {dollars(coverage.retained_notional)} of the wave's "
            f"{dollars(coverage.raw_notional)}. Left out: {reasons}."
        )
    if not coverage.whole_exchange:
        yield (
            "The snapshot has only part of the exchange, so results describe these accounts, not the exchange's policy."
        )
    elif coverage.unbalanced_coins:
        yield (
            f"Longs and shorts differ in {counted(coverage.unbalanced_coins, 'coin')}, by "
            f"{dollars(coverage.imbalance_notional)} in all: fills or accounts are missing. See health.csv."
        )
    if coverage.position_breaks:
        yield (
            f"{counted(coverage.position_breaks, 'position break')}: "
            "the missing size is taken as traded at the next fill's price."
        )
    if coverage.stale_notional > 0.01 * coverage.gross_notional:
        yield (
            f"{coverage.stale_notional / coverage.gross_notional:.0%} of gross notional has a price more than "
            f"{config.stale_after_seconds:g} s old."
        )
