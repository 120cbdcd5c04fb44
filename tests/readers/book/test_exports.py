"""Ordinary exports that are easy to misread: each gives the right book, or stops with advice that leads to it."""

import json
import re
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.readers.book.test_meanings import held, read

PLAIN = "account,coin,size,price,equity"


def read_json(document):
    Path("desk.json").write_text(json.dumps(document))
    return adlcli.read_book("desk.json")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("account,coin,is_long,size,price,equity / a,S,False,4,150,900", [("a", -4, 900)]),
        ("account,coin,isShort,size,price,equity / a,S,1,4,150,900", [("a", -4, 900)]),
        ("account,coin,side,size,price,equity / a,S,空,4,150,900", [("a", -4, 900)]),
        ("account,coin,side,size,price,equity / a,S,-1.0,4,150,900", [("a", -4, 900)]),
        ("Account,Symbol,Size,Mark Price (USDT),Equity (USDT) / a,S,-4,150,900", [("a", -4, 900)]),
        ("account,coin,Size,Size ($),price,equity,Equity % / a,S,-4,-600,150,900,12", [("a", -4, 900)]),
        ("account,coin,size,price,entry,margin,totalEquity / a,S,-4,150,160,60,900", [("a", -4, 900)]),
        ("account,coin,size,price,entry,equity,Unrealized PnL % / a,S,-4,150,160,900,0.3", [("a", -4, 900)]),
        ("account,instId,pos,ctVal,ctValCcy,markPx,equity / a,S-USDT-SWAP,-40,0.1,S,150,900", [("a", -4, 900)]),
        ("account,coin,contracts,contractSize,size,price,equity / a,S,-40,0.1,-4,150,900", [("a", -4, 900)]),
        ("account,coin,size,unit,contractSize,price,equity / a,S,-40,contracts,0.1,150,900", [("a", -4, 900)]),
        (
            f"{PLAIN},leverage,marginUsed / a,S,-4,150,900,Cross 5x,120 / a,T,2,50,900,10x Isolated,30",
            [("a", -4, 870), ("a:T", 2, 30)],
        ),
        (
            f"""{PLAIN},leverage,marginUsed / a,S,-4,150,900,"{{'type': 'cross', 'value': 5}}",120"""
            """ / a,T,2,50,900,"{'type': 'isolated', 'value': 3}",30""",
            [("a", -4, 870), ("a:T", 2, 30)],
        ),
        (
            "user,position.coin,position.szi,position.positionValue,position.leverage.type,position.marginUsed,equity"
            " / a,S,-4,600,cross,120,900 / a,T,2,100,isolated,30,900",
            [("a", -4, 870), ("a:T", 2, 30)],
        ),
        (
            f"{PLAIN},isolated,marginUsed / a,S,-4,150,900,false,120 / a,S,-1,150,900,true,30",
            [("a", -4, 870), ("a:S", -1, 30)],
        ),
    ],
)
def test_it_is_read(text, expected):
    assert held(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("account,coin,Size ($),price,equity / a,S,-600,150,900", "a value in dollars is no size"),
        (f"{PLAIN} / a,S,-$600,150,900", "no size in coins"),
        (f"{PLAIN} / a,S,-600 USD,150,900", "no size in coins"),
        (f"{PLAIN} / a,S,-4,150,900 / b,S,-3,150,100 / Total,S,-7,150,1000", "sum of the other rows"),
        (f"{PLAIN} / a,SOLUSD,-6000,150,6", "inverse"),
        (f"{PLAIN} / a,btcusd_perp,-6,150,600", "inverse"),
        (f"{PLAIN},positionType / a,S,4,150,900,2 / b,S,3,150,900,1", "which positions are short"),
        (f"{PLAIN},label / a,S,4,150,900,SOL short 5x", "which positions are short"),
        (f"{PLAIN},short_qty / a,S,4,150,900,9", "shorts apart"),
        (f"{PLAIN},liquidation_price / a,S,4,150,900,370", "fits a short in row 2"),
        (f"{PLAIN},entry,pnl / a,S,4,150,900,160,40", "fits a short in row 2"),
        (f"{PLAIN},exposure / a,S,4,150,900,-600", "fits a short in row 2"),
        (f"{PLAIN},positionSide,dir / a,S,4,150,900,BOTH,Sell", "dir=side"),
        (f"{PLAIN},value / a,S,-400,150,900,600", "not the size times the price"),
        (f"{PLAIN},usd_value / a,S,-600,150,900,600", "not the size times the price"),
        (f"{PLAIN},entry,unrealised_pnl / a,S,-400,150,900,160,40", "far from the size times the move"),
        (f"{PLAIN},contracts,contractSize / a,S,-40,150,900,-40,0.1", "not the contracts times their size"),
        (f"{PLAIN},current_price / a,S,-4,160,900,150", "current_price=price"),
        (f"{PLAIN},tradeMode / a,S,-4,150,900,1", "margin mode in a code"),
        (f"{PLAIN},cross / a,S,-4,150,900,false", "cross=is_cross"),
        (f"{PLAIN},exit_price / a,S,-4,150,900,140", "closed positions"),
        (f"{PLAIN},is_open / a,S,-4,150,900,false", "as closed"),
        (f"{PLAIN},action / a,S,4,150,900,Close Long", "as trades"),
        (f"{PLAIN},ctVal,ctValCcy / a,S,-4,150,900,10,USD", "inverse"),
        ("account,coin,size,price,entry,margin,balance / a,S,-4,150,160,60,900", "balance=equity"),
        ("account,coin,size,price,entry,margin,leverage,marginMode / a,S,-4,150,160,64,10x,cross", "over its leverage"),
        ("account,symbol,side,contracts,contractSize,entryPrice,markPrice,collateral / a,S,short,4,1,9,8,7", "one pos"),
        ("account,equity / a,900", "a book's accounts"),
    ],
)
def test_it_stops_the_run(text, cause):
    with pytest.raises(adlcli.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{PLAIN},long / a,S,4,150,900,0", ("a", -4, 900)),
        (f"{PLAIN},B/S / a,S,4,150,900,S", ("a", -4, 900)),
        (f"{PLAIN},Richtung / a,S,4,150,900,Verkauf", ("a", -4, 900)),
        (f"{PLAIN},face / a,S,-40,150,900,0.1", ("a", -4, 900)),
        (f"{PLAIN},last price / a,S,-4,160,900,150", ("a", -4, 900)),
        (f"{PLAIN},marginUsed,kind / a,S,-4,150,900,70,ISO", ("a:S", -4, 70)),
        ("account,coin,size,price,entry,margin,NAV / a,S,-4,150,160,60,900", ("a", -4, 900)),
    ],
)
def test_the_first_advice_gives_the_right_book(text, expected):
    with pytest.raises(adlcli.InputError) as refusal:
        read(text)
    header, name = re.search(r'--column "?([^=]+)=(\w+)', str(refusal.value)).groups()
    book = read(text, **{header: name})
    assert (held(book), book.price.tolist()) == ([expected], [150])


