"""The application, and the decorator that makes a function one of its commands."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer
from typer import Option

import adlcli
from adlcli.cli import options
from adlcli.cli.options import COMMON, SOLVING

app = typer.Typer(
    no_args_is_help=True, pretty_exceptions_enable=False, context_settings={"help_option_names": ["--help", "-h"]}
)
Command = Callable[..., Any]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"adl {adlcli.__version__}")
        raise typer.Exit


@app.callback(epilog="Example: adl replay --demo")
def adl(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Replay auto-deleveraging (ADL) events, and find the allocation that leaves the exchange the least risk."""


def command(example: str, solves: bool = False) -> Callable[[Command], Command]:
    shared = (SOLVING if solves else {}) | COMMON

    def register(function: Command) -> Command:
        def run(as_json: bool, **values: Any) -> None:
            from adlcli.cli.terminal import Terminal

            terminal = Terminal()
            with terminal, redirect_stdout(sys.stderr):  # a plug-in's print must not end up in JSON or a table
                keywords = options.library_keywords({name: values.pop(name) for name in shared if name != "as_json"})
                result = function(**values, **keywords)
            from adlcli.cli.presenting import present

            present(result, terminal, as_json)

        signature = options.with_shared_options(function, shared)
        run.__dict__["__signature__"] = signature
        run.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
        app.command(function.__name__, help=function.__doc__, epilog=f"Example: adl {function.__name__} {example}")(run)
        return function

    return register


def consent(yes: bool) -> bool | Callable[[], bool]:
    return yes or (sys.stdin.isatty() and (lambda: typer.confirm("Download, at that cost?", err=True)))
