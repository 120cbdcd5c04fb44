"""The command `cascade`."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Methods, TableOut


@command("--date demo --method pro-rata --method realized", solves=True)
def cascade(
    methods: Methods = None,
    last_wave: Annotated[str | None, Option(metavar="W", help="Stop after this wave. Default: the last.")] = None,
    out: TableOut = None,
    **shared: Any,
) -> Any:
    """Carry each method through every wave, and score what it leaves."""
    return adlcli.cascade(methods, last_wave=last_wave, out=out, **shared)
