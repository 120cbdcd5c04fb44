"""The accounts without equity of a wave's stored book.

They have a file of their own, so that the book's tables hold just the solvent accounts for any program that reads them.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.book import BankruptAccounts, Book
from adlcli.core.config import TablesConfig
from adlcli.tables.reader import only_table, read_one_file, tables_in

BANKRUPT_FILE = "bankrupt.parquet"


def bankrupt_table(aside: BankruptAccounts, coins: tuple[str, ...]) -> pl.DataFrame:
    """Make one flat table, with a row for each position."""
    columns = {
        "account": aside.accounts.gather(aside.holder),
        "user": aside.users.gather(aside.holder),
        "equity": aside.equity[aside.holder],
        "coin": pl.Series(coins, dtype=pl.String).gather(aside.coin),
        "size": aside.size,
        "entry_price": aside.entry_price,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def with_stored_bankrupt(book: Book, folder: Path) -> Book:
    """Keep aside the accounts in the folder's file, if it has one."""
    path = folder / BANKRUPT_FILE
    if not path.is_file():
        return book
    if book.bankrupt is not None:  # Someone has edited the tables, and those decide.
        return replace(book, notes=(*book.notes, f"Did not read {path}, as the book has bankrupt accounts of its own."))
    table = only_table(read_one_file(path, lambda member: tables_in(member, TablesConfig(), ())), str(path))
    accounts, coins, equity = table.text("account"), table.text("coin"), table.numbers("equity")
    table.refuse(~coins.is_in(book.coins), "coin", f"is not in the book. Add it, or delete {path.name}.")
    table.refuse(equity > 0, "equity", "is above zero. Move the account to the book's tables.")
    holder = accounts.rle_id().to_numpy().astype(np.int64)
    _, first = np.unique(holder, return_index=True)
    aside = BankruptAccounts(
        accounts=accounts.gather(first),
        users=table.text("user").gather(first),
        equity=equity[first],
        holder=holder,
        coin=coins.cast(pl.Enum(book.coins)).to_physical().to_numpy().astype(np.int64),
        size=table.numbers("size"),
        entry_price=table.numbers("entry_price", required=False),
    )
    return replace(book, bankrupt=aside)
