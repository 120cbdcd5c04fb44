"""What a program can rely on: names, parameters, fields, flags and JSON keys.

Run as a script, in an empty folder and with a release on the path, it prints the record of that release.
"""

import dataclasses
import inspect
import json
import subprocess
import sys
from typing import get_args

import typer

import adlcli
from adlcli.cli.commands import app

TINY = "--book example:btc-eth"
RUNS = {
    "simulate": "simulate --out raw --accounts 400 --fills 4000 --coins 12 --waves 5 --seed 3",
    "fetch": "fetch --date 2025-10-10 --from raw",
    "waves": "waves",
    "reconstruct": "reconstruct",
    "calibrate": "calibrate",
    "solve": f"solve {TINY}",
    "solve by admm": f"solve {TINY} --solver admm",
    "evaluate": "evaluate --wave tau1",
    "evaluate all": "evaluate --wave all",
    "explain": f"explain {TINY} --account 3",
    "sweep": f"sweep {TINY} --steps 2",
    "audit": "audit --book example:four-shorts --method water-filling",
    "theory": f"theory {TINY}",
    "report": f"report {TINY} --out page.html",
    "replay": "replay --wave tau1",
    "frontier": f"frontier {TINY}",
    "solve fairly": f"solve {TINY} --method fair-optimal",
    "solve for cvar": f"solve {TINY} --beta 0.9",
    "cascade": "cascade",
}
LOOPBACK = [f"--set=sources.{source}_url=http://127.0.0.1:9" for source in ("mirror", "api", "binance", "s3")]


def arguments_of(run):
    words = RUNS[run].split()
    return [*words, *(LOOPBACK if words[0] in ("fetch", "replay") else []), "--json"]


def parameters(thing):
    """Those that can be given by position, in order; all that can be given by name; those that must be given."""
    if isinstance(thing, type) and issubclass(thing, Exception):
        return {"positional": [], "named": [], "required": []}
    positional, named, required = [], [], []
    for each in inspect.signature(thing).parameters.values():
        if each.kind is each.VAR_KEYWORD:
            named += [key for settings in get_args(each.annotation) for key in settings.__annotations__]
            continue
        named.append(each.name)
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            positional.append(each.name)
        if each.default is each.empty:
            required.append(each.name)
    return {"positional": positional, "named": named, "required": required}


def attributes(thing):
    if not isinstance(thing, type) or issubclass(thing, Exception):
        return []
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return sorted({name for name in [*dir(thing), *fields] if not name.startswith("_")})


def flags():
    commands = typer.main.get_command(app).commands
    return {name: [flag for option in each.params for flag in option.opts] for name, each in commands.items()}


def key_paths(value, above=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, above)}
    if not isinstance(value, dict):
        return set()
    if above.endswith(("coins/", "shadow_prices/")):  # keyed by what the simulator happened to draw
        return key_paths(list(value.values()), above)
    return {path for key, inner in value.items() for path in {above + key, *key_paths(inner, f"{above}{key}/")}}


if __name__ == "__main__":
    public = {name: getattr(adlcli, name) for name in adlcli.__all__}
    printed = {run: subprocess.check_output([sys.executable, "-m", "adlcli", *arguments_of(run)]) for run in RUNS}
    record = {
        "names": {name: parameters(thing) | {"attributes": attributes(thing)} for name, thing in public.items()},
        "methods": list(adlcli.method_names()),
        "flags": flags(),
        "keys": {run: sorted(key_paths(json.loads(text))) for run, text in printed.items()},
    }
    print(json.dumps(record, indent=1))
