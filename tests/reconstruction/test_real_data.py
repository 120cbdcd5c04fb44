"""Against the exchange's own records."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.sources import published
from tests.support.running import DATE
from tests.support.tapes import Rebuilt
from tests.support.truths import assert_same_books

TAU1 = 1760130964831


@pytest.fixture
def vaults(shared):
    return shared / "data" / "vaults-2025-10-10"


def test_the_vault_events_waves(adl, vaults):
    adl("fetch", "--date", DATE, "--from", vaults)
    found = adl("waves", "--json").json
    first = [(wave["fills"], round(wave["notional"], 2)) for wave in found["waves"][:3]]
    assert first == [(26, 44_714.63), (5, 1_452.53), (3, 6_746.68)]
    assert (found["waves"][0]["time_ms"], len(found["waves"]), found["fills"]) == (TAU1, 25, 136)
    assert adl("solve", "--wave", "tau1", "--method", "risk-optimal", "--json").json["status"] == "optimal"
    # At the default's lower volatility these vaults have under a dollar at stake, which the exchange removed too.
    methods = adl("evaluate", "--wave", "tau1", "--set", "risk.volatility=ewma", "--json").json["methods"]
    assert methods["realized"]["reference_rr"] < methods["risk-optimal"]["reference_rr"] == pytest.approx(1)


def test_hyperliquids_queue_reproduces_most_of_what_the_exchange_did_to_the_vaults(vaults):
    adlcli.fetch(DATE, from_dir=vaults)
    rebuilt = adlcli.reconstruct("all")
    books = [adlcli.read_book(rebuilt.folder / wave.wave) for wave in rebuilt.waves]
    same = sum(
        np.minimum(abs(adlcli.solve(book, "queue-hyperliquid").closed), abs(book.realized)) @ book.price[book.coin]
        for book in books
    )
    assert same / sum(book.target_notional for book in books) >= 0.96


def test_nothing_later_than_the_wave_reaches_its_book_or_covariance(vaults):
    shutil.copytree(vaults, cut := Path("cut"), copy_function=shutil.copyfile)
    lines = (vaults / "fills.jsonl").read_text().splitlines()
    (cut / "fills.jsonl").write_text("\n".join(line for line in lines if json.loads(line)[1]["time"] <= TAU1))
    pl.read_csv(vaults / "marks.csv").filter(pl.col("time") <= TAU1).write_csv(cut / "marks.csv")
    candles = pl.read_parquet(vaults / "candles-1h.parquet")
    closed = candles.filter(pl.col("open_time").dt.epoch("ms") + 3_600_000 <= TAU1)
    assert 0 < closed.height < candles.height
    closed.write_parquet(cut / "candles-1h.parquet")
    for folder, name in ((vaults, "whole"), (cut, "part")):
        adlcli.fetch(DATE, from_dir=folder, data_dir=name)
        adlcli.calibrate("tau1", data_dir=name)
    assert_same_books(Path("part", DATE), Path("whole", DATE))


def test_rolled_on_the_vaults_meet_the_values_that_the_exchange_reported(vaults, shared):
    truth = shared / "data" / "vaults-2025-10-10-truth"
    values, held = pl.read_csv(truth / "accounts.csv"), pl.read_csv(truth / "positions.csv")
    # Each vault's tape ends at its reported value. A marker position and a last wave make every vault show in a book.
    shutil.copytree(vaults, raw := Path("raw"), copy_function=shutil.copyfile)
    marker = {"coin": "MARKER", "px": "1", "sz": "1", "side": "A", "startPosition": "0", "dir": "Open Short"}
    end, cushion = values["time"].max(), 1e7
    lines = [[user, marker | {"time": end + 1, "fee": str(-cushion)}] for user in values["user"]]
    last = {"time": end + 2, "side": "B", "startPosition": "-1", "dir": "Auto-Deleveraging"}
    (raw / "marker.jsonl").write_text("\n".join(map(json.dumps, [*lines, [values["user"][0], marker | last]])))
    rebuilt = Rebuilt(adlcli.fetch("2025-10-11", from_dir=raw), "tau1")  # the day of that last wave

    sizes = {key: size for key, size in rebuilt.size.items() if key[1] != "MARKER"}
    assert sizes == pytest.approx({(user, coin): size for user, coin, size in held["user", "coin", "size"].rows()})
    equity, gross = dict(rebuilt.equity), dict.fromkeys(values["user"], 0.0)
    for user, _, coin, size, mark in held.rows():
        equity[user] += size * (mark - rebuilt.markets[coin]["price"])
    for table in (held, pl.read_csv(vaults / "snapshot-positions.csv")):
        for user, size, mark in table["user", "size", "mark_price"].rows():
            gross[user] += abs(size) * mark
    start = dict(pl.read_csv(vaults / "snapshot-accounts.csv")["user", "account_value"].rows())
    errors = [abs(equity[user] - cushion - value) / max(start[user], gross[user]) for user, _, value in values.rows()]
    assert len(errors) == 472
    assert round(np.median(errors), 4) <= 0.0008
    assert round(np.quantile(errors, 0.95), 3) <= 0.005


def test_a_real_tape_is_read_in_order_without_a_break(shared):
    path = shared / "data" / "tape-2025-10-27.jsonl"
    fetched = adlcli.fetch("2025-10-27", from_dir=path)
    assert [fetched.tape[key] for key in ("fills", "position_breaks", "blocks", "block_gaps")] == [3888, 0, 600, 0]
    assert fetched.tape["notional"] == pytest.approx(9_056_858.18, abs=0.005)
    served = [pair for line in path.read_text().splitlines() for pair in json.loads(line)["events"]]
    perps = [(user, fill["tid"]) for user, fill in served if not set("@/:") & set(fill["coin"])]
    assert pl.read_parquet(fetched.folder / "inputs" / "fills.parquet")["user", "trade_id"].rows() == perps


@pytest.mark.parametrize("name", ["small", "whale"])
def test_a_clearinghouse_state_gives_the_exchanges_own_account_values(shared, name):
    path = shared / "data" / "replies" / f"clearinghouseState-{name}.json"
    as_stated = adlcli.load_config(overrides=["tables.raise_equity=false"])
    reply = json.loads(path.read_text())
    book = adlcli.read_book(adlcli.fetch(DATE, from_dir=path, config=as_stated).current_book)
    assert book.equity.sum() == pytest.approx(float(reply["marginSummary"]["accountValue"]), abs=1e-5)
    assert book.equity[0] == pytest.approx(float(reply["crossMarginSummary"]["accountValue"]), abs=1e-5)
    assert np.abs(book.notional).sum() == pytest.approx(float(reply["marginSummary"]["totalNtlPos"]))


def test_a_real_state_with_collateral_in_spot_gets_the_equity_that_each_of_its_positions_proves(shared):
    path = shared / "data" / "replies" / "clearinghouseState-small.json"
    reply, book = json.loads(path.read_text()), adlcli.read_book(adlcli.fetch(DATE, from_dir=path).current_book)
    for held in (entry["position"] for entry in reply["assetPositions"]):  # All are shorts.
        size = -float(held["szi"])
        loss = size * float(held["liquidationPx"]) - float(held["positionValue"])
        proven = float(reply["crossMaintenanceMarginUsed"]) + loss * (1 + 0.5 / held["maxLeverage"])
        assert book.equity[0] == pytest.approx(proven, rel=1e-6)
    assert book.equity[0] > 2.5 * float(reply["marginSummary"]["accountValue"])


def test_recorded_fills_and_candles_are_read(shared):
    replies = shared / "data" / "replies"
    fills = json.loads((replies / "userFills-with-adl.json").read_text())
    forced = [fill for fill in fills if fill["dir"] == "Auto-Deleveraging"]
    adlcli.fetch(DATE, from_dir=replies / "userFills-with-adl.json")
    assert adlcli.waves().notional == pytest.approx(sum(float(fill["px"]) * float(fill["sz"]) for fill in forced))
    assert adlcli.fetch(from_dir=replies / "candleSnapshot.json").tables["candles"] == 200


def test_the_published_totals_are_those_of_the_real_waves(shared):
    waves = pl.read_csv(shared / "data" / "adl-waves-2025-10-10.csv")
    assert waves.unique("wave")["wave_fills"].sum() == published.FILLS
    assert waves["wave"].n_unique() == published.WAVES
    assert waves["notional"].sum() == pytest.approx(published.NOTIONAL, abs=5)
