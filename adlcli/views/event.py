"""How an event's waves and books read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.report import coverage_grids
from adlcli.report.grids import Grid
from adlcli.text import counted, dollars
from adlcli.views.parts import Parts

if TYPE_CHECKING:
    from adlcli.pipeline.reconstructing import Reconstruction, Waves
    from adlcli.pipeline.simulating import Simulated


def waves(result: Waves) -> Parts:
    yield (
        f"{result.date}: {counted(len(result.waves), 'wave')}, {counted(result.fills, 'ADL fill')}, "
        f"{dollars(result.notional)}."
    )
    rows = [
        [
            wave.wave,
            wave.time,
            str(wave.block or "-"),
            f"{wave.fills:,}",
            f"{wave.users:,}",
            str(wave.coins),
            dollars(wave.notional),
        ]
        for wave in result.waves
    ]
    if rows:
        yield Grid("Waves", ["Wave", "Time", "Block", "Fills", "Users", "Coins", "Notional"], rows)
    yield from coverage_grids.self_check_grids(result.self_check)


def reconstruction(result: Reconstruction) -> Parts:
    yield f"{counted(len(result.waves), 'book')} of {result.date} in {result.folder}"
    yield from coverage_grids.coverage_tables(result.waves)
    yield from coverage_grids.self_check_grids(result.self_check)


def simulated(result: Simulated) -> Parts:
    yield f"Wrote {result.accounts:,} accounts, {result.coins} coins and {result.fills:,} fills to {result.folder}"
    yield f"Next: adl fetch --date {result.date} --from {result.folder}"


VIEWS = {"Waves": waves, "Reconstruction": reconstruction, "Simulated": simulated}
