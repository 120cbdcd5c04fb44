"""The command `reconstruct`."""

from typing import Any

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Date, Waves


@command("--wave all")
def reconstruct(wave: Waves = None, date: Date = None, **shared: Any) -> Any:
    """Rebuild every account just before a wave, and show coverage and health."""
    return adlcli.reconstruct(wave, date=date, **shared)
