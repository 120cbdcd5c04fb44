"""How an event's waves and books read."""

from adlcli.core.text import counted, dollars
from adlcli.display.tables import coverage as coverage_tables
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts
from adlcli.reconstruction.results import Reconstruction, Waves
from adlcli.simulator.result import Simulated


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
        yield TextTable("Waves", ["Wave", "Time", "Block", "Fills", "Users", "Coins", "Notional"], rows)
    yield from coverage_tables.self_check_tables(result.self_check)


def reconstruction(result: Reconstruction) -> Parts:
    yield f"{counted(len(result.waves), 'book')} of {result.date} in {result.folder}"
    yield from coverage_tables.coverage_tables(result.waves)
    yield from coverage_tables.self_check_tables(result.self_check)


def simulated(result: Simulated) -> Parts:
    yield f"Wrote {result.accounts:,} accounts, {result.coins} coins and {result.fills:,} fills to {result.folder}"
    yield f"Next: adl fetch --date {result.date} --from {result.folder}"


VIEWS = {"Waves": waves, "Reconstruction": reconstruction, "Simulated": simulated}
