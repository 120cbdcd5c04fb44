"""ccxt: fetch_positions().

contracts is unsigned, beside side and contractSize. collateral belongs to one position, so it is no cross account's
equity. On some venues it holds the profit and on others not, so the other figures decide.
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
    equity_from=(
        "the venue's own figure with unrealised profit, under 'info' in fetch_balance(), whose 'total' leaves profit "
        "out on some venues, such as Bybit. 'collateral' is only one position's"
    ),
    harmless=("hedged", "info"),
)
