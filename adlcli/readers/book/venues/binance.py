"""Binance futures: /fapi/v2 and v3, positionRisk and account.

positionAmt is signed and in coins. isolatedMargin holds the position's profit; isolatedWallet does not.
Version 3 names no margin mode: a position is isolated if it has isolated margin.
"""

from contextlib import suppress

from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.json_text import Record


def _wallets(account: Record) -> dict[str, object]:
    """In single-asset mode each asset margins its own contracts, and the totals count USDT alone."""
    assets = account.get("assets")
    if "totalMarginBalance" not in account or not isinstance(assets, list):
        return {}
    with suppress(KeyError, TypeError, ValueError):
        balances = {str(asset["asset"]): float(asset["marginBalance"]) for asset in assets}
        # Version 3 does not name the mode, which shows in a total that leaves another asset out.
        leaves_one_out = float(account["totalMarginBalance"]) == balances.get("USDT", 0) != sum(balances.values())
        is_multi_asset = account.get("multiAssetsMargin", not leaves_one_out)
        return {} if is_multi_asset else {asset["asset"]: asset["marginBalance"] for asset in assets}
    return {}


VENUE = Venue(
    name="Binance",
    signatures=(
        ("positionAmt", "isolatedWallet"),
        ("positionAmt", "marginType", "isolatedMargin"),
        ("positionAmt", "marginAsset"),
        ("positionAmt", "breakEvenPrice"),
        ("positionAmt", "maxNotional"),
        ("positionAmt", "maxNotionalValue"),
    ),
    fields={
        "size": ("positionAmt",),
        "side": ("positionSide",),
        "isolated_equity": ("isolatedMargin",),
        "isolated_collateral": ("isolatedWallet",),
        "initial_margin": ("positionInitialMargin",),
    },
    equity_from="totalMarginBalance in /fapi/v3/account",
    harmless=("isAutoAddMargin",),
    inverse_symbols=r"-USD$",
    wallets=_wallets,
)
