"""What moves a unified account's one balance besides its main perps: spot trades, transfers and other dexes' results.

Each becomes a payment, which `rolling` applies like any other. A position on another dex is marked to market at each
of its fills, and `OtherDexes` values what it has gained since the last one.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints, sum_by
from adlcli.readers.event.schema import (
    DEX_ABSTRACTION,
    DEX_OF_COIN,
    FUNDING,
    HOUR_MS,
    ONE_BALANCE,
    UNIFIED,
    USDC,
    Inputs,
    conform,
)
from adlcli.reconstruction.prices import PriceFeed

SHARING_MODES = (*ONE_BALANCE, DEX_ABSTRACTION)
OTHER_MARKETS = "other markets"  # the kind of the payments that stand for trades
RECENT_TRADE_MS = HOUR_MS  # A trade this long before a snapshot may stand for its mark.

ASSUMED_QUOTE = "Unified accounts' spot trades taken to be against USDC, which no fee of their pair confirms"
NO_MARK = (
    "Unified accounts' positions on other dexes with no price at the snapshot, whose profit until then may be counted "
    "twice or missed"
)
OTHER_TOKEN = "Unified accounts' trades whose fees show that they settle in another token, and so leave USDC alone"
NOT_FOLLOWED_SPOT = "Spot trades of portfolio-margin accounts not followed, since they swap one collateral for another"
NOT_FOLLOWED_DEX = "Trades on other dexes not followed, of accounts whose dex abstraction moves margin there unrecorded"

_SIZE, _PRICE, _START, _FEE, _MODE = map(pl.col, ("size", "price", "start_position", "fee", "account_mode"))
_IN_USDC = pl.col("fee_token") == USDC
_POSITION = ["user", "coin", "snapshot_time"]


@dataclass(frozen=True, eq=False)
class OtherMarkets:
    """The part of the other markets' records that bears on accounts with one balance."""

    payments: pl.DataFrame  # rows like those of `cash`, in time order
    holdings: pl.DataFrame  # time, user, coin, size, price: each position on another dex whenever it is observed
    trades: pl.DataFrame  # time, coin, price: every user's trades on the other dexes
    doubts: pl.DataFrame  # time, user, what: a row for each record that is assumed or cannot be followed


def other_markets(inputs: Inputs) -> OtherMarkets | None:
    """Return None if no account shares its balance, so that an event without any pays nothing for this."""
    accounts = inputs["snapshot_accounts"]
    sharing = accounts.filter(_MODE.is_in(SHARING_MODES))["user"]
    if not len(sharing):
        return None
    snapshots = accounts.filter(pl.col("user").is_in(sharing.implode())).sort("time")
    snapshots = snapshots.select("user", "account_mode", snapshot_time="time")
    fills = inputs["other_fills"].with_columns(dex=DEX_OF_COIN)
    in_other_tokens = fills.filter(pl.col("dex").is_not_null(), ~_IN_USDC)["dex"].unique()
    shares_usdc = ~pl.col("dex").is_in(in_other_tokens.implode())

    spot = _under_snapshots(_with_quotes(fills.filter(pl.col("dex").is_null())), snapshots)
    perps_apart = _under_snapshots(fills.filter(~shares_usdc), snapshots)
    apart = pl.concat([spot.filter(~pl.col("is_against_usdc")), perps_apart], how="diagonal")
    spot = spot.filter(pl.col("is_against_usdc").fill_null(True))
    every_perp = fills.filter(pl.col("dex").is_not_null() & shares_usdc)
    perps, trades = _under_snapshots(every_perp, snapshots), every_perp.select("time", "coin", "price")
    held = inputs["other_positions"].with_columns(dex=DEX_OF_COIN).filter(shares_usdc)
    held = held.join(
        snapshots.filter(_MODE.is_in(ONE_BALANCE)),
        left_on=["user", "time"],
        right_on=["user", "snapshot_time"],
        how="semi",
    )
    cash = inputs["other_cash"].filter((pl.col("kind") != FUNDING) | shares_usdc)

    followed_spot = spot.filter(_MODE == UNIFIED)
    results = _marked_to_market(perps.filter(_MODE.is_in(ONE_BALANCE)), held, trades)
    payments = [
        followed_spot.with_columns(
            amount=-_SIZE * _PRICE - pl.when(_IN_USDC).then(_FEE).otherwise(0.0), kind=pl.lit(OTHER_MARKETS)
        ),
        results.with_columns(kind=pl.lit(OTHER_MARKETS)),
        _under_snapshots(cash, snapshots).filter(_MODE.is_in(ONE_BALANCE)),
    ]
    doubts = {
        ASSUMED_QUOTE: followed_spot.filter(pl.col("is_against_usdc").is_null()),
        NO_MARK: results.filter("lacks_mark"),
        OTHER_TOKEN: apart.filter(_MODE.is_in(ONE_BALANCE)),
        NOT_FOLLOWED_SPOT: spot.filter(_MODE.is_in(ONE_BALANCE), _MODE != UNIFIED),
        NOT_FOLLOWED_DEX: perps.filter(_MODE == DEX_ABSTRACTION),
    }
    holdings = [
        held.select("time", "user", "coin", "size", price="mark_price"),
        results.select("time", "user", "coin", size=_START + _SIZE, price=_PRICE),
    ]
    return OtherMarkets(
        payments=pl.concat(conform("cash", rows.drop("coin")) for rows in payments).sort("time", maintain_order=True),
        holdings=pl.concat(holdings).sort("time", maintain_order=True),
        trades=trades,
        doubts=pl.concat(rows.select("time", "user", what=pl.lit(what)) for what, rows in doubts.items()),
    )


