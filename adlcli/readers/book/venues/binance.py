"""Binance futures: /fapi/v2 and v3, positionRisk and account.

positionAmt is signed and in coins. isolatedMargin holds the position's profit; isolatedWallet does not.
Version 3 names no margin mode: a position is isolated if it has isolated margin.
"""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="Binance",
    signatures=(("positionAmt",),),
    fields={"size": ("positionAmt",), "side": ("positionSide",)},
    equity_from="totalMarginBalance in /fapi/v3/account",
    harmless=("isAutoAddMargin",),
)
