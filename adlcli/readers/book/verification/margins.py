"""A position's margin is about its value over its leverage, which checks its size and the currency of its margin."""

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.core.errors import InputError
from adlcli.readers.book.verification.figures import MOMENT_APART, Figures, money
from adlcli.tables.words import MARGIN_MODE_COLUMNS

_SAME_MARGIN = 0.05  # An initial margin may hold the fee for closing.
_ANOTHER_MARGIN = 4  # Open orders, funding and changes of leverage can move a margin by up to this factor.


def check_initial_margins(figures: Figures, is_size_confirmed: Flags) -> Flags:
    """Require each initial margin times its leverage to be the value. Return the rows whose size that confirms."""
    table, is_isolated = figures.table, figures.units.is_isolated
    confirmed = np.zeros(len(table), dtype=bool)
    if table.has("initial_margin", "leverage"):
        # Venues mean many things by this name, so it speaks against a size only where nothing speaks for it.
        margin = table.readable_numbers("initial_margin")
        confirmed |= _check_margins(figures, "initial_margin", margin, may_refuse=~is_size_confirmed)
    if table.has("margin_used", "leverage"):
        margin = np.where(is_isolated, np.nan, table.readable_numbers("margin_used"))
        may_refuse = ~is_size_confirmed | any(map(table.has, MARGIN_MODE_COLUMNS))
        confirmed |= _check_margins(figures, "margin_used", margin, may_refuse=may_refuse)
    return confirmed


def _check_margins(figures: Figures, column: str, margin: Floats, may_refuse: Flags) -> Flags:
    leverage = _chosen_leverage(figures)
    backed, rounding = margin * leverage, figures.amount_rounding(column) * leverage
    values = (figures.value, figures.value_at_entry)
    is_given = figures.is_open & (backed > 0)
    is_too_small = backed + rounding < np.fmin(*values) / _ANOTHER_MARGIN
    is_too_large = (backed - rounding > np.fmax(*values) * _ANOTHER_MARGIN) & ~figures.units.is_isolated  # or topped up

    def cause(row: int) -> str:
        return (
            f"is the margin of {money(backed[row])} at {leverage[row]:g}x, but {figures.position(row)} is worth "
            f"{money(figures.value[row])}"
        )

    may_refuse = may_refuse & ~_is_a_rate(backed) & ~figures.is_repeated_over_unit(margin)
    figures.refuse(is_given & may_refuse & (is_too_small | is_too_large), column, cause, figures.if_contracts)
    at_mark = np.isclose(backed, figures.value, rtol=_SAME_MARGIN, atol=0) & ~figures.rows.is_mark_from_value
    return is_given & (at_mark | np.isclose(backed, figures.value_at_entry, rtol=_SAME_MARGIN, atol=0))


def _is_a_rate(times_leverage: Floats) -> Flags:
    """A margin may be given as a share of the value, or in percent."""
    return np.isclose(times_leverage, 1, rtol=_SAME_MARGIN) | np.isclose(times_leverage, 100, rtol=_SAME_MARGIN)


def _chosen_leverage(figures: Figures) -> Floats:
    """A leverage that a trader chose is a whole number. Any other is likely the account's value over its equity."""
    return np.where(figures.leverage % 1 == 0, figures.leverage, np.nan)


def check_isolated_margins(figures: Figures, is_equity_confirmed: Flags) -> None:
    """Require an isolated position's margins to agree with each other, and to be enough to have opened it."""
    if figures.units.is_isolated.any():
        profit = figures.rows.size * (figures.mark - figures.rows.entry_price)
        profit = np.where(np.isnan(profit), figures.table.numbers("unrealized_pnl", required=False), profit)
        _require_margin_plus_profit(figures, profit)
        _require_enough_margin(figures, figures.units.is_isolated & ~is_equity_confirmed, profit)


def _require_margin_plus_profit(figures: Figures, profit: Floats) -> None:
    table = figures.table
    if not table.has("isolated_equity", "isolated_collateral"):
        return
    posted = table.numbers("isolated_collateral", required=False)
    rounding = figures.amount_rounding("isolated_equity") + figures.amount_rounding("isolated_collateral")
    is_off = np.abs(posted + profit - figures.equity) > rounding + MOMENT_APART * figures.value
    figures.refuse(
        figures.units.is_isolated & (posted != 0) & is_off,
        "isolated_collateral",
        lambda row: f"and a profit of {money(profit[row])} do not add up to the equity, {money(figures.equity[row])}",
        "Correct one of them",
    )


def _require_enough_margin(figures: Figures, is_in_doubt: Flags, profit: Floats) -> None:
    posted = figures.equity - profit
    needed = np.fmin(figures.value, figures.value_at_entry) / _chosen_leverage(figures)
    least = needed / _ANOTHER_MARGIN
    is_in_coins = (posted * figures.mark > least) & (posted * figures.mark < needed * _ANOTHER_MARGIN)
    is_wrong = is_in_doubt & (posted < least) & (is_in_coins | (figures.equity < least))
    if is_wrong.any():
        row, table = int(is_wrong.argmax()), figures.table
        raise InputError(
            f"{table.place(row)}: {figures.position(row)} needs about {money(needed[row])} of margin at "
            f"{figures.leverage[row]:g}x, but has {money(posted[row])}. Its margin may be in coins, as in spot margin "
            "or an inverse contract, or its size in contracts. Give margins in dollars and sizes in coins; if the "
            f"leverage is something else, pass {table.option('leverage', 'ignore')}."
        )
