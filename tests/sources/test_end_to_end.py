import json
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.support import layouts
from tests.support.running import DATE, stored_files
from tests.support.truths import assert_same_books

EVENT, HOUR = Path("data", DATE), 3_600_000


@pytest.mark.parametrize("source", ["mirror", "s3", "api"])
def test_every_source_gives_the_same_books_and_downloads_once(adl, sources, simulated_workspace, source):
    assert adl(*sources.arguments(source, "--yes", "--json")).json["simulated"]
    adlcli.calibrate("all")
    assert_same_books(EVENT, simulated_workspace / DATE)
    sources.forget_requests()
    adl(*sources.arguments(source, "--yes"))
    assert not (sources.mirror.requests + sources.binance.requests + sources.api.requests)
    assert not sources.s3.asked(r"^GET [^?]+ ")


def test_one_command_goes_from_nothing_to_the_table_with_its_attribution(adl, sources):
    run = adl("replay", "--date", DATE, "--config", "loopback.toml", "--wave", "tau1")
    assert "non-commercial" in run.err
    assert " MB" in run.err
    assert "queue-hyperliquid" in run.out
    credit = "Powered by HyperReplay — © ConejoCapital"
    assert json.loads((EVENT / "manifest.json").read_text())["attribution"] == [credit]
    assert credit in (EVENT / "report.html").read_text()
    assert not list(EVENT.rglob("*fills.json"))


@pytest.mark.parametrize("source", ["mirror", "s3", "api"])
def test_a_dry_run_downloads_nothing(adl, sources, source):
    planned = adl(*sources.arguments(source, "--dry-run", "--json")).json
    assert planned["files"]
    assert not (sources.mirror.asked("^GET") + sources.s3.asked(r"^GET [^?]+ ") + sources.api.requests)
    assert not stored_files(Path("data"))
    if source == "mirror":
        assert planned["bytes"] == sum(map(len, sources.mirror_files.values()))


def test_s3_says_its_cost_and_needs_a_yes(adl, sources):
    size = sum(map(len, layouts.s3_objects(sources.folder).values()))
    planned = adl(*sources.arguments("s3", "--dry-run", "--json")).json
    assert (planned["bytes"], planned["cost_usd"]) == (size, pytest.approx(size / 1e9 * 0.114))
    assert "--yes" in adl(*sources.arguments("s3"), code=2).err
    assert not stored_files(Path("data"))


def test_s3_takes_the_last_snapshot_and_names_hours_as_their_date_does(adl, sources, moto):
    snapshots = [f"date=2025-07-27/{block}_{time}.parquet" for block, time in ((1, 1753585000000), (2, 1753601000000))]
    snapshots.append("date=2025-07-27/3_1753650000000.parquet")
    for prefix in ("by_dex/hyperliquid/snapshots/perp", "global/snapshots/account_values"):
        for name in snapshots:
            moto.put_object(Bucket="hydromancer-reservoir", Key=f"{prefix}/{name}", Body=b"x")
    keys = [f"node_fills/hourly/20250727/{hour}.lz4" for hour in (7, 8)]
    keys += [f"node_fills_by_block/hourly/20250727/{hour}.lz4" for hour in (8, 9)]
    for key in keys:
        moto.put_object(Bucket="hl-mainnet-node-data", Key=key, Body=b"x")
    arguments = sources.arguments("s3", "--date", "2025-07-27", "--dry-run", "--json", "--start", "09:00")
    files = adl(*arguments, "--end", "09:30").json["files"]
    assert [name.endswith("_2_1753601000000.parquet") for name in files[:2]] == [True, True]
    assert files[2:] == [key.replace("/", "_") for key in keys]
    assert "20250727/10.lz4" in adl(*arguments, "--end", "10:30", code=4).err


def test_history_falls_back_on_four_hour_candles_then_the_proxy(adl, sources):
    sources.binance_files.clear()
    sources.binance_files |= layouts.binance_files(sources.folder, {"HYPE": None, "SOL": 7.0, "SIM6": None})
    sources.exchange.without_candles = {"SIM6"}
    notes = " ".join(adl(*sources.arguments("mirror", "--json")).json["notes"])
    assert "SOLUSDT (7 times SOL)" in notes
    assert "4-hour candles stand in for 2 coins: HYPE, SOL" in notes
    assert "get the proxy: SIM6" in notes
    origin = dict(pl.read_parquet(EVENT / "inputs" / "candles.parquet").select("coin", "source").unique().rows())
    assert (origin["kPEPE"], origin["SOL"], origin.get("SIM6")) == ("binance", "hyperliquid-4h", None)
    adlcli.calibrate("tau1")
    book = adlcli.read_book(EVENT / "waves" / "tau1")
    volatility = dict(zip(book.coins, book.covariance.diagonal() ** 0.5, strict=True))
    assert volatility["SIM6"] >= 2
    assert 0.5 < volatility["SOL"] < 2


def test_later_bars_are_fetched_but_reach_no_price_model(adl, sources, simulated_workspace):
    (first_wave, *_) = adlcli.waves(data_dir=simulated_workspace).waves
    bars = [bar for bar in sources.exchange.bars if bar["T"] < first_wave.time_ms]
    for last in {bar["s"]: bar for bar in bars}.values():
        shifts = range(HOUR, 11 * 24 * HOUR, HOUR)
        bars += [last | {"t": last["t"] + shift, "T": last["T"] + shift, "c": shift / HOUR} for shift in shifts]
    listed_late = [bar for bar in bars if bar["s"] != "HYPE" or bar["T"] > first_wave.time_ms]
    Path("candles.json").write_text(json.dumps(listed_late))
    sources.binance_files.clear()
    sources.binance_files |= layouts.binance_files(Path())
    notes = " ".join(adl(*sources.arguments("mirror", "--json")).json["notes"])
    assert "4-hour candles stand in for 1 coin: HYPE" in notes
    assert "hindsight" not in notes
    (now,), (without_later_bars,) = (adlcli.calibrate("tau1", data_dir=at).waves for at in (None, simulated_workspace))
    assert now.coins["HYPE"].history == "short"
    assert now.coins["BTC"].returns == without_later_bars.coins["BTC"].returns
    assert now.coins["BTC"].volatility == pytest.approx(without_later_bars.coins["BTC"].volatility, rel=0.05)


def test_losing_every_optional_source_gives_warnings(adl, sources):
    sources.binance.fail(503, "")
    sources.api.fail(403, "")
    sources.mirror.fail(404, "asset_ctxs")
    notes = " ".join(adl(*sources.arguments("mirror", "--json")).json["notes"])
    for lost in ("marks of asset_ctxs", "Binance's history", "4h candles", "lot sizes"):
        assert lost in notes
    assert adlcli.solve(wave="tau1").status == "optimal"


def test_a_lot_size_that_the_tape_contradicts_is_not_used(adl, sources):
    sources.exchange.meta["universe"][0]["szDecimals"] = 0
    assert any("BTC" in note and "lot" in note for note in adl(*sources.arguments("mirror", "--json")).json["notes"])
    lots = dict(pl.read_parquet(EVENT / "inputs" / "lots.parquet").select("coin", "lot_size").rows())
    assert lots["BTC"] == 1e-5


@pytest.mark.parametrize("source", ["mirror", "s3", "api"])
def test_with_no_network_the_error_names_the_source_and_the_other_ways(adl, source):
    users = ["--address", "0x" + "1" * 40] * (source == "api")
    message = adl("fetch", "--date", DATE, "--source", source, *users, code=4).err
    for part in (f"'{source}'", "--from", "--demo"):
        assert part in message
