"""Accounts in which each currency margins its own positions, as in Binance's single-asset mode."""

import re

import numpy as np
import polars as pl

from adlcli.core.text import counted, listed
from adlcli.tables.reader import table_of
from adlcli.tables.table import Table

WALLET_PREFIX = "wallet of "  # With a currency, it heads the column of an account's equity in that currency.
_CURRENCY = re.compile(r"(USD[A-Z0-9]?|BUSD)(?:[-_]SWAP|[-_]\d{6})?$")
_CURRENCY_COLUMNS = ("marginAsset", "ccy")


def split_by_wallet(tables: dict[str, Table]) -> dict[str, Table]:
    """Give each currency's positions an account of their own, where the reply has a wallet for each currency."""
    positions = tables["positions"]
    source = tables.get("accounts", positions)
    wallets = {
        header.removeprefix(WALLET_PREFIX): source.numbers(index, required=False)
        for index, header in enumerate(source.headers)
        if header.startswith(WALLET_PREFIX)
    }
    if not wallets or not source.has("equity"):
        return tables
    whole = source.numbers("equity")
    row_of = {name: row for row, name in enumerate(source.text("account"))}
    users, currencies = positions.text("account").to_list(), _currencies(positions)
    if not set(users) <= row_of.keys():
        return tables  # The lookup of accounts will name the one that is missing.
    rows = np.array([row_of[user] for user in users])
    has_wallets = ~np.isnan(np.array(list(wallets.values()))).all(axis=0)[rows]
    in_wallet = [wallets[each][row] if each in wallets else np.nan for each, row in zip(currencies, rows, strict=True)]
    equity = np.where(has_wallets, in_wallet, whole[rows])
    cause = "is margined in a currency whose balance the reply does not give. Save the whole reply."
    positions.refuse(np.isnan(equity), "coin", cause)
    if (equity == whole[rows]).all():
        return tables

    held = pl.DataFrame({"user": users, "currency": currencies, "equity": equity, "has_wallets": has_wallets})
    is_split = pl.col("has_wallets") & (pl.col("currency").n_unique().over("user") > 1)
    held = held.with_columns(account=pl.when(is_split).then(pl.format("{}:{}", "user", "currency")).otherwise("user"))
    accounts = table_of(held.select("account", "user", "equity").unique(maintain_order=True), source.name)
    accounts.notes.extend(source.notes)
    accounts.notes.append(
        f"{source.name}: each currency margins only its own positions, so equity is taken by currency, in "
        f"{counted(len(accounts), 'account')}."
    )
    positions.replace_column("account", held["account"])
    return tables | {"accounts": accounts}


def note_shared_currencies(positions: Table) -> None:
    """Say where one equity is taken to back positions in several currencies, which depends on the account's mode."""
    held = pl.DataFrame({"account": positions.text("account"), "currency": _currencies(positions)})
    mixed = held.filter(pl.col("currency") != "").unique().filter(pl.col("account").is_duplicated())
    if mixed.height:
        positions.notes.append(
            f"{positions.name}: positions in {listed(sorted(set(mixed['currency'])))} are taken to share their "
            "account's equity, as in multi-asset mode. Otherwise give each currency's positions their own account."
        )


def _currencies(positions: Table) -> list[str]:
    """Return the currency that margins each position: as the reply states it, or else as its symbol ends."""
    matches = map(_CURRENCY.search, positions.text("coin"))
    currencies = pl.Series([match[1] if match else "" for match in matches], dtype=pl.String)
    for column in filter(positions.has, _CURRENCY_COLUMNS):
        currencies = positions.text(column, required=False).fill_null(currencies)
    return currencies.to_list()
