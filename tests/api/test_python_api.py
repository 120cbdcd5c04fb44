import ast
import dataclasses
import importlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import adlcli
from tests.support.running import ROOT

TABLE = {
    "account": ["007", "b", "b"],
    "coin": ["BTC", "BTC", "ETH"],
    "size": np.array([-2.0, -1.0, 5.0]),
    "price": [100.0, 100.0, 10.0],
    "equity": [20.0, 30.0, 30.0],
}
COVARIANCE = np.array([[0.5, 0.2], [0.2, 0.8]])


@pytest.mark.parametrize("frame", [pl.DataFrame, pl.LazyFrame, pd.DataFrame, lambda rows: pd.DataFrame(rows)[::-1]])
def test_frames_and_arrays_give_the_same_book(frame):
    labelled = pd.DataFrame(COVARIANCE, ["BTC", "ETH"], ["BTC", "ETH"])
    books = adlcli.make_book(TABLE, covariance=COVARIANCE), adlcli.make_book(frame(TABLE), covariance=labelled)
    plain, framed = (adlcli.solve(book, "water-filling", targets={"BTC": -1.5}).allocation for book in books)
    assert dict(framed["account", "size"].rows()) == pytest.approx(dict(plain["account", "size"].rows()))
    assert plain["account"][0] == "007"


def test_results_are_frozen_and_every_public_name_is_there():
    with pytest.raises(dataclasses.FrozenInstanceError):
        adlcli.solve("example:btc-eth").loss = 0
    assert all(getattr(adlcli, name).__doc__ for name in adlcli.__all__)


def imports_of(path):
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Import | ast.ImportFrom)]


def test_type_checkers_and_programs_see_the_same_names():
    typed = {alias.name: node.module for node in imports_of(ROOT / "adlcli" / "__init__.pyi") for alias in node.names}
    assert sorted(typed) == sorted(adlcli.__all__)
    for name, home in typed.items():
        assert getattr(adlcli, name) is getattr(importlib.import_module(f"adlcli.{home}"), name)


def test_the_dependencies_are_what_the_package_imports():
    modules = set()
    for path in (ROOT / "adlcli").rglob("*.py"):
        for node in imports_of(path):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            modules |= {name.partition(".")[0] for name in names}
    modules -= {"adlcli", "botocore", *sys.stdlib_module_names}  # boto3 pins its own botocore
    homes = packages_distributions()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = [*project["dependencies"], *project["optional-dependencies"]["s3"]]
    required.remove("tzdata; sys_platform == 'win32'")  # zoneinfo loads it by itself
    assert {homes[module][0].lower().replace("_", "-") for module in modules} == {
        re.split("[<>=]", line)[0] for line in required
    }


def test_a_misspelt_keyword_gets_the_nearest():
    with pytest.raises(TypeError, match="Did you mean 'targets'"):
        adlcli.solve("example:btc-eth", target={"BTC": -1})


def test_a_plugins_policy_is_scored(adl):
    Path("mine.py").write_text(
        "import adlcli\n"
        "@adlcli.register_policy('mine')\n"
        "def mine(book, model):\n"
        "    print('a line that must not break the JSON')\n"
        "    return book.size * book.target[0] / book.size.sum()\n"
    )
    methods = adl("evaluate", "--book", "example:four-shorts", "--plugin", "mine.py", "--json").json["methods"]
    assert methods["mine"]["rr"] == pytest.approx(methods["pro-rata"]["rr"])


@pytest.mark.parametrize(("scale", "cause"), [(0.01, "the target is"), (2, "not exceed"), (np.nan, "finite")])
def test_an_infeasible_policy_is_refused(scale, cause):
    adlcli.register_policy("wrong")(lambda book, model: book.size * scale)
    with pytest.raises(adlcli.InputError, match=cause):
        adlcli.solve("example:four-shorts", "wrong")
