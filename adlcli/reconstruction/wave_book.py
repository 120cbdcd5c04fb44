"""The exchange's state just before a wave, as a book with the wave's realized allocation and its coverage."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.arrays import Flags, Floats, Ints, sum_by
from adlcli.book.model import Book
from adlcli.config import ReconstructConfig
from adlcli.reconstruction.coverage import Coverage, LeftOut
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.prices import SOURCES, Prices
from adlcli.reconstruction.waves import Wave
from adlcli.sources.schema import size_tolerance


@dataclass(frozen=True, eq=False)
class WaveBook:
    book: Book
    price_details: pl.DataFrame  # per coin of the book: price_source, price_age_seconds
    balance: pl.DataFrame  # per coin: longs against shorts, insolvent accounts included
    coverage: Coverage


@dataclass(frozen=True, eq=False)
class _Accounts:
    """The margin units that hold a position: cross accounts by user, then isolated positions."""

    slot: Ints  # per position, ordered by account
    holder: Ints
    user: Ints  # per account
    equity: Floats
    cross_count: int


def _wave_prices(exchange: Exchange, wave: Wave, adl: pl.DataFrame, coin: Ints) -> Prices:
    size, price = pl.col("size").abs(), pl.col("price")
    mean = (
        pl.when((price.n_unique() == 1) | (size.sum() == 0)).then(price.first()).otherwise(price.dot(size) / size.sum())
    )
    executed = adl.with_columns(coin=coin).group_by("coin").agg(price=mean)
    return exchange.prices.at(wave.time_ms, executed["coin"].to_numpy(), executed["price"].to_numpy())


def _accounts(exchange: Exchange, held: Ints, value: Floats, coin_kept: Flags) -> _Accounts:
    slots, users = exchange.slots, exchange.users
    user, isolated, kept = slots.user[held], slots.isolated[held], coin_kept[slots.coin[held]]
    counted = ~isolated & (kept | ~users.by_margin[user])
    cross_equity = exchange.cross_cash(coin_kept) + sum_by(user, value * counted, len(users.cash))
    cross, alone = np.flatnonzero(kept & ~isolated), np.flatnonzero(kept & isolated)
    first = np.diff(user[cross], prepend=-1) != 0
    cross_users = user[cross][first]
    return _Accounts(
        slot=held[np.concatenate([cross, alone])],
        holder=np.concatenate([np.cumsum(first) - 1, len(cross_users) + np.arange(len(alone))]),
        user=np.concatenate([cross_users, user[alone]]),
        # The exchange counts in millionths of a dollar; anything less is the rounding of raw cash.
        equity=np.round(np.concatenate([cross_equity[cross_users], slots.cash[held[alone]] + value[alone]]), 8),
        cross_count=len(cross_users),
    )


@dataclass(frozen=True, eq=False)
class _Realized:
    """Per slot with ADL fills."""

    slot: Ints
    closed: Floats
    retained_fills: int
    left_out: list[LeftOut]


def _realized(
    exchange: Exchange, fill_slot: Ints, sizes: Floats, price: Floats, in_book: Flags, counts: tuple[int, int]
) -> _Realized:
    """`counts` are the accounts without a baseline and without equity, whether or not they had ADL fills."""
    slots = exchange.slots
    slot, of_fill, fills = np.unique(fill_slot, return_inverse=True, return_counts=True)
    raw, coin, held = sum_by(of_fill, -sizes, len(slot)), slots.coin[slot], slots.size[slot]
    no_baseline = ~exchange.has_baseline(slot)
    no_equity = ~no_baseline & ~in_book[slot] & (held != 0)
    within = np.where(in_book[slot] & (raw * held > 0), np.sign(raw) * np.minimum(np.abs(raw), np.abs(held)), 0.0)
    beyond = ~no_baseline & ~no_equity & (np.abs(raw - within) > size_tolerance(raw))
    # A target has one sign per coin.
    side = np.where(sum_by(coin, within, len(price)) > 0, 1.0, -1.0)
    other_side = within * side[coin] < 0

    def left(reason: str, which: Flags, amount: Floats, accounts: int | None = None) -> LeftOut:
        notional = float(np.abs(amount * price[coin])[which].sum())
        return LeftOut(reason, int(which.sum()) if accounts is None else accounts, int(fills[which].sum()), notional)

    closed = np.where(other_side, 0.0, within)
    left_out = [
        left("no snapshot", no_baseline, raw, counts[0]),
        left("no equity", no_equity, raw, counts[1]),
        left("beyond the rebuilt position", beyond, raw - within),
        left("lesser side of a coin closed both ways", other_side, within),
    ]
    return _Realized(slot, closed, int(fills[closed != 0].sum()), left_out)


def _balance(coins: pl.Series, coin: Ints, size: Floats, price: Floats) -> pl.DataFrame:
    longs, shorts = (sum_by(coin, np.maximum(side * size, 0), len(coins)) for side in (1, -1))
    net = np.where(np.abs(longs - shorts) > 1e-8 + 1e-10 * longs, longs - shorts, 0.0)
    table = pl.DataFrame({"coin": coins, "longs": longs, "shorts": shorts, "net": net, "net_notional": net * price})
    return table.filter(longs + shorts > 0)


def _lot_sizes(lots: pl.DataFrame, coins: pl.Series) -> Floats:
    return np.array(
        coins.replace_strict(lots["coin"], lots["lot_size"], default=None, return_dtype=pl.Float64).to_numpy()
    )


def wave_book(
    exchange: Exchange, wave: Wave, adl: pl.DataFrame, lots: pl.DataFrame, config: ReconstructConfig, simulated: bool
) -> WaveBook:
    """`exchange` stands just before the wave, and `adl` holds the wave's fills. The coverage has no notes yet."""
    slots, fill_slot = exchange.slots, exchange.slots_of_fills(adl["row"].to_numpy())
    prices = _wave_prices(exchange, wave, adl, slots.coin[fill_slot])
    price, every_coin = prices.price, len(exchange.coin_names)
    open_slots = np.flatnonzero(slots.size != 0)
    priced = exchange.has_baseline(open_slots) & np.isfinite(price[slots.coin[open_slots]])
    held, unknown = open_slots[priced], open_slots[~priced]
    held_coin, held_size = slots.coin[held], slots.size[held]
    value = held_size * price[held_coin]
    gross = sum_by(held_coin, np.abs(value), every_coin)
    small = (gross > 0) & (gross <= config.min_coin_gross_usd) & (prices.source != SOURCES.index("adl"))
    accounts = _accounts(exchange, held, value, ~small)

    solvent = accounts.equity > 0
    kept = solvent[accounts.holder]
    slot, user = accounts.slot[kept], accounts.user[solvent]
    position_of = np.full(len(slots.size), -1, np.int32)
    position_of[slot] = np.arange(len(slot))
    absent = (
        len(np.unique(slots.user[np.concatenate([unknown, fill_slot[~exchange.has_baseline(fill_slot)]])])),
        int((~solvent).sum()),
    )
    realized = _realized(exchange, fill_slot, adl["size"].to_numpy(), price, position_of >= 0, absent)
    closing = realized.closed != 0
    closed = np.zeros(len(slot))
    closed[position_of[realized.slot[closing]]] = realized.closed[closing]

    slot_coin, size = slots.coin[slot], slots.size[slot]
    listed = np.bincount(slot_coin, minlength=every_coin) > 0
    coins, coin = exchange.coin_names.filter(listed), (np.cumsum(listed) - 1)[slot_coin]
    users, cross_count = exchange.user_names.gather(user), int(solvent[: accounts.cross_count].sum())
    isolated_names = users[cross_count:] + ":" + coins.gather(coin[len(slot) - (len(user) - cross_count) :])
    book = Book(
        accounts=pl.concat([users[:cross_count], isolated_names]),
        users=users,
        equity=accounts.equity[solvent],
        holder=(np.cumsum(solvent) - 1)[accounts.holder[kept]],
        coin=coin,
        size=size,
        entry_price=slots.entry[slot],
        coins=tuple(coins),
        price=price[listed],
        target=sum_by(coin, closed, len(coins)),
        lot_size=_lot_sizes(lots, coins),
        realized=closed,
        simulated=simulated,
    )
    balance = _balance(exchange.coin_names, held_coin, held_size, price)
    stale = prices.age_seconds[listed] > config.stale_after_seconds
    book_gross = book.sum_by_coin(np.abs(book.notional))
    in_small_coins = LeftOut("positions in small coins", len(np.unique(slots.user[held[small[held_coin]]])), 0, 0.0)
    holding = np.count_nonzero(exchange.users.known[slots.user[held][np.diff(slots.user[held], prepend=-1) != 0]])
    flat = LeftOut("no open position", int(np.count_nonzero(exchange.users.known) - holding), 0, 0.0)
    quantiles = np.quantile(book.gross_leverage, [0.5, 0.9, 0.99]).tolist() if len(user) else []
    coverage = Coverage(
        wave=wave.wave,
        time=wave.time,
        time_ms=wave.time_ms,
        block=wave.block,
        raw_fills=wave.fills,
        raw_users=wave.users,
        raw_coins=wave.coins,
        raw_notional=wave.notional,
        retained_fills=realized.retained_fills,
        retained_users=len(np.unique(slots.user[realized.slot[closing]])),
        retained_coins=int(np.count_nonzero(book.target)),
        retained_notional=book.target_notional,
        accounts=len(user),
        isolated_accounts=len(user) - cross_count,
        movable_accounts=int(np.count_nonzero(np.diff(book.holder[book.movable], prepend=-1))),
        coins=len(coins),
        gross_notional=float(book_gross.sum()),
        left_out=tuple(
            entry for entry in (*realized.left_out, in_small_coins, flat) if entry.accounts or entry.adl_fills
        ),
        whole_exchange=exchange.is_whole,
        unbalanced_coins=int((balance["net"] != 0).sum()),
        imbalance_notional=float(balance["net_notional"].abs().sum()),
        position_breaks=int(
            slots.breaks[(broken := np.flatnonzero(slots.breaks != 0))[exchange.has_baseline(broken)]].sum()
        ),
        fills_beyond_position=realized.left_out[2].adl_fills,
        accounts_without_equity=absent[1],
        stale_coins=int(stale.sum()),
        stale_notional=float(book_gross[stale].sum()),
        unknown_entry_prices=int(np.isnan(book.entry_price).sum()),
        cash_removed=float(exchange.users.removed @ exchange.users.known),
        leverage_quantiles=dict(zip(("0.5", "0.9", "0.99"), quantiles, strict=False)),
        notes=(),
    )
    details = {
        "price_source": pl.Series(SOURCES).gather(prices.source[listed]),
        "price_age_seconds": prices.age_seconds[listed],
    }
    return WaveBook(book, pl.DataFrame(details), balance, coverage)
