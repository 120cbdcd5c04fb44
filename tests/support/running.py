"""Running the command, with every source on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from adlcli.cli.commands import app

ROOT = Path(__file__).parents[2]
COMMANDS = typer.main.get_command(app).commands
DATE = "2025-10-10"
NOBODY_LISTENS = "http://127.0.0.1:9"
OFFLINE = [
    *(f"sources.{source}_url={NOBODY_LISTENS}" for source in ("mirror", "api", "binance", "s3")),
    "sources.backoff_seconds=0",
]


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("ADL_REQUIRE_ALL") else pytest.skip)(f"Needs {what}.")


def on_loopback(arguments):
    """A command that could download gets dead local addresses, unless it has a local server's config."""
    arguments = [str(argument) for argument in arguments]
    if arguments[:1] in (["fetch"], ["replay"]) and not any(each.endswith("loopback.toml") for each in arguments):
        arguments[1:1] = [part for setting in OFFLINE for part in ("--set", setting)]
    return arguments


def command(*arguments, before=""):
    """For a process of its own, which first runs the Python code `before`."""
    return [sys.executable, "-c", f"{before}\nfrom adlcli.cli import main\nmain()", *on_loopback(arguments)]


def in_new_process(*arguments, before="", **options):
    return subprocess.run(command(*arguments, before=before), capture_output=True, text=True, timeout=300, **options)


def stored_files(folder):
    """Every file under a final name, with its content."""
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return {str(path): (folder / path).read_bytes() for path in paths if "/." not in f"/{path.as_posix()}"}
