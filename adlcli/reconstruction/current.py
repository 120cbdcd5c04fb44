"""A book of accounts as the exchange reported them, with nothing rolled."""

from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.liquidation import note_on_raised_equity
from adlcli.core.text import iso_time, routine
from adlcli.readers.book.files import make_book
from adlcli.readers.event.schema import Inputs, conform
from adlcli.reconstruction.baselines import proven_equity
from adlcli.reconstruction.margins import maintenance_rate, max_leverages, with_account_values


def current_book(
    inputs: Inputs, states: list[tuple[str, int]], *, simulated: bool, raise_equity: bool
) -> tuple[Book, int] | None:
    """Make the book of each user's newest state, and return it with its time. Return None if nobody has a position."""
    newest = pl.DataFrame(states, schema=["user", "time"], orient="row").group_by("user").max()
    own_account = pl.format("{}:{}", "user", "coin")
    positions = inputs["snapshot_positions"].join(newest, ["user", "time"]).sort("user", "coin")
    positions = positions.with_columns(account=pl.when("is_isolated").then(own_account).otherwise("user"))
    if not positions.height:
        return None
    isolated = positions.filter("is_isolated").select("account", "user", equity="margin_used")
    locked = isolated.group_by("user").agg(locked=pl.col("equity").sum())
    cross = inputs["snapshot_accounts"].join(newest, ["user", "time"]).join(locked, "user", how="left").sort("user")
    cross = cross.select(account="user", user="user", equity=pl.col("account_value") - pl.col("locked").fill_null(0))
    leverages = max_leverages(
        with_account_values(positions, inputs["snapshot_accounts"]), inputs["lots"], conform("margin_tiers")
    )
    stated = cross["equity"].to_numpy()
    proven = _proven_cross_equity(cross, positions.filter(~pl.col("is_isolated")).join(leverages, "coin", how="left"))
    if raise_equity:
        cross = cross.with_columns(equity=proven)
    markets = positions.group_by("coin").agg(price=pl.col("mark_price").sort_by("time", pl.col("size").abs()).last())
    # States saved at different times are all priced at the newest mark, so each one's equity moves with it.
    gain = (pl.col("size") * (pl.col("price") - pl.col("mark_price"))).sum()
    moved = positions.join(markets, "coin").group_by("account").agg(gain=gain)
    accounts = pl.concat([cross, isolated]).join(moved, "account", how="left", maintain_order="left")
    book = make_book(
        positions.select("account", "coin", "size", "entry_price"),
        accounts.select("account", "user", equity=pl.col("equity") + pl.col("gain").fill_null(0)),
        markets.join(inputs["lots"].select("coin", "lot_size"), "coin", how="left").sort("coin"),
    )
    rates = dict(leverages.select("coin", maintenance_rate(pl.coalesce("at_event", "today"))).drop_nulls().iter_rows())
    if rates:
        book = replace(book, maintenance_margin=np.array([rates.get(coin, np.nan) for coin in book.coins]))
    times = sorted(newest["time"])
    note = routine(
        f"The exchange's own account values from {iso_time(times[0])} to {iso_time(times[-1])}, "
        "with equity moved to the newest marks among them."
    )
    notes = filter(None, [note, note_on_raised_equity(stated, proven, is_applied=raise_equity), *book.notes])
    return replace(book, simulated=simulated, notes=tuple(notes)), times[-1]


def _proven_cross_equity(accounts: pl.DataFrame, positions: pl.DataFrame) -> Floats:
    held = positions.join(accounts.select("user").with_row_index("holder"), "user")
    return proven_equity(np.array(accounts["equity"].to_numpy()), held, held["holder"].to_numpy().astype(np.int64))
