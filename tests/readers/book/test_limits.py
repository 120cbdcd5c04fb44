"""Input past a limit is refused by that limit, in a process that could not hold it."""

import json
import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest

from tests.support.layouts import lz4_frame
from tests.support.running import DATE, in_new_process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The memory cap is Linux's.")
CAP = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))"


def refusal(*arguments):
    done = in_new_process(*arguments, before=CAP)
    assert done.returncode == 2, done.stderr
    assert "limit" in done.stderr
    return done.stderr


def bomb(name, start, filler):
    """3 GiB when unpacked."""
    Path(name).write_bytes(lz4_frame(start) + lz4_frame(filler * ((1 << 24) // len(filler))) * 192)
    return name


def test_a_billion_scenarios():
    assert "--scenarios" in refusal("solve", "--book", "example:btc-eth", "--scenarios", 1_000_000_000)


def test_accounts_times_scenarios():
    Path("book").mkdir()
    table = {"account": map(str, range(20_000)), "coin": "BTC", "size": -1.0, "price": 100.0, "equity": 10.0}
    pl.DataFrame(table).write_parquet("book/positions.parquet")
    Path("book/covariance.csv").write_text("coin,BTC\nBTC,1")
    assert "scenarios" in refusal("solve", "--book", "book", "--target", "BTC=-5", "--scenarios", 1_000_000)


def test_an_endless_line_of_a_tape():
    tape = bomb("tape.lz4", b'{"block_number":1,"events":[', b" ")
    assert "tape.lz4 has a line beyond" in refusal("fetch", "--date", DATE, "--from", tape)


def test_a_table_that_unpacks_beyond_memory():
    table = bomb("book.csv.lz4", b"account,coin,size,price,equity\n", b"a,BTC,-1,100,50\n")
    assert "book.csv.lz4 unpacks" in refusal("solve", "--book", table)


def test_a_workbook_that_unpacks_beyond_the_limit():
    with zipfile.ZipFile("book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", "")
        with archive.open("xl/sharedStrings.xml", "w") as member:
            member.writelines([bytes(1 << 20)] * 520)
    assert "book.xlsx" in refusal("solve", "--book", "book.xlsx")


def test_a_long_line_of_a_table():
    Path("book.csv").write_text("account,coin,size,price,equity\n" + "a," * 600_000)
    assert "book.csv, row 2" in refusal("solve", "--book", "book.csv")


@pytest.mark.parametrize("start", ['{"block_number":1,"x":', '{"universe":[],"x":', "["])
def test_deep_nesting(start):
    Path("deep.json").write_text(start + "[" * 200_000)
    assert "deep.json" in refusal("fetch", "--date", DATE, "--from", "deep.json")


def test_archives_within_archives():
    content = json.dumps({"universe": []}).encode()
    for _ in range(6):
        content = lz4_frame(content)
    Path("meta.lz4").write_bytes(content)
    assert "packing layers" in refusal("fetch", "--date", DATE, "--from", "meta.lz4")
