"""Bitget: /api/v2/mix/position/all-position, and its forms in versions 1 and 3.

total is unsigned and in coins, beside holdSide. marginSize is the position's margin, without profit.
"""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="Bitget",
    signatures=(("holdSide", "total"), ("posSide", "total", "marginCoin")),
    fields={
        "size": ("total",),
        "side": ("holdSide", "posSide"),
        "isolated_collateral": ("marginSize", "positionBalance", "margin"),
    },
    equity_from="usdtEquity in /api/v2/mix/account/accounts",
    inverse_symbols=r"USD(?:_[A-Z]MCBL|_CM|[HMUZ]\d\d)?$",
)
