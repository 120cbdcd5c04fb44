"""A book that adl writes reads back as it was, and a spreadsheet runs none of its text."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest

import adlcli
from adlcli.readers.book.files import book_frames
from adlcli.tables.writer import table_bytes

COINS = ["=1+1", "@107", "-X", "'=Y", "COIN", "WEIGHT", "007", "a,b"]
FLAT = {"account": ["a", "b"], "coin": "S", "size": [-4, 2], "price": 150, "equity": [900, 50]}


def written_and_read(book, suffix):
    Path("book").mkdir()
    for name, frame in book_frames(book).items():
        Path("book", name + suffix).write_bytes(table_bytes(frame, suffix))
    return adlcli.read_book("book")


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_names_that_look_like_formulas_or_headers(suffix):
    covariance, returns = np.diag(np.linspace(0.3, 1, len(COINS))), np.eye(len(COINS)) / 10
    positions = {"account": [f"+{coin}" for coin in COINS], "coin": COINS, "size": -1, "price": 10, "equity": 5}
    book = written_and_read(adlcli.make_book(positions, covariance=covariance, scenarios=returns), suffix)
    assert (list(book.coins), book.accounts.to_list()) == (COINS, positions["account"])
    assert (book.covariance == covariance).all()
    assert (book.scenarios.returns == returns).all()
    for path in Path("book").glob("*.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-1.0"}


def test_margin_rates_and_accounts_without_equity_are_kept():
    book = written_and_read(adlcli.make_book(FLAT | {"equity": [900, -50], "maintenance_margin": 0.02}), ".csv")
    assert (book.accounts.to_list(), book.maintenance_margin.tolist()) == (["a"], [0.02])
    assert (book.bankrupt.accounts.to_list(), book.bankrupt.size.tolist(), book.bankrupt.deficit) == (["b"], [2], 50)


def test_a_maintenance_margin_in_dollars_is_no_rate():
    book = adlcli.make_book(FLAT | {"maintenanceMargin": [12, 6]})
    assert (book.maintenance_margin, book.notes) == (None, ("positions: ignored the column maintenanceMargin.",))
    book = adlcli.make_book(FLAT, markets={"coin": ["S"], "price": [150], "maintenance_margin": [5]})
    assert book.maintenance_margin is None
    assert "is left out, since it is no rate in markets, row 1" in " ".join(book.notes)


def test_an_equity_too_small_to_divide_by_is_none():
    Path("book.csv").write_text("account,coin,size,price,equity\na,S,-4,150,900\nb,S,-2,150,1e-310\n")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        book = adlcli.read_book("book.csv")
    assert (book.accounts.to_list(), book.bankrupt.equity.tolist()) == (["a"], [0])
    assert "book.csv, row 3, column 'equity': took 1 value below 1e-30 as zero." in book.notes
    with pytest.raises(adlcli.InputError, match="below any real amount"):
        adlcli.make_book(FLAT | {"price": 1e-310})
