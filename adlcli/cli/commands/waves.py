"""The command `waves`."""

from typing import Any

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Date


@command("--date 2025-10-10")
def waves(date: Date = None, **shared: Any) -> Any:
    """List an event's ADL waves."""
    return adlcli.waves(date, **shared)
