"""The paper's source: position tables with margin used and no account value."""

import polars as pl
import pytest

import adlcli
from tests.support.running import DATE
from tests.support.tapes import Rebuilt, Tape, at, iso


def position(user, coin, size, second, **more):
    row = {"USER": user, "TYPE": "oneWay", "COIN": coin, "SZI": size, "ENTRY_PX": 110.0, "MARGIN_USED": 200.0}
    row |= {"LEVERAGE_TYPE": "cross", "LEVERAGE_VALUE": 5, "POSITION_VALUE": abs(size) * 100.0, "IS_TOMBSTONE": False}
    return row | {"TIMESTAMP": iso(second)[:23].replace("T", " ")} | more


def rebuilt(tape, rows, suffix):
    folder = tape.write()
    for name in ("accounts.csv", "positions.csv"):
        (folder / name).unlink()
    getattr(pl.DataFrame(rows), f"write_{suffix}")(folder / f"export.{suffix}")
    return Rebuilt(adlcli.fetch(DATE, from_dir=folder), config="paper")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json", "ndjson"])
def test_the_papers_steps_and_its_margin_used_equity(suffix):
    tape = Tape()
    tape.trade(5, "alice", -2, 105)  # the newest snapshot before the wave has this already
    tape.trade(20, "alice", 3, 90, fee="5")
    tape.held |= {("alice", "ETH"): 2000, ("alice", "TINY"): 1, ("nobody", "BTC"): -4, ("gone", "BTC"): -4}
    tape.marks = [(at(599), "ETH", 111), (at(599), "TINY", 1)]
    for user in ("alice", "nobody", "gone"):
        tape.deleverage(user=user, price=80)
    rows = [
        position("alice", "BTC", -10, 0, MARGIN_USED=1.0),
        position("alice", "BTC", -12, 10),
        position("alice", "BTC", -8, 700),
        position("alice", "ETH", 2000, 15),
        position("alice", "TINY", 1, 15),
        position("gone", "BTC", -4, 1),
        position("gone", "BTC", -4, 2, IS_TOMBSTONE=True),
    ]
    found = rebuilt(tape, rows, suffix)
    assert found.size == {("alice", "BTC"): -9, ("alice", "ETH"): 2000}
    assert found.equity == {"alice": 200 + 3 * (110 - 90) + 9 * (110 - 80) + 200 + 2000 * (111 - 110)}
    assert (found.coverage.raw_users, found.coverage.retained_users, found.markets["BTC"]["target"]) == (3, 1, -1)
