"""The options that several commands share, declared once, and how their values reach the library."""

import inspect
import runpy
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from adlcli.core import limits
from adlcli.core.errors import AdlError, InputError
from adlcli.core.text import printable, without_credentials

Value = TypeVar("Value")
_WORKSPACE, _SOLVING = "Workspace and output", "Solving"
Date = Annotated[str | None, Option(metavar="DAY", help="The event's day, or 'demo'. Default: the one fetched last.")]
Book = Annotated[str | None, Option(metavar="PATH", help="A book's folder, one flat table, or example:NAME.")]
Wave = Annotated[str | None, Option(metavar="W", help="A wave of the event, such as tau1.")]
Waves = Annotated[list[str] | None, Option(metavar="W", help="A wave, or 'all'; repeats. Default: the first three.")]
STANDARD_OUTPUT = Path("-")
_METHOD_HELP = "Such as risk-optimal, min-variance, water-filling, pro-rata or queue-binance. A wrong name lists all."
Method = Annotated[str, Option(metavar="M", help=_METHOD_HELP)]
Methods = Annotated[list[str] | None, Option("--method", metavar="M", help="Only this method; repeats.")]
TableOut = Annotated[Path | None, Option(metavar="FILE", help="Write the table to this .csv or .parquet file.")]
Charts = Annotated[Path | None, Option(metavar="DIR", help="Also save each chart as a PNG file in this folder.")]
_SOURCE_HELP = "mirror (default for 2025-10-10), s3 (other days), api, or markets (only bars, lots and margin tiers)."
Source = Annotated[str | None, Option(metavar="S", help=_SOURCE_HELP)]
FromDir = Annotated[Path | None, Option("--from", metavar="DIR", help="Import files from this folder.")]
_HISTORY_HELP = (
    "Past prices to fit the price model on: a table of bars, or a folder with a file per coin; repeats. "
    "For an event, they replace its candles."
)
History = Annotated[list[Path] | None, Option(metavar="PATH", help=_HISTORY_HELP)]
_AT_HELP = "With --book: only bars of --history closed by then count. Default: all."
At = Annotated[str | None, Option(metavar="TIME", help=_AT_HELP)]
_PLUGIN_HELP = "Run this Python file, to register a policy or a price model."
Plugins = Annotated[list[Path] | None, Option("--plugin", metavar="FILE", help=_PLUGIN_HELP)]
Yes = Annotated[bool, Option("--yes", help="Accept the cost of the source 's3' without being asked.")]


def _declared(kind: Any, default: Any, panel: str, *flags: str, **details: Any) -> tuple[Any, Any]:
    return Annotated[kind, Option(*flags, rich_help_panel=panel, **details)], default


COMMON = {
    "data_dir": _declared(
        Path, Path("data"), _WORKSPACE, metavar="DIR", envvar="ADL_DATA_DIR", help="Where events are kept."
    ),
    "config": _declared(str, "default", _WORKSPACE, metavar="NAME|FILE", help="default, paper, or a TOML file."),
    "overrides": _declared(
        list[str] | None, None, _WORKSPACE, "--set", metavar="KEY=VALUE", help="Change one config key; repeats."
    ),
    "columns": _declared(
        list[str] | None,
        None,
        _WORKSPACE,
        "--column",
        metavar="[FILE:]HEADER=NAME",
        help="Read the column HEADER as NAME, or as 'ignore': in every file, or only in FILE; repeats.",
    ),
    "as_json": _declared(bool, False, _WORKSPACE, "--json", help="Print one JSON object."),
    "verbose": _declared(bool, False, _WORKSPACE, "--verbose", help="List the routine notes too."),
}
SOLVING = {
    "date": (Date, None),
    "history": (History, None),
    "at": (At, None),
    "targets": _declared(
        list[str] | None,
        None,
        _SOLVING,
        "--target",
        metavar="COIN=SIZE",
        help="Size to close, negative for shorts; repeats.",
    ),
    "scenarios": _declared(int | None, None, _SOLVING, metavar="N", help="Solve on N draws from the covariance."),
    "solver": _declared(str, "structured", _SOLVING, metavar="NAME", help="structured, admm or highs."),
    "risk": _declared(str | None, None, _SOLVING, metavar="NAME", help="expected (the default) or cvar."),
    "beta": _declared(
        list[str] | None, None, _SOLVING, metavar="B[:WEIGHT]", help="CVaR level; repeat it for a spectral mix."
    ),
    "continuous": _declared(bool, False, _SOLVING, "--continuous", help="Do not round to whole lots."),
    "time_limit": _declared(
        float | None, None, _SOLVING, metavar="SECONDS", help="Stop then, with the best allocation so far."
    ),
    "threads": _declared(int | None, None, _SOLVING, metavar="N", help="Default: all cores. The result is the same."),
    "rho": _declared(float | None, None, _SOLVING, metavar="R", help="ADMM's penalty. Default: set from the book."),
    "max_iterations": _declared(int, 5000, _SOLVING, metavar="N", help="ADMM's iteration cap."),
    "theta": _declared(
        float, -1.0, _SOLVING, metavar="T", help="For the method theta. Below 0, the levered give more."
    ),
    "min_rr": _declared(float, 0.95, _SOLVING, metavar="R", help="For fair-optimal: the least risk reduction, 0 to 1."),
    "plugins": _declared(
        list[Path] | None,
        None,
        _SOLVING,
        "--plugin",
        metavar="FILE",
        help=_PLUGIN_HELP,
    ),
}


