"""OKX: /api/v5/account/positions.

pos counts contracts; it is signed where posSide is net. The reply lacks a contract's size, ctVal, but notionalUsd
gives it away. margin is an isolated position's, without profit.
"""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="OKX",
    signatures=(("instId", "pos"),),
    fields={"coin": ("instId",), "contracts": ("pos",), "side": ("posSide",), "isolated_collateral": ("margin",)},
    equity_from="totalEq in /api/v5/account/balance",
    harmless=("tradeId", "fee", "posCcy", "spotInUseCcy"),
)
