"""Where adl's command line differs from typer's: the order and look of its help, and options given twice."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from adlcli.cli.options import warn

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


class Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=list(TASK_OF).index)

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_a_type_beside_switches(super().get_params(ctx))


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_a_type_beside_switches(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn when a later value replaces an earlier one. It is no error, as scripts override options that way."""
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        counts: Counter[Any] = Counter(given)
        for option, times in counts.items():
            if times > 1 and not (option.multiple or option.is_flag or ctx.resilient_parsing):
                flag, last = option.opts[0], values[option.name]
                warn(f"{flag} was given {times} times, and takes one value. Only {last} is used.")
        return super().parse_args(ctx, args)
