"""Running the examples of a Markdown page, and comparing the output that it shows."""

import contextlib
import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```\n?', re.MULTILINE | re.DOTALL)
PROGRESS = re.compile(r"^[A-Z].*\.\.\.$", re.MULTILINE)  # printed only where a step happens to be slow
RULES = re.compile("─+")


class Block(NamedTuple):
    language: str
    title: str | None
    code: str
    follows_directly: bool  # nothing but blank lines parts it from the block before


def blocks_of(page):
    end = 0
    for match in BLOCK.finditer(page):
        yield Block(*match.groups(), follows_directly=not page[end : match.start()].strip())
        end = match.end()


def _words(text):
    return " ".join(RULES.sub("─", text).split())


def shows(shown, printed):
    """Whether the page's text is what was printed. Spacing is ignored, and `...` stands for anything."""
    pieces = [re.escape(_words(piece)) for piece in shown.split("...")]
    return re.fullmatch(".*?".join(pieces), _words(PROGRESS.sub("", printed))) is not None


def _run_commands(adl, code):
    printed = ""
    for line in re.findall(r"^adl .*", code.replace("\\\n", " "), re.MULTILINE):
        words = shlex.split(line, comments=True)[1:]
        downloads = words[0] in ("fetch", "replay") and not {"--from", "--demo", "--dry-run"} & {*words}
        small = ["--accounts", 300] if "--demo" in words and "--accounts" not in words else []
        with contextlib.redirect_stderr(sys.stdout):  # a terminal interleaves the two
            printed += adl(*words, *small, code=4 if downloads else 0).out
    return printed


def run_page(page, adl, capsys):
    """Run each example in turn. Returns how many ran, and each output that differs from the one shown."""
    ran, printed, differing = 0, None, []
    for block in blocks_of(page):
        output, printed = printed, None
        if block.title:
            Path(block.title).parent.mkdir(exist_ok=True)
            Path(block.title).write_text(block.code)
        elif block.language == "python":
            capsys.readouterr()
            exec(block.code, {"__name__": "__main__"})
            ran, printed = ran + 1, capsys.readouterr().out
        elif block.language == "sh" and re.search("^adl ", block.code, re.MULTILINE):
            ran, printed = ran + 1, _run_commands(adl, block.code)
        elif block.language == "text" and block.follows_directly and output is not None:
            differing += [] if shows(block.code, output) else [f"SHOWN:\n{block.code}\nPRINTED:\n{output}"]
    return ran, differing
