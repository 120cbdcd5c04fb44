"""The order of the help, and options that are given twice."""

import re

import pytest

from adlcli.cli.parsing import TASK_OF
from tests.support.running import COMMANDS

SOLVE = ("solve", "--book", "example:four-shorts", "--method", "pro-rata", "--json")


def test_help_lists_every_command_under_its_task(adl):
    listed = re.findall(r"^│ ([a-z]+) ", adl("--help").out, re.MULTILINE)
    assert listed == list(TASK_OF)
    assert listed.index("fetch") < listed.index("reconstruct") < listed.index("solve") < listed.index("evaluate")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_no_python_types(adl, name):
    assert re.findall(r"<(?:bool|str|int|float|path)>", adl(name, "--help").out) == []


def test_a_wrong_method_lists_them_all(adl):
    assert "queue-bitmex" in adl("solve", "--book", "example:four-shorts", "--method", "?", code=2).err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--scenarios", "8", "--scenarios=16"], "--scenarios was given 2 times, and takes one value. Only 16 is used"),
        (["--target", "BTC=-1", "--target", "BTC=-2"], "--target gives BTC twice: -1.0, then -2.0"),
        (["--set", "solve.seed=1", "--set", "solve.seed=2"], "--set gives solve.seed twice: 1, then 2"),
        (["--column", "a=ignore", "--column", "a=side"], "--column gives a twice"),
    ],
)
def test_no_value_is_dropped_in_silence(adl, options, said):
    assert said in adl(*SOLVE, *options, code=None).err


def test_options_that_repeat_by_design_get_no_warning(adl):
    run = adl(*SOLVE, "--set", "solve.seed=1", "--set", "solve.scenarios=8", "--continuous", "--continuous")
    assert run.json["scenarios"] == 8
    assert "Warning" not in run.err
