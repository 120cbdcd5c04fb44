"""A declaration of what a column is reaches the files that it is aimed at, and no others."""

from pathlib import Path

import pytest

import adlcli
from adlcli.core.config import TablesConfig
from adlcli.tables.reader import read_one_file, tables_in


def names_read(columns):
    Path("bars").mkdir(exist_ok=True)
    Path("bars/Prices.csv").write_text("time,Last,A/B:B\n1,2,3\n")
    options = TablesConfig(columns=columns)
    return read_one_file(Path("bars/Prices.csv"), lambda member: tables_in(member, options))[""].names[1:]


@pytest.mark.parametrize("file", ["Prices.csv", "prices", "bars/Prices.csv", "./bars/Prices.csv", "bars/", "*.csv"])
def test_a_file_is_named_by_its_name_path_folder_or_a_pattern(file):
    assert names_read({f"{file}:Last": "close"}) == ["close", "A/B:B"]


def test_an_absolute_path_names_a_file_given_by_a_relative_one():
    assert names_read({f"{Path('bars/Prices.csv').absolute()}:Last": "close"})[0] == "close"


@pytest.mark.parametrize("file", ["book.csv", "rices.csv", "other/Prices.csv"])
def test_another_file_is_left_alone(file):
    assert names_read({f"{file}:Last": "close"})[0] == "Last"


def test_an_aimed_declaration_wins_and_a_header_may_hold_a_colon():
    assert names_read({"prices:last": "close", "Last": "ignore", "A/B:B": "A"}) == ["close", "A"]
    assert names_read({"prices:A/B:B": "A"}) == ["Last", "A"]


def test_a_historys_meaning_does_not_reach_the_book():
    Path("book.csv").write_text("account,coin,size,price,equity\na,S,-4,150,900\n")
    assert adlcli.read_book("book.csv", adlcli.load_config().with_columns({"Price": "close"})).price.tolist() == [150]