def test_ordinary_extra_columns_do_not_stop_it():
    extras = {
        "account_type": ("margin", "cash"),
        "risk_factor": (1.3, 0.7),
        "closed_pnl": (-12, 30),
        "strategy": ("long-short", "short-term"),
        "market_value": (6000, 1050),
        "last_price": (150.2, 150.2),
        "available_balance": (100, 20),
        "exchange": ("okx", "bybit"),
        "max_leverage": (10, 10),
        "opened": ("2025-01-02", "2025-03-04"),
    }
    first, second = (",".join(str(pair[row]) for pair in extras.values()) for row in (0, 1))
    book = read(f"{PLAIN},{','.join(extras)} / a,S,40,150,900,{first} / Total,S,7,150,500,{second}")
    assert held(book) == [("a", 40, 900), ("Total", 7, 500)]
    assert f"book.csv: ignored the columns {', '.join(extras)}." in book.notes


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{PLAIN} / a,S,-60000,150,900", "Warning: most positions in S are over 1,000 times"),
        (f"{PLAIN} / a,S-USDT-SWAP,-6,150,900", "Warning: OKX counts swaps in contracts"),
        (f"{PLAIN},marginMode / a,S,-6,150,900,", "1 position without a margin mode taken as cross"),
    ],
)
def test_a_doubt_that_no_column_settles_is_said(text, note):
    assert note in " ".join(read(text).notes)


