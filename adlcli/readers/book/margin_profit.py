"""Whether a margin already holds its position's unrealised profit. Figures decide it before any name does."""

from contextlib import suppress

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.core.errors import InputError
from adlcli.readers.book.raw_replies import RawReply, raw_numbers, raw_replies
from adlcli.readers.book.rows import Rows, leverages, liquidation_prices
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

# A verdict is, for each row, whether its margin holds the profit.
HOLDS, LACKS, UNKNOWN = 1.0, 0.0, np.nan
_SAME_FIGURE = 1e-6
_CENT = 0.011
_OPENING_FEES = 0.0015  # A posted margin may hold, or have paid, this share of the value in fees.
_NEGLIGIBLE_PROFIT = 0.001  # Below this share of the margin, it does not matter whether the profit is in it.
_MAINTENANCE_OF_INITIAL = 0.75  # Maintenance margin is about half of the initial margin at most.
_USUAL_MAINTENANCE_RATE = 0.17
_RAW_WITHOUT_PROFIT = (
    *("margin", "marginSize", "positionBalance", "isolatedWallet", "isolatedMargin"),
    *("positionMargin", "positionMarginRv", "posMargin", "im"),
)
_RAW_WITH_PROFIT = ("marginUsed", "maintMargin", "margin_balance")


def account_margin_holds_profit(table: Table) -> bool:
    """Tell whether the column `margin` is in truth an equity. Refuse a `collateral` that may be either."""
    if table.is_declared("margin") or not table.has("unrealized_pnl"):
        return False
    profit = table.numbers("unrealized_pnl", required=False)
    has_profit = np.nan_to_num(profit) != 0
    if not has_profit.any():
        return False
    header = table.header("margin")
    total = table.numbers("initial_margin", required=False) + profit
    if np.isclose(table.numbers("margin", required=False), total, rtol=_SAME_FIGURE, atol=_CENT)[has_profit].all():
        table.notes.append(f"{table.name}: '{header}' is initial margin plus profit, so it is read as equity.")
        return True
    if plain(header).startswith("collateral"):
        raise InputError(
            f"{table.name}: '{header}' may or may not hold the profit in '{table.header('unrealized_pnl')}'. Pass "
            f"{table.option('margin', 'equity')} if it does, or {table.option('margin', 'margin')} if it does not."
        )
    return False


def verdict_of_figures(rows: Rows, margin: Floats) -> Floats:
    """Judge isolated margins by the liquidation price, or else by the margin that the leverage asked for at entry."""
    profit, leverage = rows.known_profit, leverages(rows.table)
    liquidation_price = liquidation_prices(rows.table, rows.mark)
    highest_rate = np.fmin(_USUAL_MAINTENANCE_RATE, _MAINTENANCE_OF_INITIAL / leverage)
    value_at_entry = np.abs(rows.size) * rows.entry_price

    def leaves_a_maintenance_margin(equity: Floats) -> Flags:
        left = equity - rows.size * (rows.mark - liquidation_price)
        value = np.abs(rows.size) * liquidation_price
        return (left > -_OPENING_FEES * value) & (left < highest_rate * value)

    def is_the_initial_margin(posted: Floats) -> Flags:
        return np.abs(posted - value_at_entry / leverage) <= _OPENING_FEES * value_at_entry

    return _first_known(
        _verdict(holds=leaves_a_maintenance_margin(margin), lacks=leaves_a_maintenance_margin(margin + profit)),
        _verdict(holds=is_the_initial_margin(margin - profit), lacks=is_the_initial_margin(margin)),
    )


def verdict_on_collateral(rows: Rows, collateral: Floats, is_needed: Flags) -> Floats:
    """Judge ccxt's collateral. By its manual that holds the profit, but many of its exchanges give the bare margin."""
    table, profit = rows.table, rows.known_profit
    replies = raw_replies(table) or [{} for _ in range(len(table))]
    initial = table.numbers("initial_margin", required=False)

    def is_raw(amounts: Floats, fields: tuple[str, ...]) -> Flags:
        return np.any([_are_same(amounts, raw_numbers(replies, field)) for field in fields], axis=0)

    is_binances = is_raw(collateral, ("isolatedMargin",)) & np.array(["isolatedWallet" in reply for reply in replies])
    verdict = _first_known(
        np.where(is_raw(collateral, _RAW_WITH_PROFIT) | is_binances, HOLDS, UNKNOWN),
        _verdict(holds=_are_same(collateral - profit, initial) | is_raw(collateral - profit, _RAW_WITHOUT_PROFIT)),
        verdict_of_figures(rows, collateral),
        _verdict(lacks=_are_same(collateral, initial) | is_raw(collateral, _RAW_WITHOUT_PROFIT)),
    )
    matters = is_needed & np.isnan(verdict) & (np.abs(profit) > _NEGLIGIBLE_PROFIT * np.abs(collateral))
    is_copied = np.zeros(len(table), dtype=bool)
    is_copied[matters] = [_is_copied(collateral[row], replies[row]) for row in np.flatnonzero(matters)]
    if is_copied.any():
        column = "position_collateral"
        with_profit, without = table.option(column, "isolated_equity"), table.option(column, "isolated_collateral")
        fix = f"Pass {with_profit} if it does, or {without} if it does not."
        table.refuse(is_copied, column, f"is the venue's own figure, which may or may not hold the profit. {fix}")
    return verdict


def _is_copied(amount: float, reply: RawReply) -> bool:
    for text in reply.values():
        with suppress(ValueError):
            if float(text) == amount:
                return True
    return False


def _are_same(one: Floats, other: Floats) -> Flags:
    return np.isclose(one, other, rtol=_SAME_FIGURE, atol=0)


def _verdict(*, holds: Flags | bool = False, lacks: Flags | bool = False) -> Floats:
    """Evidence that fits both readings, or neither, decides nothing."""
    return np.where(np.equal(holds, lacks), UNKNOWN, np.where(holds, HOLDS, LACKS))


def _first_known(first: Floats, *others: Floats) -> Floats:
    for other in others:
        first = np.where(np.isnan(first), other, first)
    return first