def warn(message: str) -> None:
    print(f"Warning: {printable(without_credentials(message))}", file=sys.stderr)


def _by_name(pairs: Iterable[tuple[str, Value]], flag: str) -> dict[str, Value]:
    """Gather a repeating option's NAME=VALUE pairs, and say when a later value replaces an earlier one."""
    values: dict[str, Value] = {}
    for name, value in pairs:
        if name in values and values[name] != value:
            warn(f"{flag} gives {name} twice: {values[name]}, then {value}. Only the last is used.")
        values[name] = value
    return values


def _number(text: str, option: str, form: str) -> float:
    try:
        return float(text.replace("\u2212", "-"))
    except ValueError:
        raise InputError(
            f"{option}: '{text}' is not a number. Write {form}, with a decimal point and no separators."
        ) from None


def numbers_by_coin(
    given: Iterable[str] | None, *, flag: str, form: str, example: str, bare: str | None = None
) -> dict[str, float]:
    """Read the entries of a repeating option such as `--target COIN=SIZE`. A number alone gets the key `bare`."""
    pairs = []
    for entry in given or ():
        coin, equals, number = (part.strip() for part in entry.rpartition("="))
        if bare and not equals:
            coin = bare
        elif not (equals and coin):
            raise InputError(f"{flag} {entry}: write {form}, as in {example}.")
        pairs.append((coin, _number(number, f"{flag} {entry}", example.split()[0])))
    return _by_name(pairs, flag)


def _columns(given: list[str]) -> dict[str, str]:
    pairs = []
    for entry in given:
        header, equals, name = (part.strip() for part in entry.rpartition("="))
        if not (equals and header and name):
            raise InputError(f"--column {entry}: write HEADER=NAME, as in Richtung=side or Comment=ignore.")
        pairs.append((header, name))
    return _by_name(pairs, "--column")


def _overrides(given: list[str]) -> list[str]:
    """Pass `--set` on as it came, since `load_config` reads it, but say when a key is set twice."""
    entries = (entry.partition("=") for entry in given)
    _by_name(((key.strip(), value.strip()) for key, _, value in entries), "--set")
    return given


def _levels(given: list[str]) -> dict[float, float]:
    levels: dict[float, float] = {}
    for entry in given:
        written_level, colon, written_share = entry.partition(":")
        level = _number(written_level, f"--beta {entry}", "0.95 or 0.95:2")
        share = _number(written_share, f"--beta {entry}", "0.95 or 0.95:2") if colon else 1.0
        levels[level] = levels.get(level, 0) + share
    return levels


def run_plugin(path: Path) -> None:
    try:
        runpy.run_path(str(path))
    except (AdlError, OSError):
        raise
    except Exception as error:  # the user's own code may raise anything
        raise InputError(
            f"--plugin {path} failed with {type(error).__name__}: {error}. Run it alone to see where."
        ) from None


def library_keywords(values: dict[str, Any]) -> dict[str, Any]:
    """Convert the shared options to the library's keywords. Cheap checks come before anything large is loaded."""
    from adlcli.core.config import load_config

    if values.get("scenarios") is not None:
        limits.require_at_most(values["scenarios"], limits.SCENARIOS, "--scenarios", "Ask for fewer.")
    values["config"] = load_config(values["config"], _overrides(values.pop("overrides") or []))
    values["config"] = values["config"].with_columns(_columns(values.pop("columns") or []))
    if "targets" in values:
        example = "BTC=-5 to close 5 BTC of shorts"
        values["targets"] = numbers_by_coin(values["targets"], flag="--target", form="COIN=SIZE", example=example)
    if "beta" in values:
        values["beta"] = _levels(values["beta"] or []) or None
    for path in values.pop("plugins", None) or ():
        run_plugin(path)
    return values


def with_shared_options(command: Callable[..., Any], shared: dict[str, tuple[Any, Any]]) -> inspect.Signature:
    """Make the command's signature, with its `**shared` spelled out for typer."""
    own = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.kind != parameter.VAR_KEYWORD
    ]
    extra = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for name, (annotation, default) in shared.items()
    ]
    return inspect.Signature([*own, *extra])
