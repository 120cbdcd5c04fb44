"""Hyperliquid: clearinghouseState. szi is signed and in coins; an isolated position's marginUsed holds its profit."""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="Hyperliquid",
    signatures=(("szi", "marginSummary.accountValue"),),
    fields={"equity": ("marginSummary.accountValue",), "margin_used": ("marginUsed",)},
    equity_from="marginSummary.accountValue",
)
