"""What the command `simulate` returns."""

from dataclasses import dataclass
from pathlib import Path

from adlcli.core.results import Result


@dataclass(frozen=True)
class Simulated(Result):
    """A simulated event that was written to a folder."""

    folder: Path
    date: str  # the day on its timestamps
    seed: int
    accounts: int  # in the snapshot
    coins: int
    fills: int  # perp fills, two to a trade
    waves: int
    simulated: bool = True
