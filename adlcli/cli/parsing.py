"""Where adl's command line differs from typer's: the order and look of its help, and options given twice."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

import adlcli
from adlcli.cli.options import METHOD_NAMES, warn

# The commands by task, each in the order of use. `adl --help` and docs/commands.md follow it.
TASKS = {
    "Start here": ("replay", "report"),
    "Get an event and rebuild it": ("fetch", "simulate", "waves", "reconstruct", "calibrate"),
    "Choose who is closed": ("solve", "explain"),
    "Compare the rules": ("evaluate", "frontier", "cascade", "backtest", "audit", "sweep", "theory"),
    "Run a rule at an exchange": ("settle", "rank", "serve"),
}
TASK_OF = {name: task for task, names in TASKS.items() for name in names}


def _without_a_type_beside_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


def help_of(parameter: Any) -> str:
    """Give an option's help. The methods' names are filled in only now, as finding them loads the library."""
    text = str(parameter.help or "")
    return text.replace(METHOD_NAMES, ", ".join(adlcli.method_names())) if METHOD_NAMES in text else text


class Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=list(TASK_OF).index)

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_a_type_beside_switches(super().get_params(ctx))


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_a_type_beside_switches(super().get_params(ctx))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters: list[Any] = self.params
        for parameter in parameters:
            parameter.help = help_of(parameter)
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Say when a later value replaces an earlier one. Scripts override options that way, so it is no error."""
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        counts: Counter[Any] = Counter(given)
        for option, times in counts.items():
            if times > 1 and not (option.multiple or option.is_flag or ctx.resilient_parsing):
                warn(
                    f"{option.opts[0]} was given {times} times, and takes one value. Only {values[option.name]} is used."
                )
        return super().parse_args(ctx, args)
