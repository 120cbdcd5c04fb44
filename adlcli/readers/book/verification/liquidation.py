"""A liquidation price checks a position's side and its account's equity, and may prove that there is more equity."""

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.core.liquidation import EQUITY_SLACK, note_on_raised_equity, raised_equity
from adlcli.core.text import counted
from adlcli.readers.book.verification.figures import CORRECT_THE_SIDE, MOMENT_APART, Figures, money
from adlcli.tables.words import MARGIN_MODE_COLUMNS

COLUMN = "liquidation_price"
HIGHEST_MAINTENANCE_RATE = 0.5  # Venues' last tiers ask this much.
USUAL_MAINTENANCE_RATE = 0.2  # All but those tiers ask less.
_FIRST_TIER_MAINTENANCE_RATE = 0.05  # Most coins ask no more of an ordinary position.
_FEES = 0.003  # A venue may count this share of the value as fees due on liquidation.
_HIGHEST_USUAL_LEVERAGE = 125
# Few accounts hold their collateral elsewhere, whereas a contract's size inflates the proof of every holder.
_SHARE_THAT_SHOWS_A_CONTRACT = 0.8
_HOLDERS_THAT_SHOW_A_CONTRACT = 4


def _most_maintenance(figures: Figures, highest_rate: float) -> Floats:
    """Bound the maintenance margin of each row's account on liquidation. It is less than the initial margin."""
    rate = np.fmin(highest_rate, 1 / figures.leverage) + _FEES
    value = np.fmax(figures.value, figures.value_at_entry)
    growth = np.fmax(np.abs(figures.rows.size) * figures.liquidation_price - value, 0)
    return figures.sum_over_unit(rate * value) + rate * growth


def check_sides(figures: Figures, is_side_confirmed: Flags) -> None:
    """Require a long's liquidation price to be below the mark and a short's above, unless its equity is that low."""
    if np.isnan(figures.liquidation_price).all():
        return
    overshoot, equity = -figures.loss_to_liquidation, figures.equity
    is_past = (overshoot > figures.loss_rounding) & (equity > 0)
    has_too_much = equity + overshoot > _most_maintenance(figures, USUAL_MAINTENANCE_RATE)
    is_nearly_bankrupt = equity + overshoot <= _most_maintenance(figures, _FIRST_TIER_MAINTENANCE_RATE)
    fits_the_other_side = (overshoot > equity / 2) & (overshoot <= equity) & ~is_nearly_bankrupt & ~is_side_confirmed
    is_unsigned = figures.rows.may_lack_signs & ~is_side_confirmed & (overshoot > MOMENT_APART * figures.value)

    def cause(row: int) -> str:
        other = "short" if figures.rows.size[row] > 0 else "long"
        return (
            f"fits a {other} in row {figures.table.row_numbers[row]}, which was read as {figures.position(row)} with "
            f"{money(equity[row])} of equity"
        )

    figures.refuse(is_past & (has_too_much | fits_the_other_side | is_unsigned), COLUMN, cause, CORRECT_THE_SIDE)
    if is_past.any():
        figures.table.notes.append(
            f"Warning: the mark has passed the liquidation price of {counted(is_past.sum(), 'position')}, first in "
            f"{figures.table.place(int(is_past.argmax()))}. Check the side."
        )


def check_isolated_equity(figures: Figures) -> Flags:
    """Require isolated equity to be the loss up to liquidation plus a maintenance margin. Return where it is."""
    loss, equity = figures.loss_to_liquidation, figures.equity
    is_given = figures.units.is_isolated & (loss > 0)
    if not is_given.any():
        return is_given
    slack = figures.loss_rounding + EQUITY_SLACK * loss + _FEES * figures.value
    is_off = (equity < loss - slack) | (equity > loss + _most_maintenance(figures, HIGHEST_MAINTENANCE_RATE) + slack)

    def cause(row: int) -> str:
        return (
            f"is where {figures.position(row)} has lost {money(loss[row])}, which does not fit the "
            f"{money(equity[row])} of equity read for this isolated position"
        )

    fix = (
        "Name its margin with --column HEADER=isolated_equity, or HEADER=isolated_collateral if that leaves out "
        "profit, and give a contract_size if sizes count contracts"
    )
    figures.refuse(is_given & is_off, COLUMN, cause, fix)
    return is_given


