"""A column either has its meaning, is named as ignored, or stops the run; and no output replaces an input."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.support.running import ROOT, stored_files


def read(text, **columns):
    Path("book.csv").write_text(text.replace(" / ", "\n"))
    return adlcli.read_book("book.csv", adlcli.load_config().with_columns(columns))


def with_column(header, first, second):
    return f"account,coin,size,price,equity,{header} / a,SOL,40,150,900,{first} / b,SOL,7,150,500,{second}"


def held(book):
    table = book.allocation_table(book.size)
    return list(zip(table["account"], table["size"], book.equity[book.holder], strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("account,coin,holdSide,size,price,equity / a,SOL,short,4,150,900", [("a", -4, 900)]),
        ("account,coin,side,size,price,equity / a,SOL,net,-4,150,900", [("a", -4, 900)]),
        ("account,coin,side,size,price,margin,entry / a,S,long,1,10,50,8 / a,S,short,4,10,50,11", [("a", -3, 56)]),
        ("account,coin,size,ctVal,ctMult,price,equity / a,SOL,-40,0.1,2,150,900", [("a", -8, 900)]),
        ("account,coin,contracts,notional,price,equity / a,SOL,-40,600,150,900", [("a", -4, 900)]),
        ("account,coin,size,notional,equity / a,SOL,-4,600,900", [("a", -4, 900)]),
        ("account,coin,size,price,entry,initialMargin,upl,margin / a,S,-4,10,12,20,8,28", [("a", -4, 28)]),
        ("account,coin,size,price,entry,upl,walletBalance / a,S,-4,10,12,8,28", [("a", -4, 36)]),
        (
            "account,coin,size,price,marginMode,equity / a,S,-4,10,cross,70 / a,T,2,5,isolated,9",
            [("a", -4, 70), ("a:T", 2, 9)],
        ),
        (
            "account,coin,side,size,price,isolated,marginUsed / a,S,long,4,10,true,7 / a,S,short,2,10,true,9",
            [("a:S:long", 4, 7), ("a:S:short", -2, 9)],
        ),
        ("account,coin,size,price,margin_mode,equity / a,S,-4,10,isolated,70", [("a", -4, 70)]),
    ],
)
def test_what_a_column_means(text, expected):
    assert held(read(text)) == expected


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Richtung", "Short", "Long"),
        ("x", "SELL", "BUY"),
        ("x", "-1", "1"),
        ("long", "false", "true"),
        ("lotMultiplier", "100", "100"),
        ("x", "0.01", "0.01"),
        ("qty_unit", "USD", "USD"),
        ("kind", "InverseFutures", "linear"),
        ("marginAsset", "SOL", "USDT"),
        ("mode", "Isolated", "Cross"),
        ("status", "closed", "open"),
        ("markPrice", "190", "190"),
        ("positionValue", "60", "10.5"),
        ("notional", "-6000", "1050"),
        ("tradeId", "1", "2"),
    ],
)
def test_a_column_that_could_change_the_meaning_stops_the_run(header, first, second):
    with pytest.raises(adlcli.InputError, match=f"--column {header}="):
        read(with_column(header, first, second))
    assert held(read(with_column(header, first, second), **{header: "ignore"})) == [("a", 40, 900), ("b", 7, 500)]


@pytest.mark.parametrize(
    "column", [("desk", "A", "B"), ("leverage", "10", "10"), ("tickSize", "0.01", "0.01"), ("currency", "USDC", "USD")]
)
def test_any_other_column_is_named(column):
    assert f"book.csv: ignored the column {column[0]}." in read(with_column(*column)).notes


def test_columns_are_declared_by_option_or_keyword(adl):
    Path("book.csv").write_text(with_column("Richtung", "Short", "Long").replace(" / ", "\n"))
    solve = ("solve", "--book", "book.csv", "--method", "pro-rata", "--target", "SOL=-1", "--json", "--column")
    assert adl(*solve, "Richtung=side").json["notes"][:2] == [
        "Read 2 accounts with 2 positions and $1,400.00 of equity. Leverage: median 4.4x, highest 6.7x.",
        "SOL at 150: 1 long of size 7, 1 short of size 40.",
    ]
    assert "Did you mean 'side'?" in adl(*solve, "Richtung=sid", code=2).err
    frame = {"account": ["a"], "coin": ["S"], "Menge": [-2], "price": [5], "equity": [9]}
    assert held(adlcli.make_book(frame, columns={"Menge": "size"})) == [("a", -2, 9)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,user,coin,side,size,price,fee / 1,a,S,buy,2,5,1 / 2,a,S,sell,1,5,1", "list of trades"),
        ("time,user,coin,side,size,price,equity / 1,a,S,buy,2,5,9 / 2,a,S,sell,1,5,9", "trades or a history"),
        ("time,coin,close / 1,S,5", "price history"),
        ("account,coin,equity / a,S,5", "no 'size' and no 'price'"),
        ("account,coin,contracts,price,equity / a,S,5,5,5", "contracts of unknown size"),
        ("account,coin,size,price,entry,upl,collateral / a,S,-4,10,12,8,28", "collateral=equity"),
        ("account,coin,size,price,entry,upl,equity / a,S,4,10,12,8,28", "opposite side"),
        ("account,coin,size,price,mgnMode,equity / a,S,-4,10,cross,70 / a,T,2,5,isolated,70", "its own margin"),
    ],
)
def test_a_refusal_names_its_cause(text, cause):
    with pytest.raises(adlcli.InputError, match=cause) as refusal:
        read(text)
    assert "delete" not in str(refusal.value).lower()


def test_price_models_on_the_wrong_scale():
    flat = {"account": ["a"], "coin": ["S"], "size": [-2], "price": [150], "equity": [90]}
    for moves, cause in (([140, 150, 170], "a price"), ([0.93, 1.0, 1.1], "a gross return")):
        with pytest.raises(adlcli.InputError, match=f"{cause}, but scenarios are simple returns"):
            adlcli.make_book(flat, scenarios={"S": moves})
    assert adlcli.make_book(flat, scenarios={"S": [0.1, 0.3, 0.6]}).notes == ()
    assert "looks daily" in adlcli.make_book(flat, covariance=[[0.002]]).notes[0]
    assert adlcli.make_book(flat, covariance=[[0.5]]).notes == ()


@pytest.mark.parametrize(
    "out", ["book/positions.csv", "book/realized.csv", "book/Accounts.parquet", "link/realized.csv", "alias.csv"]
)
def test_out_neither_replaces_nor_adds_a_table_of_the_book(adl, out):
    shutil.copytree(ROOT / "data" / "examples" / "four-shorts", "book")
    Path("link").symlink_to("book")
    Path("alias.csv").symlink_to("book/markets.csv")
    before = stored_files("book")
    assert "Choose another" in adl("solve", "--book", "book", "--method", "pro-rata", "--out", out, code=2).err
    assert stored_files("book") == before
    adl("solve", "--book", "book", "--method", "pro-rata", "--out", "book/allocation.csv")


def test_a_workspaces_inputs_are_kept_and_a_flipped_bit_is_noticed(adl, event):
    for out in ("inputs/fills.parquet", "waves/tau1/positions.parquet"):
        assert "stored inputs" in adl("solve", "--wave", "tau1", "--out", event / out, code=2).err
    path = event / "waves/tau1/accounts.parquet"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert "accounts.parquet" in adl("solve", "--book", path.parent, code=2).err
    edited = event / "waves/tau2/accounts.parquet"
    pl.read_parquet(edited.read_bytes()).write_parquet(edited, compression="uncompressed")
    assert "differs from its checksum" in adlcli.read_book(edited.parent).notes[0]
