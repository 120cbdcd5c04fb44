"""A method is one module; `methods=` is read one way; and a cache key covers what an allocation depends on."""

import json
import runpy
import sys
from dataclasses import fields, replace
from pathlib import Path

import pytest

import adlcli
from adlcli.policies import methods, registry
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import all_methods, chosen_methods, method_cache_key
from adlcli.risk.measures import SpectralRisk
from tests.support.small_books import FEW, cross_margin_book

NEW_METHOD = """
import numpy as np
from adlcli.policies.methods.queues import Queue

METHODS = (
    Queue(
        name="largest-first",
        brief="the largest first",
        description="Closes the largest positions first.",
        listed_at=75,
        formula=lambda book, rows: np.abs(book.size[rows]),
        score_name="size",
    ),
)
"""


@pytest.fixture
def new_module(tmp_path, monkeypatch):
    (tmp_path / "added").mkdir()
    (tmp_path / "added" / "largest_first.py").write_text(NEW_METHOD)
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path / "added")])
    registry._built_in.cache_clear()
    yield
    registry._built_in.cache_clear()


def test_one_new_module_is_a_method_everywhere(new_module, adl):
    book = "example:four-shorts"
    assert adlcli.solve(book, "largest-first").allocation["account"].to_list() == ["2"]
    assert "largest-first" in adlcli.evaluate(book, config=FEW).methods
    assert "number 1 of 4" in adlcli.explain(book, account="2").methods["largest-first"][0].why
    assert adlcli.rank(book, "largest-first").positions["account"][0] == "2"
    assert adlcli.audit(book, "largest-first").checks["split"].violated
    adl("report", "--book", book, "--out", "report.html")
    assert "Closes the largest positions first." in Path("report.html").read_text()


def test_the_ways_to_name_methods():
    assert chosen_methods("pro-rata") == ["pro-rata"]
    assert chosen_methods(iter(["theta", "pro-rata", "theta"])) == ["theta", "pro-rata"]
    assert chosen_methods(None) == chosen_methods([]) == adlcli.method_names()
    assert adlcli.sweep("example:four-shorts", methods="theta", steps=1).steps["method"].to_list() == ["theta"] * 2
    for wrong, said in (
        ("prorata", "Did you mean 'pro-rata'"),
        ("", "unknown method"),
        ([len], "by its name"),
        (3, "int"),
    ):
        with pytest.raises(adlcli.InputError, match=said):
            chosen_methods(wrong)


@pytest.mark.parametrize("method", [method.name for method in all_methods() if not method.is_record])
def test_an_option_that_changes_the_allocation_changes_the_key(method):
    book = replace(cross_margin_book(0), covariance=cross_margin_book(0).covariance * 4)
    usual = adlcli.solve(book, method, config=FEW).closed
    changes = {"theta": -3.0, "min_rr": 0.5, "time_limit": 0.0, "spectrum": SpectralRisk.mixing({0.9: 1})}
    assert changes.keys() <= {field.name for field in fields(SolveOptions)}
    for option, value in changes.items():
        if method_cache_key(method, SolveOptions(**{option: value})) == method_cache_key(method, SolveOptions()):
            setting = {"beta": 0.9} if option == "spectrum" else {option: value}
            assert adlcli.solve(book, method, config=FEW, **setting).closed.tolist() == usual.tolist()


PLUG_IN = """
import adlcli, numpy as np
import my_helper

WEIGHTS = np.array([1.0, 2.0])

class Rule:
    tilt = 1
    def __call__(self, book, model):
        return my_helper.sizes(book) * WEIGHTS[0] * self.tilt * 1.0

adlcli.register_policy("mine")(Rule())
"""
HELPER = "def sizes(book):\n    return book.size * 0.25\n"


@pytest.fixture
def key_of(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def key(plug_in=PLUG_IN, helper=HELPER, *, from_file=True):
        Path("mine.py").write_text(plug_in)
        Path("my_helper.py").write_text(helper)
        runpy.run_path("mine.py") if from_file else exec(plug_in, {"__name__": "__main__"})
        sys.modules.pop("my_helper", None)
        return json.dumps(method_cache_key("mine", SolveOptions()))

    return key


@pytest.mark.parametrize("from_file", [True, False])
def test_a_plug_ins_key_changes_with_any_code_of_its_own(key_of, from_file):
    edits = [("* 1.0", "* 0.5"), ("[1.0,", "[3.0,"), ("tilt = 1", "tilt = 2")]
    keys = [key_of(PLUG_IN.replace(*edit), from_file=from_file) for edit in edits]
    keys += [key_of(helper=HELPER.replace("0.25", "0.75"), from_file=from_file), key_of(from_file=from_file)]
    assert len(set(keys)) == len(keys)
    assert key_of(from_file=from_file) == keys[-1]


def test_so_does_it_with_a_module_that_the_policy_imports_when_it_runs(key_of):
    late = "import adlcli\n@adlcli.register_policy('mine')\ndef mine(book, model):\n    import my_helper\n"
    assert key_of(late) == key_of(late) != key_of(late, helper=HELPER.replace("0.25", "0.75"))