def check_cross_equity(figures: Figures, is_size_confirmed: Flags) -> tuple[Floats, Flags]:
    """Return each account's equity, raised to what is proven, and the rows whose liquidation price agrees with it."""
    table, units = figures.table, figures.units
    is_cross, loss = figures.is_open & ~units.is_isolated, figures.loss_to_liquidation
    _note_longs_that_nothing_liquidates(figures, is_cross)
    is_given = is_cross & (loss > 0)
    if not is_given.any():
        return units.equity, is_given
    raised = raised_equity(
        units.equity,
        holder=units.of_row[is_cross],
        size=figures.rows.size[is_cross],
        mark=figures.mark[is_cross],
        liquidation_price=figures.liquidation_price[is_cross],
        max_leverage=np.where(figures.is_hedged, np.nan, table.readable_numbers("max_leverage"))[is_cross],
        rounding=figures.loss_rounding[is_cross],
    )
    is_raised = (raised > units.equity)[units.of_row]
    _refuse_proofs_from_doubtful_sizes(figures, is_given & ~is_size_confirmed, is_raised, raised[units.of_row])
    most = (loss + figures.loss_rounding) * (1 + EQUITY_SLACK) + _most_maintenance(figures, HIGHEST_MAINTENANCE_RATE)
    _refuse_conflicting_proofs(figures, is_given & is_raised, proven=raised[units.of_row], most=most)
    note = note_on_raised_equity(units.equity, raised, is_applied=table.options.raise_equity)
    if note:
        table.notes.append(note)
    agrees = is_given & (figures.equity <= most)
    _note_equity_beyond_liquidation(figures, is_given & (figures.sum_over_unit(agrees.astype(float)) == 0))
    if table.options.raise_equity:
        return raised, agrees
    return units.equity, agrees & ~is_raised


def _refuse_proofs_from_doubtful_sizes(figures: Figures, is_doubtful: Flags, is_raised: Flags, proven: Floats) -> None:
    """A size in contracts would prove equity that is not there, and the raised equity would then hide the misread."""
    coin, equity = figures.rows.coin, figures.equity
    is_proof = is_doubtful & is_raised & (figures.loss_to_liquidation > equity)
    holders, proofs = (np.bincount(coin, weights=rows)[coin] for rows in (is_doubtful, is_proof))
    is_whole_coin = (holders >= _HOLDERS_THAT_SHOW_A_CONTRACT) & (proofs > _SHARE_THAT_SHOWS_A_CONTRACT * holders)
    is_beyond_offer = (equity > 0) & (figures.value > _HIGHEST_USUAL_LEVERAGE * equity)

    def cause(row: int) -> str:
        return (
            f"would prove {money(proven[row])} of equity behind {figures.position(row)}, where {money(equity[row])} "
            "is stated, and no other figure confirms that size"
        )

    fix = f"{figures.if_contracts}. If the sizes are coins, add each position's notional to confirm them"
    figures.refuse(is_proof & (is_whole_coin | is_beyond_offer), COLUMN, cause, fix)


def _refuse_conflicting_proofs(figures: Figures, is_raised: Flags, *, proven: Floats, most: Floats) -> None:
    """An account's cross positions all give one equity. Without margin modes, a lower figure may be an isolated one."""
    if any(map(figures.table.has, MARGIN_MODE_COLUMNS)):
        figures.refuse(
            is_raised & (proven > most),
            COLUMN,
            lambda row: (
                f"allows {money(most[row])} of equity at most, but another of the account's would prove "
                f"{money(proven[row])}, and {money(figures.equity[row])} is stated"
            ),
            "Correct the one that is wrong",
        )


def _note_equity_beyond_liquidation(figures: Figures, is_beyond: Flags) -> None:
    """This is no contradiction, since a table may leave out positions, and equity may count what is no collateral."""
    if is_beyond.any():
        row, accounts = int(is_beyond.argmax()), figures.count_units(is_beyond)
        figures.table.notes.append(
            f"Warning: {counted(accounts, 'account')} would be liquidated with most of the equity left, first in "
            f"{figures.table.place(row)}: after losing {money(figures.loss_to_liquidation[row])} of "
            f"{money(figures.equity[row])}. Positions may be isolated or missing, or the equity not all collateral."
        )


def _note_longs_that_nothing_liquidates(figures: Figures, is_cross: Flags) -> None:
    """Hyperliquid gives no price for a long whose equity covers its whole value. A blank is no proof, so this warns."""
    venue = figures.rows.venue
    if venue is None or venue.name != "Hyperliquid" or not figures.table.has(COLUMN):
        return
    is_long_without_price = is_cross & (figures.rows.size > 0) & np.isnan(figures.liquidation_price)
    has_no_proof = figures.sum_over_unit((figures.loss_to_liquidation > 0).astype(float)) == 0
    is_doubtful = is_long_without_price & has_no_proof & (figures.equity < (1 - EQUITY_SLACK) * figures.value)
    if is_doubtful.any():
        row = int(is_doubtful.argmax())
        figures.table.notes.append(
            f"Warning: {counted(figures.count_units(is_doubtful), 'account')} may hold more equity than is stated, "
            f"first in {figures.table.place(row)}: {figures.position(row)} has no liquidation price, as if all its "
            f"{money(figures.value[row])} were covered. The stated {money(figures.equity[row])} is kept."
        )