def _under_snapshots(rows: pl.DataFrame, snapshots: pl.DataFrame) -> pl.DataFrame:
    """Keep the rows that follow a snapshot of their user, and add the newest such snapshot's time and mode."""
    own = rows.join(snapshots, "user", how="semi", maintain_order="left").sort("time", maintain_order=True)
    joined = own.join_asof(
        snapshots,
        left_on="time",
        right_on="snapshot_time",
        by="user",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    return joined.drop_nulls("account_mode")


def _with_quotes(spot: pl.DataFrame) -> pl.DataFrame:
    """Add `is_against_usdc`, null if unknown. A fill calls its pair @107, so only the pair's fees tell its quote.

    A fee is paid in the token that is received, and a rebate in the other.
    """
    fee_is_in_quote = _SIZE * _FEE < 0
    by_name = pl.col("coin").str.extract(r"/(\w+)$") == USDC
    by_fees = pl.when(_IN_USDC.any()).then(True).when(fee_is_in_quote.any()).then(False)
    quotes = spot.group_by("coin").agg(is_against_usdc=by_fees)
    quotes = quotes.with_columns(is_against_usdc=pl.coalesce(by_name, "is_against_usdc"))
    return spot.join(quotes, "coin", maintain_order="left")


def _marked_to_market(fills: pl.DataFrame, held: pl.DataFrame, trades: pl.DataFrame) -> pl.DataFrame:
    """Add `amount`: what the position gained since it was last valued, less the fill's fee.

    The snapshot's account value holds the profit up to then, so a position's first fill is measured from its mark
    there, or else from the last trade before. Without either, the fill's realised profit has to do.
    """
    marks = held.select("user", "coin", "mark_price", snapshot_time="time")
    last_trades = trades.select("coin", traded_at="time", last_price="price").sort("traded_at", maintain_order=True)
    at_snapshots = fills.select("coin", "snapshot_time").unique().sort("snapshot_time")
    at_snapshots = at_snapshots.join_asof(
        last_trades,
        left_on="snapshot_time",
        right_on="traded_at",
        by="coin",
        tolerance=RECENT_TRADE_MS,
        check_sortedness=False,
    )
    rows = fills.join(marks, _POSITION, how="left", maintain_order="left")
    rows = rows.join(at_snapshots, ["coin", "snapshot_time"], how="left", maintain_order="left")

    closed = pl.when(_START * _SIZE < 0).then(pl.min_horizontal(_START.abs(), _SIZE.abs()))
    entry_price = _PRICE - pl.col("closed_pnl") / (closed * _START.sign())
    known_price = pl.coalesce(_PRICE.shift().over(_POSITION), "mark_price", "last_price")
    return rows.with_columns(
        amount=_START * (_PRICE - pl.coalesce(known_price, entry_price, _PRICE)) - _FEE,
        lacks_mark=known_price.is_null() & (_START != 0),
    )


class OtherDexes:
    """The positions that accounts with one balance hold on other dexes, moved forward in time."""

    def __init__(self, markets: OtherMarkets, user: Ints) -> None:
        """`user` numbers the user of each row of the markets' holdings."""
        holdings = markets.holdings
        coins = pl.Enum(holdings["coin"].unique().sort())
        coin = holdings["coin"].cast(coins).to_physical().to_numpy().astype(np.int64)
        keys, self._position_of_row = np.unique(user * len(coins.categories) + coin, return_inverse=True)
        self._user, self._coin = np.divmod(keys, max(len(coins.categories), 1))
        self._time, self._size, self._price = (holdings[name].to_numpy() for name in ("time", "size", "price"))
        self._newest_row = np.full(len(keys), -1)
        self._feed, self._rows_done = PriceFeed(markets.trades, coins), 0

    def unbooked_profit(self, time: int, snapshot_time: Ints) -> Floats:
        """Sum each user's dollars gained from a position's last valuation to its last trade before `time`."""
        end = int(np.searchsorted(self._time, time))
        np.maximum.at(self._newest_row, self._position_of_row[self._rows_done : end], np.arange(self._rows_done, end))
        self._rows_done = end
        self._feed.advance(time - 1)
        seen = np.flatnonzero(self._newest_row >= 0)
        row, user, coin = self._newest_row[seen], self._user[seen], self._coin[seen]
        quotes = self._feed.quotes
        counts = (self._time[row] >= snapshot_time[user]) & (quotes.time[coin] >= self._time[row])
        profit = np.where(counts, self._size[row] * (quotes.price[coin] - self._price[row]), 0.0)
        return sum_by(user, profit, len(snapshot_time))
