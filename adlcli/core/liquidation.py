"""The equity that an account's liquidation prices prove it to have, wherever its collateral is kept.

A cross position is liquidated at the price at which its account's equity, with all other prices held, has fallen to the
account's maintenance margin. So today's equity is the loss on the way there plus the maintenance margin there:

    equity = size * (mark - liquidation price) + rate * |size| * liquidation price + the other positions' margin

A rate that is too low, or a position that is missing, only lowers the right side, which thus stays a lower bound.
"""

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.core.text import counted, dollars

# Equity and marks may be a moment apart, so a smaller shortfall than these two together proves nothing.
EQUITY_SLACK = 0.01  # as a share of the proven equity
NOTIONAL_SLACK = 0.001  # as a share of the account's gross notional
# Placeholders for a liquidation price are round numbers beyond these multiples of the mark.
_PLACEHOLDER_UP_TO, _PLACEHOLDER_FROM, _WHOLE_PLACEHOLDER_FROM = 0.005, 20, 1000
_PLACEHOLDER_ROUNDNESS = 2e-4


def is_liquidation_price(price: Floats, mark: Floats) -> Flags:
    """Tell real prices from what venues write for none: zero, one tick, or a huge number such as 1e8 or 999999."""
    with np.errstate(all="ignore"):
        unit = 10.0 ** np.floor(np.log10(price))
        is_round = np.abs(np.round(price / unit) * unit / price - 1) < _PLACEHOLDER_ROUNDNESS
        is_largest_integer = (price % 1 == 0) & (price > _WHOLE_PLACEHOLDER_FROM * mark)
    is_far = (price <= _PLACEHOLDER_UP_TO * mark) | (price > _PLACEHOLDER_FROM * mark)
    return (price > 0) & np.isfinite(price) & ~is_largest_integer & ~(is_round & is_far)


def raised_equity(
    equity: Floats,
    *,
    holder: Ints,
    size: Floats,
    mark: Floats,
    liquidation_price: Floats,
    max_leverage: Floats,
    rounding: Floats | float = 0.0,
) -> Floats:
    """Return each account's cross equity, raised where its liquidation prices prove clearly more than is stated.

    Args:
        equity: Per account, the stated dollars behind its cross positions, at these marks.
        holder: Per cross position, the index of its account. Isolated positions must be left out.
        size: Per position, in coins and positive for longs.
        mark: Per position, the price at which `equity` was stated.
        liquidation_price: Per position, NaN where there is none. One that the mark has passed proves nothing.
        max_leverage: Per position, the most that its market allows, whose initial margin is twice the lowest
            maintenance margin. Where it is NaN, the maintenance margin is taken as zero.
        rounding: Per position, the dollars by which rounded figures may overstate its loss up to liquidation.
    """
    with np.errstate(all="ignore"):
        rate = np.where(max_leverage >= 1, 0.5 / max_leverage, 0.0)
    notional = np.abs(size) * mark
    margin = sum_by(holder, rate * notional, len(equity))
    loss = size * (mark - liquidation_price)
    proven = loss + margin[holder] + rate * np.abs(size) * (liquidation_price - mark)
    slack = EQUITY_SLACK * proven + NOTIONAL_SLACK * sum_by(holder, notional, len(equity))[holder] + rounding
    proves_more = is_liquidation_price(liquidation_price, mark) & (loss > 0) & (proven - slack > equity[holder])

    # Of an account's proofs the surest is taken, since a dust position's rounded size overstates its own.
    rows = np.flatnonzero(proves_more)
    rows = rows[np.argsort((slack - proven)[rows], kind="stable")]
    accounts, first = np.unique(holder[rows], return_index=True)
    raised = equity.copy()
    raised[accounts] = proven[rows[first]]
    return raised


def note_on_raised_equity(stated: Floats, raised: Floats, *, is_applied: bool) -> str | None:
    """Say how many accounts have more equity than is stated, and whether it was raised. Return None if none has."""
    is_raised = raised > stated
    if not is_raised.any():
        return None
    accounts = counted(is_raised.sum(), "account")
    before, after = dollars(stated[is_raised].sum()), dollars(raised[is_raised].sum())
    if not is_applied:
        return (
            f"Warning: the liquidation prices of {accounts} prove {after} of equity, but the stated {before} is kept, "
            "since tables.raise_equity is false."
        )
    return (
        f"Raised the equity of {accounts} from {before} to the {after} that liquidation prices prove; the rest is "
        "likely held elsewhere, such as in spot. --set tables.raise_equity=false keeps the stated equity."
    )
