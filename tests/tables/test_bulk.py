"""The quick ways to read text and numbers give what the careful ways give, errors and row numbers included."""

import random
from pathlib import Path

import polars as pl
import pytest

from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.tables import delimited, numbers
from adlcli.tables.reader import read_one_file, table_of, tables_in

ORDINARY = ["a", "007", "-1.5", "", " x ", '"q"', '"1,5;2"', '""', '"say ""hi"""', "Zoë", "#c", "\u00a0"]
ODD = ['"open', 'in"side', '"two\nlines"', ' "late"', '"early" ', '"a"b', "\ufeff"]


def outcome(read):
    try:
        return read()
    except InputError as error:
        return str(error)


def contents():
    table = read_one_file(Path("t.csv"), lambda member: tables_in(member, TablesConfig()))[""]
    return table.headers, [column.to_list() for column in table.columns], table.row_numbers.tolist(), table.notes


def test_polars_and_the_csv_module_agree(monkeypatch):
    in_bulk, taken = delimited._in_bulk, []
    monkeypatch.setattr(delimited, "_in_bulk", lambda *given: taken.append(in_bulk(*given)) or taken[-1])
    monkeypatch.setattr(delimited, "HEADER_SEARCH_ROWS", 3)
    for seed in range(400):
        chance = random.Random(seed)
        mark, end = chance.choice(",;\t|"), chance.choice(["\n", "\r\n", "\r", "\r\r\n"])
        header = mark.join(["account", "coin", "size"])
        lines = [*chance.choice([[], ["Title", ""]]), header, *[mark.join("abc")] * 40]
        for _ in range(chance.randrange(6)):
            cells = chance.choices(
                ORDINARY + ODD if seed % 4 == 0 else ORDINARY, k=chance.choice([*[3] * 9, 0, 2, 4, 5])
            )
            lines.append(chance.choice([*[mark.join(cells)] * 8, header]))
        Path("t.csv").write_bytes((end.join(lines) + chance.choice(["", end, end + end])).encode("utf-8-sig"))
        monkeypatch.setattr(delimited, "BULK_FROM_CHARACTERS", 10**9)
        careful = outcome(contents)
        monkeypatch.setattr(delimited, "BULK_FROM_CHARACTERS", 0)
        assert outcome(contents) == careful, seed
    assert sum(body is not None for body in taken) > 200


@pytest.mark.parametrize("decimal", ["auto", "point", "comma"])
def test_bare_numbers_are_read_as_any_others(monkeypatch, decimal):
    cells = ["1", "-20", "+3", "1.5", "1,5", "1.234", "1,234", ".5", "5.", "1e3", "1,5E-2", "inf", "nan", "1_0", None]
    columns = [random.Random(seed).choices(cells, k=2) for seed in range(200)]

    def read(column):
        table = table_of({"size": pl.Series(column, dtype=pl.String)}, "t", TablesConfig(decimal=decimal))
        return outcome(lambda: str(table.numbers("size", required=False)))

    quick = [read(column) for column in columns]
    monkeypatch.setattr(numbers, "parse_bare", lambda *_: None)
    assert quick == [read(column) for column in columns]


def test_a_declared_column_wins_and_an_ignored_one_is_gone():
    options = TablesConfig(columns={"menge": "size", "Side": "ignore", "t": "open_time"})
    table = table_of({"Menge": [2], "size": [9], "side": ["x"], "t": [1], "T": [2]}, "t", options)
    assert (table.signed_sizes().tolist(), table.index("open_time")) == ([2], 3)
    table.note_unread()
    assert table.notes == ["t: ignored the columns size, T."]
