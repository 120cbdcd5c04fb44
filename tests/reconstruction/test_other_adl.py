"""ADL on another dex or another day is counted and named, and makes no wave."""

from pathlib import Path

import pytest

import adlcli
from tests.support.running import DATE
from tests.support.tapes import START, WAVE, Tape

MIDNIGHT, DAY = START - 20 * 3_600_000, 86_400_000


def fetched(*rows):
    """Each row is an ADL fill's time, coin, dex and size, at a price of 10."""
    lines = [f"{time},{coin},{dex},10,{size},{-size},Auto-Deleveraging,alice" for time, coin, dex, size in rows]
    Path("fills.csv").write_text("\n".join(["time,coin,dex,px,size,startPosition,dir,user", *lines]))
    return adlcli.fetch(DATE, from_dir="fills.csv")


def test_only_the_days_own_fills_make_waves_to_the_millisecond():
    times = (MIDNIGHT - 1, MIDNIGHT, MIDNIGHT + DAY - 1, MIDNIGHT + DAY, MIDNIGHT + DAY + 5)
    notes = fetched(*((time, "SOL", "", size) for size, time in enumerate(times, 1))).notes
    found = adlcli.waves()
    assert [wave.time_ms for wave in found.waves] == [MIDNIGHT, MIDNIGHT + DAY - 1]
    left_out = [(each.dex, each.date, each.fills, each.notional) for each in found.left_out]
    assert left_out == [(None, "2025-10-09", 1, 10), (None, "2025-10-11", 2, 90)]
    assert set(found.notes) <= set(notes)
    assert "2025-10-11 (2 fills of $90.00 in SOL)" in found.notes[0]


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ((START, "OIL", "flx", 7), r"dex flx .*1 fill of \$70.00 in flx:OIL.*Only the main dex"),
        ((START, "km:US500", "", 7), r"dex km .*\$70.00"),
        ((START - DAY, "SOL", "", 7), "--date 2025-10-09"),
    ],
)
def test_an_event_whose_only_adl_is_elsewhere_says_where(row, named):
    fetched(row)
    assert not adlcli.waves().waves
    with pytest.raises(adlcli.InputError, match=named):
        adlcli.reconstruct()


def test_adl_on_another_dex_beside_a_wave_is_named_by_every_stage(adl):
    tape = Tape()
    tape.deleverage()
    tape.deleverage(WAVE, coin="xyz:GOLD", size=3, price=50)
    assert tape.rebuilt().coverage.raw_notional == 100
    for arguments in (("fetch", "--date", DATE, "--from", "raw"), ("waves",), ("reconstruct",)):
        assert "xyz on 2025-10-10 (1 fill of $150.00" in " ".join(adl(*arguments).err.split())
