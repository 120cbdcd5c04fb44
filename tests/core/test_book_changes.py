"""A book's changes, against dicts that are changed the same way."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import adlcli
from tests.settlement.plain_settlement import Exchange, crashed_exchange, random_changes


@pytest.mark.parametrize("seed", range(5))
def test_changes_give_what_a_plain_loop_gives(seed):
    exchange, random = crashed_exchange(seed), np.random.default_rng(seed)
    first = book = exchange.book()
    before = Exchange.of(first)
    if seed % 2:  # a wave's book need not order an account's positions by coin
        rows = np.lexsort((-book.coin, book.holder))
        book = replace(book, coin=book.coin[rows], size=book.size[rows], entry_price=book.entry_price[rows])
    for _ in range(20):
        changes = random_changes(exchange, random)
        book = book.updated(**changes)
        found = Exchange.of(book)
        exchange.change(**changes)
        assert (found.size, found.price) == (exchange.size, exchange.price)
        assert found.equity == pytest.approx(exchange.equity)
        assert found.entry == pytest.approx({key: exchange.entry[key] for key in exchange.size}, nan_ok=True)
        assert book.bankrupt.equity.max() <= 0 < book.equity.min()
        assert (np.diff(book.holder) >= 0).all()
    assert sum("had no equity" in note for note in book.notes) == 1
    assert (Exchange.of(first).size, Exchange.of(first).equity) == (before.size, before.equity)


def test_an_account_that_regains_equity_returns():
    book = adlcli.read_book("example:small-exchange")
    crashed = book.repriced({"ETH": 2640})
    assert (crashed.bankrupt.accounts.to_list(), crashed.bankrupt.deficit) == (["eth-long", "hedger"], 75_000)
    back = crashed.repriced({"ETH": 3000})
    assert (back.bankrupt, back.notes, Exchange.of(back)) == (None, book.notes, Exchange.of(book))


def test_an_account_with_no_position_and_no_equity_is_removed():
    rows = pl.DataFrame({"account": ["eth-long", "btc-long"], "coin": ["ETH", "BTC"], "size": [0, 0]})
    book = adlcli.read_book("example:small-exchange").updated(positions=rows, equity={"eth-long": 0, "spread": 0})
    assert "eth-long" not in Exchange.of(book).equity
    assert ("btc-long" in book.accounts, book.bankrupt.accounts.to_list()) == (True, ["spread"])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"prices": {"BTC": float("nan")}}, "The new price of BTC is nan"),
        ({"prices": {"BTC": "5"}}, "The new price of BTC"),
        ({"positions": [("hedger", "BTC", 1)]}, "Give a mapping of account, coin and size"),
        ({"positions": [{"account": "hedger", "coin": "BTC", "size": np.inf}]}, r"positions\[0\]: give a size"),
        ({"positions": [{"account": "hedger", "coin": "BTC", "size": 1, "entry_price": 0}]}, "an entry price above"),
        ({"positions": [{"account": "hedgr", "coin": "BTC", "size": 1}]}, "Did you mean 'hedger'"),
        ({"equity": {"hedger": None}}, "The equity of hedger is None"),
        ({"equity": {7: 100}}, "7 is no name for an account"),
    ],
)
def test_a_bad_change_is_refused(changes, said):
    with pytest.raises(adlcli.InputError, match=said):
        adlcli.read_book("example:small-exchange").updated(**changes)
