"""A book of accounts as the exchange reported them, with nothing rolled."""

from dataclasses import replace

import polars as pl

from adlcli.core.book import Book
from adlcli.core.text import iso_time
from adlcli.readers.book.files import make_book
from adlcli.readers.event.schema import Inputs


def current_book(inputs: Inputs, states: list[tuple[str, int]], simulated: bool) -> tuple[Book, int] | None:
    """The book of each user's newest state among `states`, and its time. None if no one holds a position."""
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
    times = sorted(newest["time"])
    note = (
        f"The exchange's own account values from {iso_time(times[0])} to {iso_time(times[-1])}, "
        "with equity moved to the newest marks among them."
    )
    return replace(book, simulated=simulated, notes=(note, *book.notes)), times[-1]
