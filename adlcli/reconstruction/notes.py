"""The notes on a wave's book: what was assumed on the way to it, and what it lacks."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from adlcli.core.config import Config, ReconstructConfig
from adlcli.core.liquidation import note_on_raised_equity
from adlcli.core.text import counted, dollars, iso_time, routine
from adlcli.readers.event.schema import MINUTE_MS, ONE_BALANCE, Inputs
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.rolling import NEVER
from adlcli.reconstruction.wave_book import WaveBook

MATERIAL_SHARE = 0.01  # A doubt about less than this share of the dollars does not bear on a result.
_ASSUMPTIONS = {
    "initial margin": "Isolated positions whose margin is taken as initial margin plus profit and funding",
    "fully funded": "Isolated longs without a liquidation price, whose margin is taken as their whole value at least",
    "first tier": "Large isolated positions taken to be in the first margin tier, for want of a margin table",
    "cross": "Isolated positions taken as cross, since the snapshot has nothing to derive their margin from",
    "no value": "Snapshot positions left out, having neither an account value nor a margin used",
}


def notes_on_book(
    built: WaveBook, exchange: Exchange, inputs: Inputs, tape_start: int | None, config: Config
) -> list[str]:
    """List a book's notes. `tape_start` is the time of the first block, if the tape has blocks."""
    coverage = built.coverage
    notes = [
        *_on_inputs(exchange, inputs, coverage.time_ms, tape_start, config.reconstruct),
        *_on_equity_held_elsewhere(exchange, inputs, coverage.time_ms, is_raised=config.tables.raise_equity),
        *_on_close_outs(coverage),
        *_on_coverage(coverage, config.reconstruct),
    ]
    if built.unlisted_bankrupt_positions:
        what = "Positions of accounts without equity that a settlement will lack, since nobody solvent holds their coin"
        notes.append(routine(f"{what}: {built.unlisted_bankrupt_positions:,}."))
    return notes


def _routine_if(is_routine: bool, note: str) -> str:
    return routine(note) if is_routine else note


def _on_inputs(
    exchange: Exchange, inputs: Inputs, time: int, tape_start: int | None, config: ReconstructConfig
) -> Iterator[str]:
    users, slots = exchange.users, exchange.slots
    by_value = (users.known & ~users.by_margin).any()
    if by_value and not inputs["cash"].head(1).filter(pl.col("time") < time).height:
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
    for key, count in exchange.assumed.items():
        if count:  # A long that is paid for in full cannot go bankrupt, whatever its margin is exactly.
            yield _routine_if(key == "fully funded", f"{_ASSUMPTIONS[key]}: {count:,}.")


def _on_equity_held_elsewhere(exchange: Exchange, inputs: Inputs, time: int, *, is_raised: bool) -> Iterator[str]:
    stated, proven = np.array(list(exchange.understated.values())).reshape(-1, 2).T
    note = note_on_raised_equity(stated, proven, is_applied=is_raised)
    if note:
        yield f"In the snapshot: {note}" if is_raised else note
    if not exchange.other_markets:
        return
    is_earlier = pl.col("time") < time
    sharing = inputs["snapshot_accounts"].filter(is_earlier, pl.col("account_mode").is_in(ONE_BALANCE))["user"]
    accounts, payments = counted(sharing.n_unique(), "unified account"), exchange.other_markets.payments["time"]
    if len(sharing) and not inputs["other_fills"].head(1).filter(is_earlier).height:
        yield (
            f"The tape has no spot or other-dex fills before this wave, so the equity of {accounts} lacks any that "
            "they made since the snapshot."
        )
    followed = payments.search_sorted(time)
    if followed:
        yield routine(f"Spot trades, transfers and results on other dexes applied to {accounts}: {followed:,}.")
    doubts = exchange.other_markets.doubts.filter(is_earlier).group_by("what").len().sort("what")
    yield from (f"{what}: {count:,}." for what, count in doubts.iter_rows())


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
        yield routine(
            "Isolated positions known only from their close-out, whose margin is taken as their loss at the ADL "
            f"price: {len(without_margin):,}."
        )


def _on_coverage(coverage: Coverage, config: ReconstructConfig) -> Iterator[str]:
    lost = [entry for entry in coverage.left_out if entry.adl_fills]
    if lost:
        reasons = "; ".join(f"{entry.reason}, {dollars(entry.adl_notional)}" for entry in lost)
        yield _routine_if(
            sum(entry.adl_notional for entry in lost) < MATERIAL_SHARE * coverage.raw_notional,
            f"The book holds {dollars(coverage.retained_notional)} of the wave's "
            f"{dollars(coverage.raw_notional)}. Left out: {reasons}.",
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
    if coverage.stale_notional > MATERIAL_SHARE * coverage.gross_notional:
        yield (
            f"{coverage.stale_notional / coverage.gross_notional:.0%} of gross notional has a price more than "
            f"{config.stale_after_seconds:g} s old."
        )
