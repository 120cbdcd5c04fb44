"""The accounts that a wave closes out: which positions they hold, and what they are worth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.reconstruction.coverage import CloseOut
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.margin_units import EQUITY_DECIMALS
from adlcli.reconstruction.rolling import NEVER


@dataclass(frozen=True, eq=False)
class Victims:
    """The accounts that one wave closes out."""

    close_outs: tuple[CloseOut, ...]
    holds: Flags  # per slot: the position belongs to one of them


@dataclass(frozen=True, eq=False)
class _Valuation:
    """The two prices at which a victim is valued, for each coin of the exchange."""

    adl_price: Floats
    mark: Floats  # NaN for a deleveraged coin whose fills give no mark


def bankrupt_accounts(exchange: Exchange, victims: pl.DataFrame, adl: pl.DataFrame, price: Floats) -> Victims:
    """Value the wave's rows of `close_outs.victims`. A cross victim loses all its cross positions."""
    valuation = _Valuation(adl_price=price, mark=_marks(exchange, adl, price))
    holds, close_outs = np.zeros(len(exchange.slots.size), dtype=bool), []
    for (user,), named in _with_modes(exchange, victims).group_by("user", maintain_order=True):
        for coin, slot, stated in named.filter("is_isolated").select("coin", "slot", "mode_stated").iter_rows():
            worth = _isolated_worth(exchange, slot, valuation)
            close_outs.append(CloseOut(account=f"{user}:{coin}", user=user, isolated=True, mode_stated=stated, **worth))
            if slot != NEVER:
                holds[slot] = True
        cross = named.filter(~pl.col("is_isolated"))
        if cross.height:
            slots = _cross_slots(exchange, user, named)
            worth = _cross_worth(exchange, slots, valuation)
            stated = cross["mode_stated"].any()
            close_outs.append(CloseOut(account=user, user=user, isolated=False, mode_stated=stated, **worth))
            holds[slots] = True
    return Victims(close_outs=tuple(close_outs), holds=holds)


def _marks(exchange: Exchange, adl: pl.DataFrame, price: Floats) -> Floats:
    mark = price.copy()
    given = adl.group_by("coin").agg(pl.col("liquidation_mark_px").drop_nulls().first())
    mark[exchange.coin_codes(given)] = given["liquidation_mark_px"].to_numpy()
    return mark


def _with_modes(exchange: Exchange, victims: pl.DataFrame) -> pl.DataFrame:
    """The margin mode is the one that the victim's leg states, else the one known so far."""
    slot = exchange.slots_of(victims)
    known_isolated = pl.Series((slot != NEVER) & exchange.slots.isolated[slot])
    return victims.with_columns(
        slot=slot,
        is_isolated=pl.col("isolated").fill_null(known_isolated),
        mode_stated=pl.col("isolated").is_not_null() | known_isolated,
    )


def _cross_slots(exchange: Exchange, user: str, named: pl.DataFrame) -> Ints:
    own = exchange.slots_of_user(user)
    stated_isolated = np.isin(own, named.filter("is_isolated")["slot"].to_numpy())
    is_named = np.isin(own, named["slot"].to_numpy())
    return own[~stated_isolated & (is_named | ~exchange.slots.isolated[own])]


def _worth(exchange: Exchange, slots: Ints, cash: float, valuation: _Valuation) -> dict[str, Any]:
    """Compute the figures of a `CloseOut`. Those that cannot be known are left out."""
    held = slots[(exchange.slots.size[slots] != 0) & exchange.has_baseline(slots)]
    if not len(held):
        return {}
    size, coin = exchange.slots.size[held], exchange.slots.coin[held]
    figures = {
        "notional": np.abs(size) @ valuation.adl_price[coin],
        "equity_at_adl_prices": cash + size @ valuation.adl_price[coin],
        "equity_at_marks": cash + size @ valuation.mark[coin],
    }
    return {name: round(float(figure), EQUITY_DECIMALS) for name, figure in figures.items() if np.isfinite(figure)}


def _isolated_worth(exchange: Exchange, slot: int, valuation: _Valuation) -> dict[str, Any]:
    if slot == NEVER:
        return {}
    margin_known = exchange.slots.isolated[slot]  # else it was opened after the snapshot
    return _worth(exchange, np.array([slot]), exchange.slots.cash[slot] if margin_known else np.nan, valuation)


def _cross_worth(exchange: Exchange, slots: Ints, valuation: _Valuation) -> dict[str, Any]:
    if not len(slots):
        return {}
    state, user = exchange.slots, exchange.slots.user[slots[0]]
    with_own_cash = slots[state.isolated[slots] | exchange.users.by_margin[user]]
    # Positions that this wave shows to be isolated have cost the cross account their loss.
    own = np.arange(exchange.users.first_slot[user], exchange.users.first_slot[user + 1])
    split_off = np.setdiff1d(own[~state.isolated[own] & (state.size[own] != 0)], slots)
    cash = exchange.users.cash[user] + state.cash[with_own_cash].sum()
    if not exchange.users.by_margin[user]:
        cash += state.size[split_off] @ valuation.adl_price[state.coin[split_off]]
    return _worth(exchange, slots, cash, valuation)
