"""ccxt: fetch_positions().

contracts is unsigned, beside side and contractSize. collateral belongs to one position, so it is no cross account's
equity. It holds profit, unless it equals initialMargin or the bare margin in the raw reply.
"""

from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="ccxt",
    signatures=(
        ("symbol", "contracts", "side", "info"),
        ("symbol", "contracts", "contractSize", "marginMode"),
        ("symbol", "contracts", "side", "collateral"),
    ),
    fields={"position_collateral": ("collateral",)},
    equity_from="the total of fetch_balance(), with unrealised profit. 'collateral' is only one position's",
    harmless=("hedged", "info"),
)
