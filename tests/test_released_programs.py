"""A program written against any release keeps working. The fixtures are those releases'; never regenerate them."""

import json
import re

import pytest

import adlcli
from tests.support import surface
from tests.support.releases import FIRST_RELEASE, LAST_RELEASE
from tests.support.running import ROOT

FIXTURES = {release: ROOT / "tests" / "fixtures" / f"release-{release}" for release in (FIRST_RELEASE, LAST_RELEASE)}
RELEASED = {release: json.loads((folder / "surface.json").read_text()) for release, folder in FIXTURES.items()}


def printed_last_by_example(release, number, capsys):
    page = (FIXTURES[release] / "python.md").read_text()
    exec(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[number], {})
    return float(capsys.readouterr().out.split()[-1])


@pytest.mark.parametrize(
    ("release", "number"),
    [(FIRST_RELEASE, 0), (FIRST_RELEASE, 1), (FIRST_RELEASE, 2), (LAST_RELEASE, 0), (LAST_RELEASE, 2)],
)
def test_documented_examples_that_end_in_an_rr_run_unchanged(release, number, capsys):
    assert 0 < printed_last_by_example(release, number, capsys) <= 1.01


def test_the_documented_warm_start_gives_the_cold_solves_loss(capsys):
    cold = adlcli.solve(adlcli.read_book("example:btc-eth").repriced({"BTC": 66_950}))
    assert printed_last_by_example(LAST_RELEASE, 1, capsys) == pytest.approx(cold.loss)


@pytest.mark.parametrize(("release", "name"), [(each, name) for each in RELEASED for name in RELEASED[each]["names"]])
def test_names_take_the_same_arguments(release, name):
    thing, was = getattr(adlcli, name), RELEASED[release]["names"][name]
    now = surface.parameters(thing)
    assert name in adlcli.__all__
    assert now["positional"][: len(was["positional"])] == was["positional"]
    assert set(was["named"]) <= set(now["named"])
    assert set(now["required"]) <= set(was["required"])
    assert set(was["attributes"]) <= set(surface.attributes(thing))


@pytest.mark.parametrize("release", RELEASED)
def test_methods_and_flags_are_there(release):
    assert set(RELEASED[release]["methods"]) <= set(adlcli.method_names())
    flags, released = surface.flags(), RELEASED[release]["flags"]
    assert [(name, flag) for name, was in released.items() for flag in was if flag not in flags[name]] == []


def test_json_keys_are_there(adl):
    keys = {run: surface.key_paths(adl(*surface.arguments_of(run)).json) for run in surface.RUNS}
    for released in RELEASED.values():
        assert [(run, key) for run, was in released["keys"].items() for key in was if key not in keys[run]] == []
