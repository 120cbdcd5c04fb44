import doctest
import inspect
import re

import msgspec
import pytest

import adlcli
from tests.support.documents import run_page, shows
from tests.support.running import COMMANDS, ROOT
from tools import reference

PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = {str(path.relative_to(ROOT)).removeprefix("docs/"): path for path in PATHS}
WITH_EXAMPLES = [page for page, path in PAGES.items() if re.search("^(adl |```python)", path.read_text(), re.MULTILINE)]
FUNCTIONS = [name for name in adlcli.__all__ if not isinstance(getattr(adlcli, name), type)]


@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if not page.startswith("reference/")])
def test_the_examples_run_and_print_what_is_shown(adl, capsys, page):
    ran, differing = run_page(PAGES[page].read_text(), adl, capsys)
    assert ran
    if differing:
        pytest.fail("\n\n".join(differing), pytrace=False)


def test_a_changed_figure_is_noticed():
    assert shows("Loss  $1.00\n...\nDone", "Solving...\nLoss $1.00\nGap $0\nDone\n")
    assert not shows("Loss $1.00\n...", "Loss $1.01\nDone")
    assert not shows("Loss $1.00", "Loss $1.00\nNote: guessed.")


def test_the_reference_is_current():
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "Run make reference."


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_public_function_explains_its_parameters_and_has_an_example(name):
    function = getattr(adlcli, name)
    docstring = inspect.getdoc(function)
    assert ">>>" in docstring
    parameters = inspect.signature(function).parameters
    assert [each for each in parameters if not re.search(rf"^ +(\*\*)?{each}:", docstring, re.MULTILINE)] == []


@pytest.mark.parametrize("name", [name for name in adlcli.__all__ if ">>>" in inspect.getsource(getattr(adlcli, name))])
def test_the_docstrings_examples_run(name):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(getattr(adlcli, name), name, globs={"adlcli": adlcli}):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_documented(name):
    page = PAGES["reference/commands.md"].read_text()
    assert f"### `adl {name}`" in page
    assert f"| `adl {name}` |" in PAGES["commands.md"].read_text()
    flags = [flag for option in COMMANDS[name].params for flag in option.opts]
    assert [flag for flag in flags if not re.search(f"`{flag}[ `]", page)] == []


def test_every_config_key_and_public_name_is_documented():
    config = msgspec.to_builtins(adlcli.load_config())
    keys = [f"{section}.{key}" for section in config if section != "name" for key in config[section]]
    text = "".join(path.read_text() for path in PAGES.values())
    assert [name for name in [*keys, *adlcli.__all__, *adlcli.method_names()] if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
