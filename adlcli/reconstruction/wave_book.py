"""The exchange's state just before a wave, as a book with the wave's realized allocation and its coverage."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, is_whole, sum_by
from adlcli.core.book import BankruptAccounts, Book
from adlcli.core.config import ReconstructConfig
from adlcli.reconstruction.bankrupt_accounts import Victims, bankrupt_accounts
from adlcli.reconstruction.coverage import Coverage, LeftOut
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.margin_units import MarginUnits, PricedPositions, open_accounts, priced_positions
from adlcli.reconstruction.margins import maintenance_rate
from adlcli.reconstruction.prices import SOURCES, Prices
from adlcli.reconstruction.realized import Dropped, Realized, realized_allocation
from adlcli.reconstruction.waves import Wave, WaveFills


@dataclass(frozen=True, eq=False)
class WaveBook:
    """A wave's book, with what ties it to the exchange's state."""

    book: Book
    price_details: pl.DataFrame  # per coin of the book: price_source, price_age_seconds
    balance: pl.DataFrame  # per coin: longs against shorts, insolvent accounts included
    coverage: Coverage
    slot: Ints  # per position of the book: the exchange's slot
    closed_out: Flags  # per slot of the exchange: the position's account is being closed out
    price: Floats  # per coin of the exchange; NaN if it has none
    coin_kept: Flags  # per coin of the exchange: not left out for being small
    adl_rows: Ints  # the rows of the tape that are the wave's ADL fills
    unlisted_bankrupt_positions: int  # of accounts without equity, in coins that no solvent account holds


@dataclass(frozen=True, eq=False)
class _Parts:
    """What the steps of `wave_book` found, for the coverage to count."""

    positions: PricedPositions
    bankrupt: Victims
    solvent: MarginUnits
    insolvent_count: int
    fill_slot: Ints
    realized: Realized
    balance: pl.DataFrame
    stale: Flags  # per coin of the book


def wave_book(
    exchange: Exchange, fills: WaveFills, markets: pl.DataFrame, config: ReconstructConfig, simulated: bool
) -> WaveBook:
    """Make the book from an `exchange` that stands just before the wave. Its coverage has no notes yet.

    `markets` has a row for each coin of the exchange, with its `lot_size` and its maximum leverage `today`.
    """
    prices = wave_prices(exchange, fills.wave, fills.adl)
    positions = priced_positions(exchange, prices, config.min_coin_gross_usd)
    bankrupt = bankrupt_accounts(exchange, fills.victims, fills.adl, prices.price)
    accounts = open_accounts(exchange, positions, bankrupt.holds)
    solvent = accounts.only(accounts.equity > 0)
    fill_slot = exchange.fills.slot[fills.adl["row"].to_numpy()]
    realized = realized_allocation(
        exchange,
        solvent,
        bankrupt.holds,
        fill_slot=fill_slot,
        fill_size=fills.adl["size"].to_numpy(),
        price=prices.price,
    )
    listed = np.bincount(exchange.slots.coin[solvent.slot], minlength=len(exchange.coin_names)) > 0
    book = _book(exchange, solvent, realized.closed, listed=listed, price=prices.price, markets=markets)
    insolvent = accounts.only(accounts.equity <= 0)
    aside = _kept_aside(exchange, insolvent, listed)
    book = replace(book, bankrupt=aside, simulated=simulated)
    parts = _Parts(
        positions=positions,
        bankrupt=bankrupt,
        solvent=solvent,
        insolvent_count=len(insolvent.user),
        fill_slot=fill_slot,
        realized=realized,
        balance=_balance(exchange.coin_names, positions, prices.price),
        stale=prices.age_seconds[listed] > config.stale_after_seconds,
    )
    return WaveBook(
        book=book,
        price_details=_price_details(prices, listed),
        balance=parts.balance,
        coverage=_coverage(exchange, fills, book, parts),
        slot=solvent.slot,
        closed_out=bankrupt.holds,
        price=prices.price,
        coin_kept=positions.coin_kept,
        adl_rows=fills.adl["row"].to_numpy(),
        unlisted_bankrupt_positions=len(insolvent.slot) - (len(aside.size) if aside else 0),
    )


def wave_prices(exchange: Exchange, wave: Wave, adl: pl.DataFrame) -> Prices:
    """A deleveraged coin is priced at its ADL fills' mean."""
    size, price = pl.col("size").abs(), pl.col("price")
    one_price = (price.n_unique() == 1) | (size.sum() == 0)
    mean = pl.when(one_price).then(price.first()).otherwise(price.dot(size) / size.sum())
    executed = adl.group_by("coin").agg(price=mean)
    return exchange.prices.at(wave.time_ms, exchange.coin_codes(executed), executed["price"].to_numpy())


