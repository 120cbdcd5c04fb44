"""OKX: /api/v5/account/positions.

pos counts contracts; it is signed where posSide is net. The reply lacks a contract's size, ctVal, but notionalUsd
gives it away. margin is an isolated position's, without profit.
"""

from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.json_text import Record


def _wallets(balance: Record) -> dict[str, object]:
    """In futures mode each currency margins its own contracts. That mode alone leaves adjEq empty."""
    details = balance.get("details")
    if balance.get("adjEq") != "" or "totalEq" not in balance or not isinstance(details, list):
        return {}
    return {str(each["ccy"]): each.get("eq") for each in details if isinstance(each, dict) and "ccy" in each}


VENUE = Venue(
    name="OKX",
    signatures=(("instId", "pos"),),
    fields={
        "coin": ("instId",),
        "contracts": ("pos",),
        "side": ("posSide",),
        "isolated_collateral": ("margin",),
        "initial_margin": ("imr",),
    },
    equity_from="totalEq in /api/v5/account/balance",
    harmless=("tradeId", "fee", "posCcy", "spotInUseCcy"),
    wallets=_wallets,
)
