"""Every venue's export of one account gives that account; damaged, it is read or refused cleanly."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

import adlcli
from adlcli.readers.book import venues
from tests.readers.book.exports import BALANCES, POSITIONS, as_csv, reply
from tests.readers.book.test_fuzz import CASES, mutated


def read(content, name="main.json"):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return adlcli.read_book(name)


def assert_is_the_account(book, name):
    assert book.accounts.to_list() == [name, f"{name}:{book.coins[1]}"]
    assert book.users.to_list() == [name, name]
    assert [*book.size, *book.price, *book.equity] == pytest.approx([-2, 10, 60_000, 3000, 34_000, 6000])


@pytest.mark.parametrize("venue", POSITIONS)
def test_a_saved_table_and_a_reply_give_the_account(venue):
    assert_is_the_account(read(as_csv(venue, account="desk", equity=40_000), "x.csv"), "desk")
    assert_is_the_account(read({"account": "desk", "equity": 40_000, "positions": reply(venue)}), "desk")
    assert_is_the_account(read({"desk": {"equity": 40_000, "positions": reply(venue)}}), "desk")


@pytest.mark.parametrize("venue", POSITIONS)
def test_equity_is_never_invented_and_the_advice_works(venue):
    with pytest.raises(adlcli.InputError, match=r"no 'equity' column.*accounts\.csv.*'main,AMOUNT'"):
        read(reply(venue))
    Path("book").mkdir()
    Path("main.json").rename("book/positions.json")
    Path("book/accounts.csv").write_text("account,equity\nmain,40000\n")
    assert_is_the_account(adlcli.read_book("book"), "main")


@pytest.mark.parametrize("venue", BALANCES)
def test_the_venues_balance_reply_gives_the_equity(venue):
    assert_is_the_account(read({"positions": reply(venue), "balance": BALANCES[venue]}), "main")
    Path("book").mkdir()
    Path("book/positions.json").write_text(json.dumps(reply(venue)))
    Path("book/accounts.json").write_text(json.dumps(BALANCES[venue]))
    assert_is_the_account(adlcli.read_book("book"), "positions")


def test_binances_account_reply_is_a_whole_book():
    assert_is_the_account(read(BALANCES["binance"] | {"positions": POSITIONS["binance-v3"]}), "main")


def test_replies_at_two_marks_move_equity_with_the_price():
    def account(name, size, mark):
        return {"uid": name, "equity": 1000, "data": [{"symbol": "SOLUSDT", "positionAmt": size, "markPrice": mark}]}

    book = read([account("a", -10, 200), account("b", 50, 201)])
    assert (book.price.tolist(), book.equity.tolist()) == ([201], [990, 1000])


@pytest.mark.parametrize(
    ("venue", "linear", "inverse"),
    [
        ("binance", "BTCUSDT", "BTCUSD_PERP"),
        ("bybit", "BTCUSDT", "BTCUSD"),
        ("bybit", "linear", "inverse"),
        ("okx", "BTC-USDT-SWAP", "BTC-USD-261225"),
        ("bitget", '"USDT"', '"BTC"'),
        ("ccxt", "BTC/USDT:USDT", "BTC/USD:BTC"),
    ],
)
def test_inverse_contracts_are_refused(venue, linear, inverse):
    with pytest.raises(adlcli.InputError, match="inverse"):
        read(json.dumps({"equity": 40_000, "positions": reply(venue)}).replace(linear, inverse))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"retCode": 10003, "retMsg": "API key is invalid"}', "error reply"),
        ('[{"symbol": "A", "size": 1}, {"symbol": "B"}]', "record 2"),
        ('{"a": 1, "a": 2}', "same key twice"),
        ('[{"symbol": "\\ud800", "size": 1}]', "not valid JSON"),
        ("[" * 200_000, "limit"),
        (json.dumps([{"coin": "A", "size": 1, str(field): 1} for field in range(8000)]), "limit"),
    ],
    ids=range(6),
)
def test_json_that_is_no_book_is_told_why(content, cause):
    with pytest.raises(adlcli.InputError, match=cause):
        read(content)


@pytest.mark.parametrize("venue", POSITIONS)
def test_damaged_exports(venue):
    as_json = json.dumps({"equity": 40_000, "positions": reply(venue)})
    refused = 0
    for seed in range(CASES):
        content = as_json if seed % 2 else as_csv(venue, equity=40_000)
        Path("book").write_bytes(mutated(content.encode(), random.Random(seed)))
        try:
            book = adlcli.read_book("book")
            assert np.isfinite([*book.size, *book.equity, *book.price]).all(), seed
        except adlcli.AdlError:
            refused += 1
    assert 0 < refused < CASES


NEW_VENUE = """
from adlcli.readers.book.venues.venue import Venue

VENUE = Venue(
    name="Novex",
    signatures=(("perp", "held", "fair"),),
    fields={"coin": ("perp",), "size": ("held",), "price": ("fair",), "equity": ("netWorth",)},
    equity_from="netWorth in /wallet",
)
"""


@pytest.fixture
def one_more_venue(monkeypatch):
    Path("novex.py").write_text(NEW_VENUE)
    monkeypatch.setattr(venues, "__path__", [*venues.__path__, str(Path.cwd())])
    venues.known_venues.cache_clear()
    yield
    venues.known_venues.cache_clear()


@pytest.mark.parametrize(
    "content",
    [
        "Novex export\nperp,held,fair,netWorth\nS,-4,150,900\n",
        {"netWorth": 900, "data": [{"perp": "S", "held": -4, "fair": 150}]},
        {"positions": {"rows": [{"perp": "S", "held": -4, "fair": 150}]}, "wallet": {"data": {"netWorth": 900}}},
    ],
)
def test_a_new_venue_is_one_file(one_more_venue, content):
    book = read(content)
    assert (book.coins, [*book.size, *book.price, *book.equity]) == (("S",), [-4, 150, 900])
    assert "read as Novex's positions" in book.notes[0] + book.notes[1]
