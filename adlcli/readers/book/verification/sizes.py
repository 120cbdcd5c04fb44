"""A position's value and its profit check the unit and the sign of its size. Each check returns what it confirms."""

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.text import counted
from adlcli.readers.book.verification.figures import CORRECT_THE_SIDE, MOMENT_APART, Figures, money
from adlcli.tables.columns import plain

_SAME_PROFIT = 0.02  # Within this share of a profit, another figure is that profit.
_NEAR_PROFIT = 1.5  # A profit within this factor of the expected one confirms the size's unit.
_SMALL_PART = 1 / 8
_ROUND_SIZES = np.array([1, 2, 2.5, 5, 10])  # A contract holds one of these times a power of ten.
_CLEAR_MOVE = 0.02  # After a move of this share since entry, no delay makes a profit look like another position's.
_ROWS_THAT_SHOW_A_CONTRACT = 3
_FARTHEST_ENTRY = 1.9  # An entry price that is not given may be this factor from the mark.
_TELLING = 0.5  # A figure confirms nothing if rounding can hide more than this share of it.


def check_values(figures: Figures) -> Flags:
    """Require each notional to be the size times the mark, or times the entry price as some venues give it."""
    table, rows = figures.table, figures.rows
    signed = table.numbers("notional", required=False)
    is_given = figures.is_open & (np.abs(signed) > 0)
    if not is_given.any():
        return is_given
    figures.refuse(
        is_given & (signed < 0) & (rows.size > 0),
        "notional",
        lambda row: f"is negative, as for a short, but the row was read as {figures.position(row)}",
        CORRECT_THE_SIDE,
    )
    stated, at_entry = np.abs(signed), _values_at_entry(figures)
    miss = np.fmin(np.abs(stated - figures.value), np.abs(stated - at_entry))
    of_prices = np.fmax(figures.mark_rounding, figures.entry_rounding) * np.abs(rows.size)
    rounding = figures.amount_rounding("notional") + figures.size_rounding * figures.value + of_prices
    beyond_rounding = np.where(is_given, miss - rounding, 0.0)
    is_slightly_off = (beyond_rounding > 0) & (beyond_rounding <= MOMENT_APART * figures.value)
    is_off = beyond_rounding > figures.allowed_drift(is_slightly_off)
    figures.refuse(
        is_off & ~_may_be_at_an_unknown_entry(figures, stated, at_entry),
        "notional",
        lambda row: f"is not the size times the price: {figures.position(row)} is worth {money(figures.value[row])}",
        figures.if_contracts,
    )
    return is_given & ~is_off & ~rows.is_mark_from_value & (rounding < _TELLING * figures.value)


def _values_at_entry(figures: Figures) -> Floats:
    """Without an entry price, the value at entry is today's less the profit."""
    profit = figures.table.numbers("unrealized_pnl", required=False)
    from_profit = figures.value - np.sign(figures.rows.size) * profit
    return np.where(np.isnan(figures.value_at_entry), from_profit, figures.value_at_entry)


def _may_be_at_an_unknown_entry(figures: Figures, stated: Floats, at_entry: Floats) -> Flags:
    """Bybit's positionValue is at the entry price, so without that price it can only be judged roughly."""
    is_near = (stated < _FARTHEST_ENTRY * figures.value) & (figures.value < _FARTHEST_ENTRY * stated)
    return is_near & np.isnan(at_entry) & plain(figures.table.header("notional")).startswith("positionvalue")


