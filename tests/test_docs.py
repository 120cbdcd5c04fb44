import re
import shlex
from pathlib import Path

import msgspec
import pytest

import adlcli
from tests.support.running import COMMANDS, ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if re.search("```(sh|python)", PAGES[page].read_text())])
def test_the_examples_run(adl, page):
    ran = 0
    for language, title, code in BLOCK.findall(PAGES[page].read_text()):
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(code)
        elif language == "python":
            exec(code, {})
            ran += 1
        for line in re.findall(r"^adl .*", code, re.MULTILINE) if language == "sh" else []:
            words = shlex.split(line, comments=True)[1:]
            downloads = words[0] in ("fetch", "replay") and not {"--from", "--demo", "--dry-run"} & {*words}
            adl(*words, *["--accounts", 300] * ("--demo" in words), code=4 if downloads else 0)
            ran += 1
    assert ran


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_documented(name):
    page = PAGES["commands.md"].read_text()
    assert f"| `adl {name}` |" in page
    assert [
        flag for option in COMMANDS[name].params for flag in option.opts if not re.search(f"`{flag}[ `]", page)
    ] == []


def test_every_config_key_and_public_name_is_documented():
    config = msgspec.to_builtins(adlcli.load_config())
    keys = [f"{section}.{key}" for section in config if section != "name" for key in config[section]]
    text = "".join(path.read_text() for path in PAGES.values())
    assert [name for name in [*keys, *adlcli.__all__, *adlcli.method_names()] if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
