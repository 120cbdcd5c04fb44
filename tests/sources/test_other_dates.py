"""Which snapshot and hours the buckets are asked for, and what is said before paying."""

import json
from datetime import UTC, datetime

import polars as pl
import pytest

import adlcli
from tests.support import layouts

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000


def midnight(date):
    return round(datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp() * 1000)


def day_of(time):
    return datetime.fromtimestamp(time / 1000, UTC)


def publish(moto, date, wave_after, snapshots=(-DAY + 7 * MINUTE, 7 * MINUTE), filed_under=0):
    """Two days of hours, with one wave. Alice is worth 1,000 in the first snapshot and 2,000 in the second."""
    start = midnight(date)
    for number, time in enumerate((start + offset for offset in snapshots), 1):
        name = f"date={day_of(time + filed_under):%Y-%m-%d}/{time // 10**4}_{time}.parquet"
        tables = {
            "by_dex/hyperliquid/snapshots/perp": {"user": "alice", "market": "SOL", "size": -3.0, "notional": 300.0},
            "global/snapshots/account_values": {"user": "alice", "account_value": 1000.0 * number},
        }
        for prefix, row in tables.items():
            moto.put_object(
                Bucket="hydromancer-reservoir", Key=f"{prefix}/{name}", Body=layouts.parquet(pl.DataFrame(row))
            )
    wave = start + wave_after
    fill = {
        "coin": "SOL",
        "px": "100",
        "sz": "1",
        "side": "B",
        "time": wave,
        "startPosition": "-3",
        "dir": "Auto-Deleveraging",
    }
    for hour in range(start - DAY, start + DAY, HOUR):
        time, events = (wave, [["alice", fill]]) if hour <= wave < hour + HOUR else (hour, [])
        block = {"block_time": day_of(time).isoformat(), "block_number": time // 10**4, "events": events}
        key = f"node_fills_by_block/hourly/{day_of(hour):%Y%m%d}/{day_of(hour).hour}.lz4"
        moto.put_object(Bucket="hl-mainnet-node-data", Key=key, Body=layouts.lz4_frame(json.dumps(block).encode()))


def hours_in(files):
    return sum(name.startswith("node_fills") for name in files)


def equity_at_the_wave():
    return adlcli.read_book(adlcli.reconstruct("tau1").folder / "tau1").equity.tolist()


@pytest.mark.parametrize(("date", "filed_under"), [("2026-02-10", 0), ("2026-02-20", -DAY)])
def test_a_snapshot_just_after_midnight_spares_the_day_before(sources, moto, date, filed_under):
    publish(moto, date, wave_after=15 * HOUR, filed_under=filed_under)
    assert hours_in(adlcli.fetch(date, yes=True, config="loopback.toml").files) == 24
    assert equity_at_the_wave() == [2000]
    early = adlcli.fetch(date, start="00:03", end="00:30", dry_run=True, config="loopback.toml", data_dir="other")
    assert hours_in(early.files) == 25


@pytest.mark.parametrize("pays_twice", [True, False])
def test_a_wave_before_that_snapshot_brings_the_day_before_if_the_user_agrees(sources, moto, pays_twice):
    publish(moto, "2026-03-10", wave_after=2 * MINUTE)
    answers = [pays_twice, True]
    fetched = adlcli.fetch("2026-03-10", yes=answers.pop, config="loopback.toml")
    assert not answers
    assert len(sources.s3.asked("^GET [^?]+node_fills")) == hours_in(fetched.files) == (48 if pays_twice else 24)
    if pays_twice:
        assert equity_at_the_wave() == [1000]
    else:
        assert any("precede the snapshot" in note for note in fetched.notes)


def test_a_day_without_a_snapshot_says_so_before_anything_is_paid(adl, sources, moto, monkeypatch):
    publish(moto, "2025-11-12", wave_after=16 * HOUR, snapshots=())
    arguments = ("--date", "2025-11-12", "--config", "loopback.toml")
    said = " ".join(adl("fetch", *arguments, code=2).err.split())
    assert said.index("has no snapshot") < said.index("to download") < said.index("--yes")
    with pytest.raises(adlcli.InputError, match=r"has no snapshot.*--yes"):
        adlcli.fetch("2025-11-12", config="loopback.toml")
    assert "has no snapshot" in " ".join(adl("replay", *arguments, "--yes", code=2).err.split())
    assert not sources.s3.asked("^GET [^?]+ ")
    assert any("has no snapshot" in note for note in adl("fetch", *arguments, "--yes", "--json").json["notes"])

    moto.put_object(
        Bucket="hydromancer-reservoir", Key="by_dex/hyperliquid/fills/perp/all/date=2025-11-11/f", Body=b"x"
    )
    assert any(
        "lists no ADL" in note for note in adlcli.fetch("2025-11-11", dry_run=True, config="loopback.toml").notes
    )
