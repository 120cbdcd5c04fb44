"""Tables as people save them give the clean file's result."""

import gzip
import io
from datetime import UTC, datetime
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import adlcli
from adlcli.readers.book.files import book_frames
from tests.support.running import DATE

TIME = 1760126400000
TABLES = {
    "book.csv": [
        ["account", "coin", "size", "price", "equity"],
        ["007", "BTC", -1.5, 67000.25, 1234567.5],
        ["1e5", "kPEPE", 2500000.0, 0.0125, 900.75],
        ["Zoë", "BTC", -0.25, 67000.25, 15000.5],
    ],
    "book/scenarios.csv": [["BTC", "kPEPE", "weight"], [0.15, -0.25, 0.25], [-0.05, 0.5, 0.75]],
    "raw/accounts.csv": [["user", "time", "equity"], ["007", TIME, 1234567.5], ["Zoë", TIME, 900.75]],
    "raw/positions.csv": [
        ["user", "time", "coin", "size", "entry_price", "mark_price"],
        ["007", TIME, "BTC", -1.5, 68000.5, 67000.25],
        ["Zoë", TIME, "kPEPE", 2500000.0, 0.0115, 0.0125],
    ],
    "raw/marks.csv": [["time", "coin", "price"], [TIME, "BTC", 67000.25], [TIME + 60_000, "kPEPE", 0.0125]],
    "raw/candles.csv": [["open_time", "coin", "close"], [TIME, "BTC", 67000.25], [TIME + 3_600_000, "BTC", 66000.5]],
}
ALIASES = {"account": "address", "user": "address", "coin": "symbol", "size": "szi", "entry_price": "entryPx"}
ALIASES["equity"] = "accountValue"


def text(rows, delimiter=",", end="\n", number=str, time=str, header=str, above=""):
    def cell(value):
        written = number(value) if isinstance(value, float) else time(value) if isinstance(value, int) else value
        return f'"{written}"' if delimiter in written else written

    return above + "".join(delimiter.join(map(cell, row)) + end for row in [map(header, rows[0]), *rows[1:]])


def saved(encoding="utf-8", **how):
    return lambda rows: text(rows, **how).encode(encoding)


def moment(time):
    return datetime.fromtimestamp(time / 1000, UTC)


def with_side(rows):
    if "size" not in rows[0]:
        return saved()(rows)
    at = rows[0].index("size")
    sided = [[*row[:at], abs(row[at]), *row[at + 1 :], "Short" if row[at] < 0 else "LONG"] for row in rows[1:]]
    return saved()([[*rows[0], "Side"], *sided])


def with_dollar_signs(rows):
    """But not on sizes, where one is refused."""

    def signed(header, cell):
        return f"{'-' * (cell < 0)}${abs(cell):,}" if isinstance(cell, float) and header != "size" else cell

    return saved()([rows[0], *([*map(signed, rows[0], row)] for row in rows[1:])])


def workbook(rows):
    book = openpyxl.Workbook()
    for row in [["Risk export"], [], *rows]:
        book.active.append([moment(cell).replace(tzinfo=None) if isinstance(cell, int) else cell for cell in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    **{encoding: saved(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": saved(end="\r\n"),
    "cr": saved(end="\r"),
    "semicolons": saved(delimiter=";"),
    "tabs": saved(delimiter="\t"),
    "decimal commas": saved(delimiter=";", number=lambda value: str(value).replace(".", ",")),
    "quoted decimal commas": saved(number=lambda value: str(value).replace(".", ",")),
    "thousands": saved(number="{:,}".format),
    "german thousands": saved("cp1252", delimiter=";", end="\r\n", number=german),
    "spaced thousands": saved(number=lambda value: f"{value:,}".replace(",", "\u202f")),
    "dollars": with_dollar_signs,
    "brackets": saved(number=lambda value: f"({-value})" if value < 0 else str(value)),
    "unicode minus": saved(number=lambda value: str(value).replace("-", "\u2212")),
    "scientific": saved(number="{:.10E}".format),
    "title": saved(above="Risk export, October\n\n"),
    "empty rows": saved(end="\n,,\n\n"),
    "loud headers": saved(header=lambda name: f" {name.upper().replace('_', ' ')} "),
    "aliases": saved(header=lambda name: ALIASES.get(name, name)),
    "split accents": lambda rows: text(rows).replace("ë", "e\u0308").encode(),
    "side": with_side,
    "iso": saved(time=lambda time: moment(time).strftime("%Y-%m-%d %H:%M:%S")),
    "iso utc": saved(time=lambda time: moment(time).strftime("%Y-%m-%dT%H:%M:%SZ")),
    "iso with a zone": saved(time=lambda time: moment(time + 7_200_000).strftime("%Y-%m-%dT%H:%M:%S+02:00")),
    "seconds": saved(time=lambda time: str(time // 1000)),
    "microseconds": saved(time=lambda time: str(time * 1000)),
    "xlsx": workbook,
    "gz": lambda rows: gzip.compress(saved()(rows)),
}


def read_all(folder, form, ending=""):
    for name, rows in TABLES.items():
        path = Path(folder, name).with_suffix({"xlsx": ".xlsx", "gz": ".csv.gz"}.get(ending, ".csv"))
        path = path.parent / "book" / f"positions{''.join(path.suffixes)}" if name == "book.csv" else path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(form(rows))
    inputs = adlcli.fetch(DATE, from_dir=Path(folder, "raw"), data_dir=Path(folder, "data")).folder / "inputs"
    frames = book_frames(adlcli.read_book(Path(folder, "book")))
    frames |= {path.stem: pl.read_parquet(path) for path in inputs.iterdir()}
    return {name: frame.rows() for name, frame in frames.items()}


def test_the_clean_files_are_read_as_written():
    clean = read_all("clean", saved())
    assert [row[:3] for row in clean["positions"]] == [tuple(row[:3]) for row in TABLES["book.csv"][1:]]
    assert clean["scenarios"] == list(map(tuple, TABLES["book/scenarios.csv"][1:]))
    assert clean["marks"] == list(map(tuple, TABLES["raw/marks.csv"][1:]))
    assert clean["candles"][0][:3] == (TIME + 3_600_000, "BTC", 67000.25)
    assert clean["snapshot_accounts"][0][:3] == (TIME, "007", 1234567.5)
    assert clean["snapshot_positions"][1][1:6] == ("Zoë", "kPEPE", 2500000.0, 0.0115, 0.0125)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form):
    assert read_all("saved", FORMS[form], form) == read_all("clean", saved())


def test_an_assumed_code_page_is_said_and_can_be_named():
    Path("book.csv").write_bytes("account,coin,size,price,equity\nЮлия,BTC,-1,100,50\n".encode("cp1251"))
    assert "read as Windows-1252" in adlcli.read_book("book.csv").notes[0]
    config = adlcli.load_config(overrides=["tables.encoding=cp1251"])
    assert adlcli.read_book("book.csv", config).accounts.to_list() == ["Юлия"]


def test_a_flat_table_may_give_margin_and_entry_price_for_equity():
    Path("book.csv").write_text("account,coin,size,price,margin,entry_price\na,BTC,-2,100,50,110\na,ETH,3,10,50,12\n")
    assert adlcli.read_book("book.csv").equity.tolist() == [50 + 20 - 6]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_loads(encoding):
    Path("mine.toml").write_bytes('# Zoë\r\nbase = "paper"\r\n[solve]\r\nseed = 7\r\n'.encode(encoding))
    solve = adlcli.load_config("mine.toml").solve
    assert (solve.seed, solve.scenarios) == (7, 128)
