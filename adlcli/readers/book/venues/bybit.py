"""Bybit: /v5/position/list.

size is unsigned and in coins, beside a side of Buy or Sell. tradeMode is 1 for an isolated position, whose margin
without profit is positionBalance. A unified account leaves that empty or zero, and has the margin in positionIM.
"""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="Bybit",
    signatures=(("positionIdx", "side", "size"), ("tradeMode", "side", "size", "avgPrice")),
    fields={
        "is_isolated": ("tradeMode",),
        "isolated_collateral": ("positionBalance",),
        "posted_margin": ("positionIM",),
    },
    equity_from="totalEquity in /v5/account/wallet-balance",
    harmless=("positionIdx",),
    inverse_symbols=r"USD(?:[FGHJKMNQUVXZ]\d\d)?$",
    caveat="A unified account reports tradeMode 0 even in isolated mode; there, add a column margin_mode.",
)
