"""The application, and the decorator that makes a function one of its commands."""

import sys
from collections.abc import Callable, Collection
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer
from typer import Option

import adlcli
from adlcli.cli import options
from adlcli.cli.options import COMMON, SOLVING
from adlcli.cli.parsing import TASK_OF, Command, Commands

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
Function = Callable[..., Any]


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


def command(
    example: str, solves: bool = False, *, without: Collection[str] = (), streams: bool = False
) -> Callable[[Function], Function]:
    """Make a function a command of its own name, which `parsing.TASKS` must list.

    The function declares its own options, gets the shared ones as the library's keywords, and returns a result.

    Args:
        example: The arguments of the example that ends its help.
        solves: Whether it takes the options of a solve, as well as the common ones.
        without: The shared options, by their keys in `options`, that mean nothing to it.
        streams: Whether it writes its own replies. It then gets standard output as `replies`, and returns nothing.
    """
    offered = (SOLVING if solves else {}) | COMMON
    shared = {name: declaration for name, declaration in offered.items() if name not in without}

    def register(function: Function) -> Function:
        def run(as_json: bool, verbose: bool, **values: Any) -> None:
            from adlcli.cli.terminal import Terminal

            terminal = Terminal()
            if streams:
                values["replies"] = sys.stdout
            with terminal, redirect_stdout(sys.stderr):  # a plug-in's print must not end up in JSON or a table
                keywords = options.library_keywords({name: values.pop(name) for name in shared if name in values})
                result = function(**values, **keywords)
            if not streams:
                from adlcli.cli.presenting import present

                present(result, terminal, as_json=as_json, verbose=verbose)

        name, signature = function.__name__, options.with_shared_options(function, shared)
        run.__dict__["__signature__"] = signature
        run.__annotations__ = {key: parameter.annotation for key, parameter in signature.parameters.items()}
        epilog = f"Example: adl {name} {example}"
        app.command(name, cls=Command, help=function.__doc__, epilog=epilog, rich_help_panel=TASK_OF[name])(run)
        return function

    return register


def consent(yes: bool) -> bool | Callable[[], bool]:
    return yes or (sys.stdin.isatty() and (lambda: typer.confirm("Download, at that cost?", err=True)))
