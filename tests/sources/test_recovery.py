"""Each way in which a host fails the headline command, and how a user gets past it."""

import datetime
import ipaddress
import json
import re
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import adlcli
from adlcli.api import replay
from adlcli.workspace.caveats import caveats
from tests.support import layouts
from tests.support.running import DATE, stored_files
from tests.support.server import serving
from tests.support.truths import assert_same_books

EVENT = Path("data", DATE)
ON_LOOPBACK = ("--date", DATE, "--config", "loopback.toml")


@pytest.fixture
def notes_of_replay(monkeypatch):
    """Runs replay up to its scoring, which these failures do not reach, and gives the event's notes."""
    monkeypatch.setattr(replay, "event_page", lambda event, *rest, **options: caveats(event))
    monkeypatch.setattr(replay, "publish", lambda notes, *rest, **options: " ".join(notes))
    monkeypatch.setattr(replay.subprocess, "Popen", lambda *rest, **options: _Finished())
    return lambda **options: adlcli.replay(date=DATE, config="loopback.toml", **options)


class _Finished:
    wait = kill = __exit__ = lambda self, *rest: None

    def __enter__(self):
        return self


def assert_whole(simulated_workspace):
    adlcli.calibrate("all")
    assert_same_books(EVENT, simulated_workspace / DATE)
    assert not json.loads((EVENT / "manifest.json").read_text())["missing"]


def recover(sources):
    sources.forget_requests()
    for server in (sources.mirror, sources.binance, sources.api, sources.s3):
        server.faults.clear()


@pytest.mark.parametrize("fault", [403, 404, 451, 503, "html"])
def test_a_later_replay_asks_for_what_binance_and_the_api_refused(sources, notes_of_replay, simulated_workspace, fault):
    sources.binance.fail(fault, "")
    sources.api.fail(fault, "")
    notes = notes_of_replay()
    assert "lacks hourly bars, lot sizes and margin tiers" in notes
    assert "--history" in notes

    recover(sources)
    assert not re.search("Going on without|lacks|proxy", notes_of_replay())
    assert not sources.mirror.requests
    assert_whole(simulated_workspace)
    sources.forget_requests()
    notes_of_replay()
    assert not (sources.binance.requests + sources.api.requests)


def test_a_host_that_fails_again_gives_its_new_error_and_costs_nothing(sources, notes_of_replay):
    sources.binance.fail(503, "ETHUSDT")
    sources.api.fail(503, "candleSnapshot")
    assert "lacks some hourly bars" in notes_of_replay()
    before = stored_files(EVENT / "inputs")
    shutil.rmtree(EVENT / "downloads")
    recover(sources)
    sources.binance.fail(451, "")
    sources.api.fail(403, "")
    notes = notes_of_replay()
    assert ("HTTP 451" in notes, "HTTP 503" in notes) == (True, False)
    assert stored_files(EVENT / "inputs") == before
    recover(sources)
    notes_of_replay()
    assert "ETH" in pl.read_parquet(EVENT / "inputs" / "candles.parquet")["coin"]


def test_bars_of_ones_own_settle_the_matter(sources, notes_of_replay):
    sources.binance.fail(451, "")
    sources.api.fail(403, "candleSnapshot")
    notes_of_replay()
    adlcli.fetch(DATE, from_dir=sources.folder / "candles.json")
    sources.forget_requests()
    assert "Going on without" not in notes_of_replay()
    assert not sources.binance.requests


@pytest.mark.parametrize(
    ("source", "pattern"),
    [("mirror", "asset_ctxs"), ("s3", "^GET [^?]+asset_ctxs"), ("s3", "^GET [^?]+misc_events.*21")],
)
def test_lost_marks_or_ledger_come_later_without_the_tape(
    sources, notes_of_replay, simulated_workspace, source, pattern
):
    server = getattr(sources, source)
    server.fail(429, pattern)
    assert "Going on without" in notes_of_replay(source=source, yes=True)
    recover(sources)
    if source == "s3":
        assert "Pass --yes" in notes_of_replay()
        assert not server.asked("^GET [^?]+ ")
    assert "Going on without" not in notes_of_replay(yes=True)
    assert len(server.asked("^GET [^?]+ ")) == 1
    assert_whole(simulated_workspace)


def test_a_failure_that_format_2_recorded_is_asked_about_again(sources, notes_of_replay, simulated_workspace):
    sources.binance.fail(403, "")
    sources.api.fail(403, "")
    notes_of_replay()
    path = EVENT / "manifest.json"
    manifest = {key: value for key, value in json.loads(path.read_text()).items() if key not in ("missing", "window")}
    notes = [
        "Going on without some or all of Binance's history. Source 'binance': it answered HTTP 403.",
        "No history for 12 coins, which get the proxy: BTC.",
        "Going on without lot sizes and margin tiers, so allocations are not rounded. Source 'api': HTTP 403.",
    ]
    path.write_text(json.dumps(manifest | {"format_version": 2, "notes": notes}))
    recover(sources)
    assert not re.search("Going on without|proxy", notes_of_replay())
    assert_whole(simulated_workspace)