def coins_not_in_lots(book: Book) -> Flags:
    """Flag the coins that have a lot size, but a target or a candidate that is no whole number of lots."""
    misfit = ~is_whole(book.target, book.lot_size)
    coin = book.coin[book.movable]
    misfit[coin[~is_whole(book.size[book.movable], book.lot_size[coin])]] = True
    return misfit & ~np.isnan(book.lot_size)


def _account_columns(exchange: Exchange, accounts: MarginUnits, listed: Flags) -> dict[str, Any]:
    """Lay these accounts out as a book does. `listed` flags the exchange's coins that the book has."""
    slots = exchange.slots
    users, coin = exchange.user_names.gather(accounts.user), slots.coin[accounts.slot]
    cross_count = int(np.count_nonzero(~accounts.isolated))
    isolated_names = users[cross_count:] + ":" + exchange.coin_names.gather(coin[accounts.isolated[accounts.holder]])
    return {
        "accounts": pl.concat([users[:cross_count], isolated_names]),
        "users": users,
        "equity": accounts.equity,
        "holder": accounts.holder,
        "coin": (np.cumsum(listed) - 1)[coin],
        "size": slots.size[accounts.slot],
        "entry_price": slots.entry[accounts.slot],
    }


def _book(
    exchange: Exchange, accounts: MarginUnits, closed: Floats, *, listed: Flags, price: Floats, markets: pl.DataFrame
) -> Book:
    columns, own_markets = _account_columns(exchange, accounts, listed), markets.filter(listed)
    at_event = pl.Series(exchange.max_leverage[listed], nan_to_null=True)
    rates = own_markets.select(maintenance_rate(pl.coalesce(at_event, "today"))).to_series()
    return Book(
        **columns,
        coins=tuple(own_markets["coin"]),
        price=price[listed],
        target=sum_by(columns["coin"], closed, own_markets.height),
        lot_size=np.array(own_markets["lot_size"].to_numpy()),
        realized=closed,
        maintenance_margin=np.array(rates.to_numpy()) if rates.count() else None,
    )


def _kept_aside(exchange: Exchange, insolvent: MarginUnits, listed: Flags) -> BankruptAccounts | None:
    """Keep the accounts without equity for a settlement, with those of their positions that the book can price."""
    is_listed = listed[exchange.slots.coin[insolvent.slot]]
    priced = replace(insolvent, slot=insolvent.slot[is_listed], holder=insolvent.holder[is_listed])
    priced = priced.only(np.bincount(priced.holder, minlength=len(priced.user)) > 0)
    return BankruptAccounts(**_account_columns(exchange, priced, listed)) if len(priced.user) else None


def _price_details(prices: Prices, listed: Flags) -> pl.DataFrame:
    source = pl.Series(SOURCES).gather(prices.source[listed])
    return pl.DataFrame({"price_source": source, "price_age_seconds": prices.age_seconds[listed]})


def _balance(coins: pl.Series, positions: PricedPositions, price: Floats) -> pl.DataFrame:
    longs = sum_by(positions.coin, np.maximum(positions.size, 0), len(coins))
    shorts = sum_by(positions.coin, np.maximum(-positions.size, 0), len(coins))
    net = np.where(np.abs(longs - shorts) > 1e-8 + 1e-10 * longs, longs - shorts, 0.0)
    table = pl.DataFrame({"coin": coins, "longs": longs, "shorts": shorts, "net": net, "net_notional": net * price})
    return table.filter(longs + shorts > 0)