def check_profits(figures: Figures, is_size_confirmed: Flags) -> Flags:
    """Require each profit to be the size times the move since entry, however small that move is."""
    rows = figures.rows
    stated = figures.table.numbers("unrealized_pnl", required=False)
    expected = rows.size * (figures.mark - rows.entry_price)
    is_given = figures.is_open & (np.abs(stated) > 0) & ~np.isnan(expected) & ~rows.is_mark_from_profit
    if not is_given.any():
        return is_given
    is_given &= ~_is_the_accounts_profit(figures, stated, expected)
    of_prices = (figures.mark_rounding + figures.entry_rounding) * np.abs(rows.size)
    rounding = figures.amount_rounding("unrealized_pnl") + figures.size_rounding * np.abs(expected) + of_prices
    beyond_rounding = np.where(is_given, np.abs(stated - expected) - rounding, 0.0)
    is_off, is_telling = beyond_rounding > 0, is_given & (rounding < _TELLING * np.abs(expected))
    with np.errstate(all="ignore"):
        ratio = stated / expected

    # A small miss is a fee or another moment's mark, unless it is what a wrong side or size would give. Among many
    # small misses some look like that by chance, so they must outnumber the others, or fill a whole coin.
    is_opposite = is_off & (np.abs(stated + expected) <= rounding + _SAME_PROFIT * np.abs(expected))
    is_scaled = is_off & ~is_size_confirmed & _is_a_contracts_ratio(ratio)
    is_slightly_off = is_off & ~is_opposite & ~is_scaled & (beyond_rounding <= MOMENT_APART * figures.value)
    is_wrong = beyond_rounding > figures.allowed_drift(is_slightly_off)
    is_wrong |= (is_opposite | is_scaled) & (np.abs(expected) > _CLEAR_MOVE * figures.value)
    is_wrong |= _fills_its_coin(rows.coin, is_opposite | is_scaled, is_telling)
    if (is_opposite | is_scaled).sum() > is_slightly_off.sum():
        is_wrong |= is_opposite | is_scaled
    _refuse_profits(figures, expected, is_wrong=is_wrong, is_opposite=is_opposite)
    _note_small_misses(figures, is_off, beyond_rounding)
    return is_telling & (ratio > 1 / _NEAR_PROFIT) & (ratio < _NEAR_PROFIT)


def _is_the_accounts_profit(figures: Figures, stated: Floats, expected: Floats) -> Flags:
    """A flat table may repeat an account's whole profit on each of its rows."""
    is_the_total = np.isclose(stated, figures.sum_over_unit(np.nan_to_num(expected)), rtol=_SAME_PROFIT)
    return figures.is_repeated_over_unit(stated) & is_the_total


def _is_a_contracts_ratio(ratio: Floats) -> Flags:
    """Tell where a profit is a round multiple of the expected one, or so small a part of it that no delay explains."""
    with np.errstate(all="ignore"):
        leading = np.abs(ratio) / 10 ** np.floor(np.log10(np.abs(ratio)))
    is_round = np.isclose(leading[:, None], _ROUND_SIZES, rtol=_SAME_PROFIT).any(axis=1)
    is_far = (ratio > _NEAR_PROFIT) | (np.abs(ratio) < 1 / _NEAR_PROFIT)
    return (is_round & is_far & (ratio > 0)) | (np.abs(ratio) < _SMALL_PART)


def _fills_its_coin(coin: Ints, is_suspect: Flags, is_telling: Flags) -> Flags:
    """A contract's size scales every row of its coin, which chance does not do to several rows."""
    is_whole_coin = is_suspect & ~np.isin(coin, coin[is_telling & ~is_suspect])
    return is_whole_coin & (np.bincount(coin, weights=is_suspect)[coin] >= _ROWS_THAT_SHOW_A_CONTRACT)


def _refuse_profits(figures: Figures, expected: Floats, *, is_wrong: Flags, is_opposite: Flags) -> None:
    def figures_of(row: int) -> str:
        entry_price = figures.rows.entry_price[row]
        return f"{figures.position(row)}, entered at {entry_price:,.10g}, has made {money(expected[row])}"

    figures.refuse(
        is_wrong & is_opposite,
        "unrealized_pnl",
        lambda row: f"is the profit of the opposite side: {figures_of(row)}",
        CORRECT_THE_SIDE,
    )
    figures.refuse(
        is_wrong,
        "unrealized_pnl",
        lambda row: f"is far from the size times the move since entry: {figures_of(row)}",
        figures.if_contracts,
    )


def _note_small_misses(figures: Figures, is_off: Flags, beyond_rounding: Floats) -> None:
    if is_off.any():
        table, worst = figures.table, (beyond_rounding[is_off] / figures.value[is_off]).max()
        table.notes.append(
            f"{table.name}: '{table.header('unrealized_pnl')}' misses the profit of "
            f"{counted(is_off.sum(), 'position')} by up to {100 * worst:.2g}% of the value, as fees or a mark of "
            "another moment would."
        )
