"""An account's mode, which says whether its perps have a balance of their own or share one with spot."""

from collections import defaultdict

import polars as pl

from adlcli.core.text import listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.schema import DEX_ABSTRACTION, ONE_BALANCE, PORTFOLIO_MARGIN, STANDARD, UNIFIED
from adlcli.tables.columns import plain

# The API's words and Reservoir's.
_SPELLINGS = {
    **dict.fromkeys(("standard", "default", "disabled", "manual"), STANDARD),
    **dict.fromkeys(("unified", "unifiedaccount"), UNIFIED),
    **dict.fromkeys(("portfolio", "portfoliomargin"), PORTFOLIO_MARGIN),
    "dexabstraction": DEX_ABSTRACTION,
}


def mode_named(text: object) -> str | None:
    """Return the mode as it is stored, or None if the text names none."""
    return _SPELLINGS.get(plain(text[:40])) if isinstance(text, str) else None


def with_modes_and_spot_balances(accounts: pl.DataFrame, collection: Collection) -> pl.DataFrame:
    """Complete the account values with the modes that came apart from them, and with the spot balances.

    The perp state of an account with one balance shows only the part that its positions hold. The spot state shows the
    whole, unrealised profit included, so it replaces the account value and is not added to it.
    """
    named = {*collection.modes, *collection.spot_balances}
    if named:
        strangers = sorted(named - set(accounts.filter(pl.col("user").is_in(named))["user"]))
        what = f"Users with a mode or a spot balance, but no account value ({listed(strangers, 3)})"
        collection.count("snapshot_accounts", what, len(strangers))
    if collection.modes:
        stated = pl.col("user").replace_strict(collection.modes, default=None, return_dtype=pl.String)
        accounts = accounts.with_columns(pl.col("account_mode").fill_null(stated))
    if not collection.states:
        return accounts
    has_one_balance = pl.col("account_mode").is_in(ONE_BALANCE)
    rows = accounts.join(_balances_of_states(collection), ["user", "time"], how="left", maintain_order="left")
    balance, value = pl.col("balance"), pl.col("account_value")
    counted = {
        "Unified and portfolio-margin accounts valued at their USDC balance in spot": (
            has_one_balance & balance.is_not_null()
        ),
        "Unified and portfolio-margin accounts that came without a spot balance, whose equity may be far too low": (
            has_one_balance & balance.is_null() & pl.col("is_state")
        ),
        "Portfolio-margin accounts, whose value may lack their collateral in other tokens": (
            (pl.col("account_mode") == PORTFOLIO_MARGIN) & pl.col("is_state")
        ),
        "Spot balances left out, since no userAbstraction reply says that their account is unified": (
            pl.col("account_mode").is_null() & (balance > 0)
        ),
    }
    for what, chosen in counted.items():
        collection.count("snapshot_accounts", what, rows.filter(chosen)["user"].n_unique())
    whole_value = pl.when(has_one_balance).then(pl.max_horizontal(value, balance)).otherwise(value)
    return rows.with_columns(account_value=whole_value).select(accounts.columns)


def _balances_of_states(collection: Collection) -> pl.DataFrame:
    """Pair each state with a spot balance, which has no time: in the order read, or a lone one with the newest."""
    times: dict[str, list[int]] = defaultdict(list)
    for user, time in dict.fromkeys(collection.current_states):
        times[user].append(time)
    rows: list[tuple[str, int, float | None, bool]] = []
    for user, own_times in times.items():
        balances = collection.spot_balances.get(user, [])
        if len(balances) == len(own_times):
            paired = dict(zip(own_times, balances, strict=True))
        else:
            paired = {max(own_times): balances[0]} if len(set(balances)) == 1 else {}
        rows += [(user, time, paired.get(time), True) for time in own_times]
    schema = {"user": pl.String, "time": pl.Int64, "balance": pl.Float64, "is_state": pl.Boolean}
    return pl.DataFrame(rows, schema=schema, orient="row")
