"""What the commands `waves` and `reconstruct` return."""

from dataclasses import dataclass
from pathlib import Path

from adlcli.core.results import Result
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.other_adl import OtherAdl
from adlcli.reconstruction.self_check import Fact
from adlcli.reconstruction.waves import Wave


@dataclass(frozen=True)
class Waves(Result):
    """An event's waves of ADL, in time order."""

    date: str
    simulated: bool
    waves: tuple[Wave, ...]
    fills: int  # ADL fills in all the waves
    notional: float  # dollars closed in all the waves
    self_check: tuple[Fact, ...] = ()  # empty unless the tape is the whole event of 2025-10-10
    left_out: tuple[OtherAdl, ...] = ()  # ADL on the tape that is on another dex or another day
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reconstruction(Result):
    """The books that were rebuilt, each described by its coverage."""

    date: str
    simulated: bool
    folder: Path  # holds a book's folder for each wave
    waves: tuple[Coverage, ...]
    self_check: tuple[Fact, ...] = ()  # empty unless the tape is the whole event of 2025-10-10
    notes: tuple[str, ...] = ()  # on the event as a whole; each wave has its own
