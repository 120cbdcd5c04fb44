"""The release's books and this version's, each against the simulated exchange's own."""

import adlcli
from benchmarks.measure import CHECKOUT, heading, row, scratch
from benchmarks.release import RELEASE, unpack_release
from tests.support.own_books import faults
from tests.support.releases import rebuilt_by

DATE, WAVES = "2025-10-10", ("tau1", "tau2", "tau3", "tau8")  # the simulator keeps its books of these


def run() -> None:
    release = unpack_release()
    if release is None:
        return
    raw = adlcli.simulate(scratch() / "close-outs", accounts=5000, coins=30, waves=8, seed=1).folder
    heading(
        "Rebuilt books against the simulator's own, 5,000 accounts",
        *("Version", "Wave", "Victims in the book", "Their notional", "Other accounts wrong", "Largest error", ""),
    )
    for name, source in ((f"Release {RELEASE}", release), ("This version", CHECKOUT)):
        waves = rebuilt_by(source, raw, scratch() / f"close-outs-{source.name}")
        for wave in WAVES:
            found = faults(raw, waves / wave)
            cells = [name, wave, found.victims_kept, f"${found.victims_notional:,.0f}", found.wrong_accounts]
            cells.append(f"${found.largest_error:,.2f}")
            is_right = not (found.victims_kept or found.wrong_accounts)
            if source == CHECKOUT:
                row(*cells, met=is_right)
            else:
                row(*cells, "right" if is_right else "wrong")
