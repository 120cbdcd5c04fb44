"""The venues that borrowed Binance's field names, such as BingX, with meanings of their own.

A reply with positionAmt and none of Binance's own fields is still one account's, at its own marks. No more is assumed.
"""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="an unnamed venue",
    signatures=(("positionAmt",),),
    fields={"size": ("positionAmt",), "side": ("positionSide",)},
    equity_from="the account's balance with its unrealised profit",
    harmless=("isAutoAddMargin",),
    inverse_symbols=r"-USD$",
)