def test_an_isolated_margin_beside_an_accounts_table():
    position = {"account": ["a"], "coin": ["S"], "size": [-4], "price": [150], "entry": [160], "margin": [60]}
    book = adlcli.make_book(position | {"isolated": [True]}, {"account": ["a"], "equity": [900]})
    assert book.equity.tolist() == [100]


def test_a_margin_mode_in_a_nested_column():
    leverage = [{"type": "cross", "value": 5}, {"type": "isolated", "value": 3}]
    columns = {"user": "a", "coin": ["S", "T"], "szi": [-4, 2], "px": 50, "marginUsed": 30, "accountValue": 900}
    assert held(adlcli.make_book(pl.DataFrame(columns | {"leverage": leverage}))) == [("a", -4, 870), ("a:T", 2, 30)]


@pytest.mark.parametrize(
    ("collateral", "initial", "info"),
    [(100, 60, {}), (60, 60, {}), (60, 55, {"margin": "60"}), (100, 100, {"position": {"marginUsed": "100"}})],
)
@pytest.mark.parametrize("as_table", [False, True])
def test_ccxts_collateral_gets_its_profit_once(collateral, initial, info, as_table):
    position = {"symbol": "S/USDT:USDT", "side": "short", "contracts": 4, "contractSize": 1, "entryPrice": 160}
    position |= {"markPrice": 150, "marginMode": "isolated", "collateral": collateral, "initialMargin": initial}
    if as_table:
        book = read(pl.DataFrame([position | {"info": repr(info)}]).write_csv())
    else:
        book = read_json([position | {"info": info}])
    assert (book.size.tolist(), book.equity.tolist()) == ([-4], [100])


S, T = {"coin": "S", "size": -4, "price": 150}, {"coin": "T", "size": 2, "price": 50}
OWNER = {"user": "a", "equity": 900}
ROWS = [OWNER | S, OWNER | T]


@pytest.mark.parametrize(
    "document",
    [
        {"0": ROWS[0], "1": ROWS[1]},
        {field: {"0": ROWS[0][field], "1": ROWS[1][field]} for field in ROWS[0]},
        {field: [row[field] for row in ROWS] for field in ROWS[0]},
        {"columns": list(ROWS[0]), "index": [0, 1], "data": [list(row.values()) for row in ROWS]},
        {"S": [ROWS[0]], "T": [ROWS[1]]},
        {"status": 200, "body": json.dumps(ROWS)},
        {"text": json.dumps(ROWS), "data": ROWS},
        {"data": {field: [row[field] for row in ROWS] for field in ROWS[0]}},
        OWNER | {"shorts": [S | {"size": 4}], "longs": [T]},
        OWNER | {"contractSize": 0.5, "positions": [S | {"size": -8}, T | {"size": 4}]},
        OWNER | {"positions": [S | {"user": None}, T]},
    ],
)
def test_the_shapes_of_json(document):
    assert held(read_json(document)) == [("a", -4, 900), ("a", 2, 900)]


def test_what_stands_above_a_record_in_json_is_not_lost():
    document = OWNER | {"cross": [S], "isolated": [T | {"marginUsed": 30}]}
    assert held(read_json(document)) == [("a", -4, 870), ("a:T", 2, 30)]
    with pytest.raises(adlcli.InputError, match="inverse"):
        read_json(OWNER | {"linear": [S], "inverse": [T]})
    with pytest.raises(adlcli.InputError, match=r"account\.collateral=margin"):
        read_json({"user": "a", "collateral": 900, "positions": [S | {"entry": 160, "collateral": 60}]})


@pytest.mark.parametrize(
    "text", [f"```json\n{json.dumps(ROWS)}\n```\n", f"// saved today\r\n{json.dumps(ROWS)}", repr(ROWS)], ids=range(3)
)
def test_json_as_it_is_copied_or_printed(text):
    Path("desk.json").write_text(text)
    assert held(adlcli.read_book("desk.json")) == [("a", -4, 900), ("a", 2, 900)]
