"""`make reference` writes the reference pages from the docstrings and the commands' help. A test keeps them current."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import docstring_parser
import typer

import adlcli
from adlcli.api.instance import Settings
from adlcli.cli.commands import app
from adlcli.cli.parsing import TASKS

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
GENERATED = "<!-- `make reference` writes this page. Change the code's own text instead. -->"
# These fields mean the same in every result, so their classes do not comment on them.
COMMON_FIELDS = {
    "account": "the account asked about",
    "assumptions": "what the result takes for granted, as sentences",
    "date": "the event's day",
    "method": "the method's name",
    "methods": "each method's result, by its name",
    "notes": "what was dropped, repaired or assumed",
    "simulated": "whether the data is simulated",
    "wave": "the wave's name, or None for a book",
}
_FIELD = re.compile(r"^    (\w+): [^#\n]*(?:# (.*))?$", re.MULTILINE)


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(headers), "|" + "---|" * len(headers), *map(line, rows)])


def _parsed(thing: Any) -> docstring_parser.Docstring:
    return docstring_parser.parse(inspect.getdoc(thing) or "", docstring_parser.DocstringStyle.GOOGLE)


def _call(name: str, function: Any) -> str:
    """Write a signature without its annotations, whose spelling differs between versions of Python."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name not in ("self", "cls")]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 110, subsequent_indent="    ")


def _docstring(thing: Any) -> Iterator[str]:
    parsed = _parsed(thing)
    yield from filter(None, (parsed.short_description, parsed.long_description))
    if parsed.params:
        yield _table(["Name", "Meaning"], [[f"`{each.arg_name}`", each.description or ""] for each in parsed.params])
    if parsed.returns:
        # The parser takes whatever stands before a colon for a type, and these docstrings name none.
        yield "Returns: " + ": ".join(filter(None, (parsed.returns.type_name, parsed.returns.description)))
    for error in parsed.raises:
        yield f"Raises `{error.type_name}`: {error.description}"
    for example in parsed.examples:
        yield f"```pycon\n{example.description}\n```"


def _fields(kind: type) -> Iterator[str]:
    """List a dataclass's fields with the comments beside them, unless its docstring explains them."""
    if not dataclasses.is_dataclass(kind):
        return
    comments: dict[str, str] = {}
    for base in reversed(kind.__mro__):
        if dataclasses.is_dataclass(base):
            comments |= dict(_FIELD.findall(inspect.getsource(base)))
    explained = {each.arg_name for each in _parsed(kind).params}
    fields = [field for field in dataclasses.fields(kind) if field.name not in explained and field.name[0] != "_"]
    rows = []
    for field in fields:
        label = field.metadata["shown"].label if "shown" in field.metadata else ""
        rows.append([f"`{field.name}`", comments.get(field.name) or label or COMMON_FIELDS.get(field.name, "")])
    if rows:
        yield _table(["Field", "Meaning"], rows)


def _members(name: str, kind: type) -> Iterator[str]:
    properties = []
    for member, value in vars(kind).items():
        if member.startswith("_") or not inspect.getdoc(value):
            continue
        if inspect.isfunction(value):
            yield from (f"#### `{name}.{member}`", f"```\n{_call(member, value)}\n```", *_docstring(value))
        elif isinstance(value, property | cached_property):
            properties.append([f"`{member}`", _parsed(value).short_description or ""])
    if properties:
        yield from (f"#### Properties of `{name}`", _table(["Property", "Meaning"], properties))


def python_page() -> Iterator[str]:
    public = {name: getattr(adlcli, name) for name in sorted(adlcli.__all__)}
    classes = {name: thing for name, thing in public.items() if isinstance(thing, type)}
    yield from ("# Python reference", "Every public name of `adlcli`. [Python API](../python.md) is the introduction.")
    yield " · ".join(f"[`{name}`](#{name.lower()})" for name in public if name not in classes)
    yield from ("## Shared settings", *_docstring(Settings), "## Functions")
    for name, function in public.items():
        if name not in classes:
            yield from (f"### `{name}`", f"```\n{_call(name, function)}\n```", *_docstring(function))
    yield "## Classes"
    for name, kind in classes.items():
        yield from (f"### class `{name}`", *_docstring(kind), *_fields(kind), *_members(name, kind))


def _options_table(options: Iterable[Any]) -> str:
    rows = []
    for option in options:
        usage = option.opts[0] if option.is_flag else f"{option.opts[0]} {option.metavar}"
        default = "" if option.default is None or option.is_flag else f"`{option.default}`"
        rows.append([f"`{usage}`", option.help or "", "required" if option.required else default])
    return _table(["Option", "Meaning", "Default"], rows)


def commands_page() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    yield from ("# Command reference", "Every command and option. [Commands](../commands.md) is the introduction.")
    panels: dict[str, dict[str, Any]] = {}
    for command in group.commands.values():
        for option in command.params:
            if option.rich_help_panel:
                panels.setdefault(option.rich_help_panel, {})[option.name] = option
    for task, names in TASKS.items():
        yield f"## {task}"
        for name in filter(group.commands.__contains__, names):
            command = group.commands[name]
            yield from (f"### `adl {name}`", inspect.cleandoc(command.help))
            yield f"```\n{command.epilog.removeprefix('Example: ')}\n```"
            own = [option for option in command.params if not option.rich_help_panel]
            if own:
                yield _options_table(own)
            yield _shared_by(command, panels)
    for panel, options in sorted(panels.items()):
        yield from (f"## {panel}", _options_table(options[name] for name in sorted(options)))


def _shared_by(command: Any, panels: dict[str, dict[str, Any]]) -> str:
    taken, links = {option.name for option in command.params if option.rich_help_panel}, []
    for panel, options in sorted(panels.items()):
        if taken & options.keys():
            link = f"[{panel}](#{panel.lower().replace(' ', '-')})"
            lacking = [f"`{option.opts[0]}`" for name, option in sorted(options.items()) if name not in taken]
            links.append(f"{link} (without {', '.join(lacking)})" if lacking else link)
    return f"It also takes the options under {' and '.join(links)}."


def pages() -> dict[Path, str]:
    parts = {"python.md": python_page(), "commands.md": commands_page()}
    return {FOLDER / name: "\n\n".join([GENERATED, *paragraphs]) + "\n" for name, paragraphs in parts.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
