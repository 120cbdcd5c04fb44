"""A program written against release e66b3a1 keeps working. The fixtures are that release's; never regenerate them."""

import json
import re

import pytest

import adlcli
from adlcli.policies.registry import POLICIES
from tests.support import surface
from tests.support.running import ROOT

FIXTURES = ROOT / "tests" / "fixtures" / "release-e66b3a1"
RELEASED = json.loads((FIXTURES / "surface.json").read_text())
EXAMPLES = re.findall(r"^```python\n(.*?)^```", (FIXTURES / "python.md").read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("number", range(3))
def test_its_documented_examples_run_unchanged(number, capsys):
    try:
        exec(EXAMPLES[number], {})
    finally:
        POLICIES.pop("largest-first", None)
    assert 0 < float(capsys.readouterr().out.split()[-1]) <= 1.01  # each ends by printing an RR


@pytest.mark.parametrize("name", RELEASED["names"])
def test_its_names_take_the_same_arguments(name):
    thing, was = getattr(adlcli, name), RELEASED["names"][name]
    now = surface.parameters(thing)
    assert name in adlcli.__all__
    assert now["positional"][: len(was["positional"])] == was["positional"]
    assert set(was["named"]) <= set(now["named"])
    assert set(now["required"]) <= set(was["required"])
    assert set(was["attributes"]) <= set(surface.attributes(thing))


def test_its_methods_and_flags_are_there():
    assert set(RELEASED["methods"]) <= set(adlcli.method_names())
    flags = surface.flags()
    assert [(name, flag) for name, was in RELEASED["flags"].items() for flag in was if flag not in flags[name]] == []


def test_its_json_keys_are_there(adl):
    keys = {run: surface.key_paths(adl(*surface.arguments_of(run)).json) for run in surface.RUNS}
    assert [(run, key) for run, was in RELEASED["keys"].items() for key in was if key not in keys[run]] == []