def test_replay_takes_a_history_where_no_host_gives_bars_and_nothing_later_reaches_it(
    adl, sources, simulated_workspace
):
    sources.binance.fail(451, "")
    sources.api.fail(403, "candleSnapshot")
    bars = pl.read_parquet(simulated_workspace / DATE / "inputs" / "candles.parquet").drop("source")
    is_later = pl.col("close_time") > adlcli.waves(data_dir=simulated_workspace).waves[0].time_ms
    bars.with_columns(close=pl.when(is_later).then(pl.col("close") / 3).otherwise("close")).write_csv("bars.csv")
    adl("replay", *ON_LOOPBACK, "--wave", "tau1", "--history", "bars.csv", "--scenarios", 64)
    found, expected = (adlcli.read_book(event / "waves" / "tau1") for event in (EVENT, simulated_workspace / DATE))
    assert found.covariance == pytest.approx(expected.covariance)


def cloned(sources):
    """The mirror's repository, with the kinds of file that lie around its raw ones."""
    hour = layouts.lz4_frame((sources.folder / "21_fills.json").read_bytes())
    raw = sources.mirror_files | layouts.in_parts("node_fills_20251010_21.lz4", hour)
    files = {f"data/raw/{name}": content for name, content in raw.items()}
    files["data/canonical/adl_detailed.csv"] = b"user,coin,time,size,price,closed_pnl\n0x1,BTC,1760130964831,1,2,3\n"
    files |= {"data/canonical/summary.json": b'{"events": 1}', "scripts/replay.py": b"print(1)", "LICENSE": b"Terms"}
    for name, content in files.items():
        Path("HyperReplay", name).parent.mkdir(parents=True, exist_ok=True)
        Path("HyperReplay", name).write_bytes(content)


@pytest.mark.parametrize(("fault", "pattern"), [(429, ""), (429, "^GET"), ("long-throttle", "")])
def test_githubs_429_advises_a_clone_and_that_advice_works(
    adl, sources, notes_of_replay, simulated_workspace, fault, pattern
):
    sources.mirror.fail(fault, pattern)
    message = " ".join(adl("replay", *ON_LOOPBACK, code=4).err.split())
    assert "git clone https://github.com/ConejoCapital/HyperReplay" in message
    assert "adl replay --date 2025-10-10 --from HyperReplay --source markets" in message
    cloned(sources)
    assert "lacks" not in notes_of_replay(from_dir="HyperReplay", source="markets")
    assert_whole(simulated_workspace)


@pytest.mark.parametrize("folder", ["HyperReplay", "HyperReplay/data", "HyperReplay/data/raw"])
def test_a_clone_says_what_it_lacks_and_the_command_that_gets_it(adl, sources, simulated_workspace, folder):
    cloned(sources)
    fetched = adl("fetch", *ON_LOOPBACK, "--from", folder, "--data-dir", "my data", "--json").json
    assert not (sources.binance.requests + sources.api.requests)
    assert sorted(fetched["files"]) == sorted(sources.mirror_files)
    assert fetched["attribution"] == ["Powered by HyperReplay — © ConejoCapital"]
    (note,) = (note for note in fetched["notes"] if "lacks hourly bars, lot sizes and margin tiers" in note)
    adl(*shlex.split(note.partition("run: adl ")[2]), "--config", "loopback.toml")
    Path("my data").rename("data")
    assert_whole(simulated_workspace)


def test_a_replay_after_a_clone_asks_for_the_rest_and_a_clone_stands_for_the_mirror(adl, sources, notes_of_replay):
    cloned(sources)
    assert "lacks" in notes_of_replay(from_dir="HyperReplay")
    assert "lacks" not in notes_of_replay()
    adl("fetch", *ON_LOOPBACK, "--source", "mirror", "--from", "HyperReplay", "--data-dir", "other")
    assert not sources.mirror.requests


def test_market_data_needs_an_event(adl, sources):
    assert "no tape or snapshot" in " ".join(adl("fetch", *ON_LOOPBACK, "--source", "markets", code=2).err.split())


def self_signed(address="127.0.0.1", days_left=1):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    span = now - datetime.timedelta(days=9), now + datetime.timedelta(days=days_left)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *span)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))]), False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    Path("host.pem").write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return "host.pem"


@pytest.mark.parametrize(
    ("source", "variable"), [("mirror", "REQUESTS_CA_BUNDLE"), ("api", "REQUESTS_CA_BUNDLE"), ("s3", "AWS_CA_BUNDLE")]
)
def test_a_bad_certificate_is_called_that_and_trusting_it_mends_it(adl, sources, monkeypatch, source, variable):
    with serving(getattr(sources, source).answer, self_signed()) as server:
        address = ("--set", f"sources.{source}_url={server.url}")
        arguments = sources.arguments(source, "--yes", *address, users=sources.exchange.users[:1])
        message = " ".join(adl(*arguments, code=4).err.split())
        assert re.search(f"bad TLS certificate .self.signed certificate.*{variable}", message)
        assert "network" not in message
        monkeypatch.setenv(variable, "host.pem")
        adl(*arguments)


@pytest.mark.parametrize(("made", "reason"), [({"days_left": -1}, "expired"), ({"address": "127.0.0.2"}, "mismatch")])
def test_an_optional_hosts_bad_certificate_is_noted_with_its_reason(adl, sources, monkeypatch, made, reason):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "host.pem")
    with serving(sources.binance.answer, self_signed(**made)) as server:
        run = adl(*sources.arguments("mirror", "--json", "--set", f"sources.binance_url={server.url}"))
    assert re.search(f"bad TLS certificate .[^)]*{reason}", " ".join(run.json["notes"]))
