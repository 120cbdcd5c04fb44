"""What is ambiguous or wrong ends with exit code 2, a message that says where and why, and no output."""

from pathlib import Path

import polars as pl
import pytest

from tests.support.running import DATE, stored_files

HEADER = "account,coin,size,price,equity\n"
GOOD = HEADER + "a,BTC,-2,67000,9000\nb,ETH,-3,2000,800\n"


def refused(adl, *arguments, code=2):
    before = stored_files(Path())
    run = adl(*arguments, code=code)
    assert (run.out, stored_files(Path())) == ("", before)
    return run.err


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('c,BTC,-1,67000,"1,234"', "ambiguous"),
        ("c,BTC,-1,67000,1,234", "6 cells under 5 headers"),
        ("c,BTC,-1,68000,500", "second price for BTC"),
        ("a,ETH,-1,2000,500", "second equity for a"),
        ("a,BTC,-1,67000,9000", "repeated from row 2"),
        ("c,btc,-1,67000,500", "looks like 'BTC'"),
        ("c,BTC,NaN,67000,500", "not a finite number"),
        ("c,BTC,-1,67000,inf", "not a finite number"),
        ("c,BTC,-1,67000,", "not a finite number"),
        ("c,BTC,-1,67000,#REF!", "not a finite number"),
        ("c,SOL,-1,0,500", "above zero"),
        ("c,SOL,-1,-5,500", "above zero"),
        (",BTC,-1,67000,500", "needs a value"),
        ('c,BTC,-1,67000,"500', "quotation marks"),
    ],
)
def test_a_bad_row_is_named(adl, row, cause):
    Path("book.csv").write_text(GOOD + row)
    message = refused(
        adl, "solve", "--book", "book.csv", "--method", "pro-rata", "--target", "BTC=-1", "--out", "x.csv"
    )
    assert "book.csv, row 4" in message
    assert cause in message


@pytest.mark.parametrize(("order", "time"), [("day-first", 1743638400000), ("month-first", 1741046400000)])
def test_an_ambiguous_date_is_refused_until_its_order_is_given(adl, order, time):
    Path("marks.csv").write_text("time,coin,price\n03/04/2025,BTC,100\n")
    fetch = ("fetch", "--date", DATE, "--from", "marks.csv")
    assert "marks.csv, row 2, column 'time': '03/04/2025' is ambiguous" in refused(adl, *fetch)
    adl(*fetch, "--set", f"tables.date_order={order}")
    assert pl.read_parquet(Path("data", DATE, "inputs", "marks.parquet"))["time"].to_list() == [time]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("covariance", "coin,BTC,ETH\nBTC,1,2\nETH,2,1", "not positive semidefinite"),
        ("covariance", "coin,BTC,ETH\nBTC,1,0.2\nETH,0.5,1", "symmetric"),
        ("covariance", "coin,BTC\nBTC,1", "no row for ETH"),
        ("scenarios", "BTC,ETH\n-5,0.1", "more than 100%"),
        ("scenarios", "BTC,ETH,weight\n0.1,0.1,-1", "no weight"),
        ("markets", "coin,price\nBTC,67000\nWETH,2000", "Did you mean 'WETH'?"),
        ("realized", "account,coin,size\na,BTC,-3", "more than the account holds"),
    ],
)
def test_a_bad_table_of_a_book_is_named(adl, name, content, cause):
    Path("book").mkdir()
    Path("book/positions.csv").write_text(GOOD)
    Path("book", f"{name}.csv").write_text(content)
    message = refused(adl, "evaluate", "--book", "book", "--target", "BTC=-1", "--out", "rr.csv")
    assert f"{name}.csv" in message
    assert cause in message


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("--wave tau1 --target btc=-1", "Did you mean 'BTC'?"),
        ("--wave tau55", "Did you mean 'tau5'?"),
        ("--wave tau1 --method waterfilling", "Did you mean 'water-filling'?"),
        ("--wave tau1 --solver high", "Did you mean 'highs'?"),
        ("--wave tau1 --set solve.scenario=8", "Did you mean 'solve.scenarios'?"),
        ("--wave tau1 --config papr", "Did you mean 'paper'?"),
        ("--wave tau1 --date 2025-10-11", "Did you mean '2025-10-10'?"),
        ("--wave tau1 --target BTC=nan", "BTC"),
        ("--wave tau1 --target BTC", "COIN=SIZE"),
        ("--wave tau1 --risk cvar --beta 95", "0.95"),
        ("--wave tau1 --scenarios 0", "--scenarios"),
        ("--wave tau1 --out x.xlsx", ".csv"),
        ("--book nowhere", "does not exist"),
        ("", "--wave W or --book PATH"),
    ],
)
def test_a_bad_option_gets_the_nearest_valid_choice(adl, event, arguments, advice):
    assert advice in refused(adl, "solve", *arguments.split())


def test_an_infeasible_target_names_the_coin_and_the_missing_size(adl):
    Path("book.csv").write_text(GOOD)
    message = refused(adl, "solve", "--book", "book.csv", "--method", "pro-rata", "--target", "ETH=-4.5", code=3)
    assert "ETH" in message
    assert "1.5" in message


def test_a_table_without_rows_does_not_replace_a_stored_one(adl, event):
    Path("marks.csv").write_text("time,coin,price\n")
    assert "marks.csv: no rows" in refused(adl, "fetch", "--from", "marks.csv")


def test_names_that_look_alike_are_pointed_out(adl, event):
    Path("marks.csv").write_text("time,coin,price\n2025-10-10T21:00,KPEPE,1\n")
    assert "Took the marks of KPEPE as kPEPE" in adl("fetch", "--from", "marks.csv").err
    Path("marks.csv").write_text("time,coin,price\n2025-10-10T21:00,KPEPE,1\n2025-10-10T21:00,kPEPE,2\n")
    assert "separate coins: KPEPE and kPEPE" in adl("fetch", "--from", "marks.csv").err
    Path("book.csv").write_text(GOOD + "A,ETH,-1,2000,9000")
    assert "a, A look alike" in adl("solve", "--book", "book.csv", "--method", "pro-rata").err