def _left_out(exchange: Exchange, parts: _Parts) -> tuple[LeftOut, ...]:
    positions, realized, known = parts.positions, parts.realized, exchange.users.known
    unknown_hit = parts.fill_slot[~exchange.has_baseline(parts.fill_slot)]
    without_snapshot = np.unique(exchange.slots.user[np.concatenate([positions.unknown_slots, unknown_hit])])
    in_small_coins = np.unique(positions.user[~positions.coin_kept[positions.coin]])
    holders = positions.user[np.diff(positions.user, prepend=-1) != 0]
    flat = np.count_nonzero(known) - np.count_nonzero(known[holders])
    rebuilt_victims = [each for each in parts.bankrupt.close_outs if each.notional is not None]
    no_fills = Dropped(positions=0, fills=0, notional=0.0)
    reasons = {
        "no snapshot": (len(without_snapshot), realized.no_snapshot),
        "being closed out": (len(rebuilt_victims), realized.closed_out),
        "no equity": (parts.insolvent_count, realized.no_equity),
        "beyond the rebuilt position": (realized.beyond_position.positions, realized.beyond_position),
        "lesser side of a coin closed both ways": (realized.lesser_side.positions, realized.lesser_side),
        "positions in small coins": (len(in_small_coins), no_fills),
        "no open position": (int(flat), no_fills),
    }
    return tuple(
        LeftOut(reason=reason, accounts=accounts, adl_fills=dropped.fills, adl_notional=dropped.notional)
        for reason, (accounts, dropped) in reasons.items()
        if accounts or dropped.fills
    )


def _leverage_quantiles(book: Book) -> dict[str, float]:
    if not len(book.equity):
        return {}
    levels = [0.5, 0.9, 0.99]
    return dict(zip(map(str, levels), np.quantile(book.gross_leverage, levels).tolist(), strict=True))


def _coverage(exchange: Exchange, fills: WaveFills, book: Book, parts: _Parts) -> Coverage:
    wave, close_outs = fills.wave, parts.bankrupt.close_outs
    gross = book.sum_by_coin(np.abs(book.notional))
    return Coverage(
        wave=wave.wave,
        time=wave.time,
        time_ms=wave.time_ms,
        block=wave.block,
        raw_fills=wave.fills,
        raw_users=wave.users,
        raw_coins=wave.coins,
        raw_notional=wave.notional,
        retained_fills=parts.realized.retained_fills,
        retained_users=parts.realized.retained_users,
        retained_coins=int(np.count_nonzero(book.target)),
        retained_notional=book.target_notional,
        accounts=len(book.equity),
        isolated_accounts=int(parts.solvent.isolated.sum()),
        movable_accounts=int(np.count_nonzero(np.diff(book.holder[book.movable], prepend=-1))),
        coins=len(book.coins),
        gross_notional=float(gross.sum()),
        left_out=_left_out(exchange, parts),
        whole_exchange=exchange.is_whole,
        unbalanced_coins=int((parts.balance["net"] != 0).sum()),
        imbalance_notional=float(parts.balance["net_notional"].abs().sum()),
        position_breaks=exchange.position_breaks(),
        fills_beyond_position=parts.realized.beyond_position.fills,
        accounts_without_equity=parts.insolvent_count,
        stale_coins=int(parts.stale.sum()),
        stale_notional=float(gross[parts.stale].sum()),
        unknown_entry_prices=int(np.isnan(book.entry_price).sum()),
        cash_removed=float(exchange.users.removed[exchange.users.known].sum()),
        leverage_quantiles=_leverage_quantiles(book),
        notes=(),
        closed_out_accounts=len(close_outs),
        closed_out_notional=float(sum(each.notional or 0.0 for each in close_outs)),
        fills_without_victim=fills.without_victim,
        close_outs=close_outs,
    )
