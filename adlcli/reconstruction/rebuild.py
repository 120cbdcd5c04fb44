"""The books of any number of waves from one pass over the tape, each with the caveats that apply to it."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core.config import ReconstructConfig
from adlcli.core.errors import InputError
from adlcli.core.text import counted, dollars, iso_time, listed
from adlcli.readers.event.schema import MINUTE_MS, Inputs
from adlcli.reconstruction.close_outs import bankrupt_legs
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.rolling import NEVER
from adlcli.reconstruction.wave_book import WaveBook, coins_not_in_lots, wave_book
from adlcli.reconstruction.waves import Wave, adl_fills, fills_by_wave

_ASSUMPTIONS = {
    "initial margin": "Isolated positions whose margin is taken as initial margin plus profit and funding",
    "fully funded": "Isolated longs without a liquidation price, whose margin is taken as their whole value at least",
    "first tier": "Large isolated positions taken to be in the first margin tier, for want of a margin table",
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
    for _, built in rebuild_with_state(inputs, names, day_start, tape_start, config, simulated):
        yield built


def rebuild_with_state(
    inputs: Inputs,
    names: Collection[str],
    day_start: int,
    tape_start: int | None,
    config: ReconstructConfig,
    simulated: bool,
) -> Iterator[tuple[Exchange, WaveBook]]:
    """Each book with the exchange, which stands just before that wave until the next book is asked for.

    `tape_start` is the time of the first block, where the tape has blocks.
    """
    bankrupt = bankrupt_legs(inputs["fills"])
    exchange = Exchange(inputs, bankrupt["row"], config)
    remaining = set(names)
    for fills in fills_by_wave(adl_fills(inputs["fills"].lazy(), day_start), bankrupt):
        if not remaining:
            return
        # Every wave is a stop, so that no book depends on which others were asked for.
        wave = fills.wave
        exchange.advance(fills.cut, wave.time_ms)
        if wave.wave in remaining:
            remaining.remove(wave.wave)
            _require_snapshot(exchange, wave)
            built = wave_book(exchange, fills, inputs["lots"], config, simulated)
            notes = [
                *_on_inputs(exchange, inputs, wave, tape_start, config),
                *_on_close_outs(built.coverage),
                *_on_coverage(built.coverage, config),
            ]
            yield exchange, _finished(built, notes)


def _require_snapshot(exchange: Exchange, wave: Wave) -> None:
    if not (exchange.users.known.any() or exchange.slots.known.any()):
        raise InputError(
            f"There is no snapshot of any account before {wave.wave} ({wave.time}), so none can be rebuilt. "
            "Import account values and positions with adl fetch --from; docs/importing.md shows their columns."
        )


def _finished(built: WaveBook, notes: list[str]) -> WaveBook:
    """With its notes, and without the lot sizes that its sizes contradict."""
    misfit = coins_not_in_lots(built.book)
    if misfit.any():
        coins = [built.book.coins[coin] for coin in np.flatnonzero(misfit)]
        notes = [*notes, f"Not rounded, since sizes are no whole lots: {listed(coins)}."]
    book = replace(built.book, lot_size=np.where(misfit, np.nan, built.book.lot_size), notes=tuple(notes))
    return replace(built, book=book, coverage=replace(built.coverage, notes=book.notes))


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
    if tape_start is not None:
        early = np.count_nonzero((slots.since != NEVER) & (slots.since < tape_start - MINUTE_MS) & (slots.size != 0))
        if early:
            yield (
                f"The tape starts at {iso_time(tape_start)}, after the snapshot of {counted(early, 'position')}: "
                "trades in between are missing."
            )
    yield from (f"{_ASSUMPTIONS[key]}: {count:,}." for key, count in exchange.assumed.items() if count)


def _on_close_outs(coverage: Coverage) -> Iterator[str]:
    if coverage.fills_without_victim:
        share = "any" if coverage.fills_without_victim == coverage.raw_fills else f"{coverage.fills_without_victim:,}"
        yield (
            f"Neither liquidatedUser nor the victim's leg tells who is closed out by {share} of the ADL fills. "
            "It is assumed that the bankrupt account is not among the book's; if it is, its loss counts as a trader's."
        )
    rebuilt = [each for each in coverage.close_outs if each.notional is not None]
    unstated = [each for each in rebuilt if not each.mode_stated]
    if unstated:
        yield f"Closed-out accounts taken as cross, since no fill states their margin mode: {len(unstated):,}."
    without_margin = [each for each in rebuilt if each.isolated and each.equity_at_adl_prices is None]
    if without_margin:
        yield (
            "Isolated positions known only from their close-out, whose margin is taken as their loss at the ADL "
            f"price: {len(without_margin):,}."
        )


def _on_coverage(coverage: Coverage, config: ReconstructConfig) -> Iterator[str]:
    lost = [entry for entry in coverage.left_out if entry.adl_fills]
    if lost:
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
