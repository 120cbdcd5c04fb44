"""Staleness, format versions, and what interruptions leave behind."""

import errno
import json
import os
import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest

import adlcli
from adlcli.core.text import RoutineNote
from adlcli.workspace.caveats import caveats
from adlcli.workspace.event import Event
from tests.support.running import DATE, ROOT, command, in_new_process, stored_files
from tests.support.tapes import Tape

VERSION_1, VERSION_2 = (ROOT / "tests" / "fixtures" / f"workspace-v{version}" for version in (1, 2))


def written_at(event):
    wave = event / "waves" / "tau1"
    return [(wave / name).stat().st_mtime_ns for name in ("positions.parquet", "covariance.parquet")]


@pytest.mark.parametrize(
    ("setting", "redone"),
    [
        ("solve.seed=1", [False, False]),
        ("risk.hourly_decay=0.9", [False, True]),
        ("reconstruct.min_coin_gross_usd=9", [True, True]),
    ],
)
def test_only_the_stages_that_a_setting_feeds_are_redone(adl, event, setting, redone):
    before = written_at(event)
    adl("solve", "--wave", "tau1", "--set", setting)
    assert [old != new for old, new in zip(before, written_at(event), strict=True)] == redone


def test_an_edited_input_or_a_damaged_book_is_noticed(event):
    loss = adlcli.solve(wave="tau1").loss
    (event / "waves" / "tau1" / "accounts.parquet").write_bytes(b"damaged")
    assert adlcli.solve(wave="tau1").loss == loss
    adlcli.evaluate(wave="tau1")
    values = event / "inputs" / "snapshot_accounts.parquet"
    pl.read_parquet(values).with_columns(pl.col("account_value") * 2).write_parquet(values)
    assert adlcli.solve(wave="tau1").loss < loss
    assert not (event / "waves" / "tau1" / "rr.csv").exists()


def test_a_workspace_of_format_version_1_opens_whole(adl):
    shutil.copytree(VERSION_1, "data")
    wave = Path("data", DATE, "waves", "tau1")
    stored = json.loads((wave / "evaluation.json").read_text())["methods"]
    inputs = stored_files(Path("data", DATE, "inputs"))
    as_then = ("--set", "risk.volatility=ewma")  # a wave is calibrated again, and this was the only model
    for instance in (("--book", wave), ("--wave", "tau1", *as_then)):
        now = adl("evaluate", *instance, "--json").json
        assert now["simulated"]
        for method, score in stored.items():
            assert now["methods"][method]["reference_loss"] == pytest.approx(score["reference_loss"], rel=1e-4)
    assert len(adl("reconstruct", "--wave", "all", "--json").json["waves"]) == 2
    assert stored_files(Path("data", DATE, "inputs")) == inputs


def test_a_workspace_of_format_version_2_opens_whole(adl):
    shutil.copytree(VERSION_2, "data")
    event = Path("data", DATE)
    wave, before = event / "waves" / "tau1", stored_files(event)
    scores, book = json.loads((wave / "evaluation.json").read_text())["methods"], adlcli.read_book(wave)
    cascade = json.loads((event / "cascade" / "cascade.json").read_text())["methods"]
    methods = ("pro-rata", "water-filling", "realized", "risk-optimal")
    for instance in (("--book", wave), ("--wave", "tau1")):
        now = adl("evaluate", *instance, *(f"--method={method}" for method in methods), "--json").json
        for method in methods:
            expected = scores[method]["reference_loss"]
            assert now["methods"][method]["reference_loss"] == pytest.approx(expected, rel=1e-4)
    rebuilt = adlcli.read_book(wave)
    assert (rebuilt.equity.tolist(), rebuilt.size.tolist()) == (book.equity.tolist(), book.size.tolist())
    assert rebuilt.maintenance_margin.tolist() == [1 / 80, 1 / 50, 1 / 40]

    after = stored_files(event)
    assert all(after[name.replace("waves/", "waves/format-2/")] == content for name, content in before.items())
    carried = adlcli.cascade(["pro-rata"]).to_json()["methods"]["pro-rata"]
    assert carried["hindsight"]["24h"]["markout"] == pytest.approx(cascade["pro-rata"]["hindsight"]["24h"]["markout"])


@pytest.mark.parametrize(("version", "stored"), [(1, VERSION_1), (2, VERSION_2)])
def test_redoing_what_an_earlier_format_stored_keeps_it_and_its_owners_files(version, stored):
    shutil.copytree(stored, "data")
    waves = Path("data", DATE, "waves")
    (waves / "tau1" / "remarks.txt").write_text("mine")
    before = stored_files(waves / "tau1")
    for least in (1, 2):
        adlcli.calibrate("tau1", config=adlcli.load_config(overrides=[f"reconstruct.min_coin_gross_usd={least}"]))
    assert json.loads((waves / "tau1" / "book.json").read_text())["format_version"] == 3
    assert stored_files(waves / f"format-{version}" / "tau1") == before
    assert (waves / "tau1" / "remarks.txt").read_text() == "mine"


@pytest.mark.parametrize("stored", [VERSION_1, VERSION_2])
def test_a_fetch_into_an_earlier_format_keeps_its_tables(stored):
    shutil.copytree(stored, "data")
    before = stored_files(Path("data", DATE, "inputs"))
    Path("tiers.csv").write_text("coin,lower_bound,max_leverage\nBTC,0,40")
    assert adlcli.fetch(DATE, from_dir="tiers.csv").tables["margin_tiers"] == 1
    after = stored_files(Path("data", DATE, "inputs"))
    assert {name for name in before if after[name] != before[name]} <= {"margin_tiers.parquet"}
    assert json.loads(Path("data", DATE, "manifest.json").read_text())["format_version"] == 3
    assert len(adlcli.reconstruct("all").waves) == 2


def test_a_real_event_of_2026_in_format_2_says_that_it_lacks_what_unified_accounts_need():
    shutil.copytree(VERSION_2, "data")
    path = Path("data", DATE, "manifest.json")
    assert not any("unified" in note for note in caveats(Event(path.parent)))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"date": "2026-03-09", "simulated": False}))
    assert any("unified" in note for note in caveats(Event(path.parent)))


def test_routine_notes_stay_routine_when_they_are_read_back():
    tape = Tape()
    tape.trade(5, "alice", 1, 30, coin="@107")
    tape.hold("bob", "ETH", 1, is_isolated=True, leverage=1)
    tape.hold("alice", "ETH", -1, liquidation_price=900)
    tape.positions = [{"leverage": None, "liquidation_price": None} | row for row in tape.positions]
    built = tape.rebuilt()
    (stored,) = adlcli.reconstruct("tau1").waves
    book = adlcli.read_book(built.fetched.folder / "waves" / "tau1")
    for notes in (built.coverage.notes, stored.notes, book.notes):
        kinds = {note.split(" ")[0]: isinstance(note, RoutineNote) for note in notes}
        assert (kinds["Isolated"], kinds["There"]) == (True, False)
    Path("tiers.csv").write_text("coin,lower_bound,max_leverage\nBTC,0,40")
    (spot,) = (note for note in adlcli.fetch(DATE, from_dir="tiers.csv").notes if note.startswith("Spot"))
    assert isinstance(spot, RoutineNote)


def flip_a_bit(path, at):
    content = bytearray(path.read_bytes())
    content[int(at * len(content))] ^= 4
    path.write_bytes(content)


@pytest.mark.parametrize("version", [1, 3])
@pytest.mark.parametrize("table", ["fills", "cash", "snapshot_accounts", "candles"])
def test_an_input_with_a_flipped_bit_stops_every_command(adl, simulated_workspace, version, table):
    shutil.copytree(VERSION_1 if version == 1 else simulated_workspace, "data")
    flip_a_bit(Path("data", DATE, "inputs", f"{table}.parquet"), at=0.3)
    Path("marks.csv").write_text("time,coin,price\n1760126400000,BTC,5")
    fetch = ("fetch", "--date", DATE, "--from", "marks.csv")
    for arguments in (("waves",), ("reconstruct",), ("solve", "--wave", "tau1"), ("report",), fetch):
        assert f"{table}.parquet is damaged" in adl(*arguments, code=2).err


def test_fetching_again_mends_a_damaged_input(adl, event, simulated_files):
    flip_a_bit(event / "inputs" / "fills.parquet", at=0.5)
    adl("fetch", "--date", DATE, "--from", simulated_files)
    assert adl("waves", "--json").json["waves"]


def test_an_edited_input_is_announced(adl, event):
    values = event / "inputs" / "snapshot_accounts.parquet"
    pl.read_parquet(values).head(300).write_parquet(values)
    assert "changed or removed after the fetch: snapshot_accounts" in adl("waves").err


def test_a_stored_book_with_a_flipped_bit_is_refused_where_it_cannot_be_redone(adl, event):
    flip_a_bit(event / "waves" / "tau1" / "accounts.parquet", at=0.6)
    assert "checksum" in adl("solve", "--book", event / "waves" / "tau1", code=2).err


def with_each_field_wrong(document):
    for key, value in document.items():
        yield document | {key: 7 if isinstance(value, str | list | dict | None) else "seven"}
        if isinstance(value, dict):
            yield from (document | {key: inner} for inner in with_each_field_wrong(value))


@pytest.mark.parametrize("version", [1, 3])
def test_a_manifest_with_a_field_of_the_wrong_type_is_named(simulated_workspace, version):
    shutil.copytree(VERSION_1 if version == 1 else simulated_workspace, "data")
    for path in (Path("data", DATE, "manifest.json"), Path("data", "latest.json")):
        for wrong in with_each_field_wrong(json.loads(path.read_text())):
            path.write_text(json.dumps(wrong))
            with pytest.raises(adlcli.InputError, match=f"{path.name} is damaged"):
                adlcli.waves()


@pytest.mark.parametrize(("name", "key"), [("book", "coverage"), ("book", "sha256"), ("calibration", "coins")])
def test_a_cache_record_with_a_field_of_the_wrong_type_is_redone(event, name, key):
    before, record = adlcli.calibrate("tau1").waves, event / "waves" / "tau1" / f"{name}.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {key: 7}))
    assert adlcli.calibrate("tau1").waves == before


def test_a_read_only_data_folder_is_read_and_says_what_it_cannot_store(adl, event, monkeypatch):
    def refuse(path, *rest, **options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    assert adl("calibrate", "--json").json["waves"]
    assert adl("solve", "--book", event / "waves" / "tau1", "--method", "pro-rata", "--json").json["loss"] > 0
    assert "data is read-only" in adl("solve", "--wave", "tau1", "--method", "pro-rata", code=2).err


@pytest.mark.parametrize("name", ["manifest.json", "waves/tau1/book.json", "waves/tau1/calibration.json"])
def test_a_newer_format_is_refused_and_left_alone(adl, event, name):
    (event / name).write_text(json.dumps(json.loads((event / name).read_text()) | {"format_version": 4}))
    before = stored_files(event)
    assert "format version 4" in adl("solve", "--wave", "tau1", code=2).err
    assert stored_files(event) == before


def interrupted_at(step, how):
    """Code that signals its own process just before its nth rename or removal."""
    return f"""
import os, signal, sys
steps = iter(range(1, 10**6))
def hook(name, arguments):
    if name in ("os.rename", "os.rmdir") and "pycache" not in str(arguments[0]) and next(steps) == {step}:
        os.kill(os.getpid(), signal.{how})
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(hook)
"""


def state():
    """The target as the workspace now gives it, which must agree between the inputs and the book."""
    (wave,) = adlcli.waves().waves
    assert adlcli.solve(wave="tau1", method="pro-rata").target_notional == wave.notional
    assert json.loads(Path("data", DATE, "manifest.json").read_text())["tape"]["notional"] == 2 * wave.notional
    return wave.notional


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
@pytest.mark.parametrize("stage", ["fetch", "solve"])
def test_an_interruption_at_any_step_leaves_the_old_result_or_the_new(how, stage):
    old, new = Tape(), Tape()
    new.deleverage(size=3)
    old.rebuilt()
    assert state() == 100
    arguments = ("fetch", "--date", DATE, "--from", new.write("new"))
    if stage == "solve":
        adlcli.fetch(DATE, from_dir="new")
        arguments = ("solve", "--wave", "tau1", "--method", "pro-rata")
    shutil.copytree("data", "before")
    seen = []
    while (done := in_new_process(*arguments, before=interrupted_at(len(seen) + 1, how))).returncode:
        assert "Traceback" not in done.stderr
        seen.append(state())
        shutil.rmtree("data")
        shutil.copytree("before", "data")
    assert len(seen) > 4
    assert seen == sorted(seen)
    assert set(seen) == ({100, 300} if stage == "fetch" else {300})


@pytest.mark.parametrize("stage", ["fetch", "reconstruct", "report", "solve"])
def test_a_full_disk_loses_nothing(event, simulated_files, stage):
    adlcli.evaluate_event("tau1")
    for name in ("out.csv", "out.html"):
        Path(name).write_text("an earlier result")
    arguments = {
        "fetch": ("--date", DATE, "--from", simulated_files),
        "reconstruct": ("--set", "reconstruct.min_coin_gross_usd=9"),
        "report": ("--book", event / "waves" / "tau1", "--out", "out.html"),
        "solve": ("--wave", "tau1", "--method", "pro-rata", "--out", "out.csv"),
    }[stage]
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    before, done = stored_files(Path()), in_new_process(stage, *arguments, before=full)
    assert (done.returncode, stored_files(Path())) == (2, before)
    assert "Free some space" in done.stderr
    assert "Traceback" not in done.stderr


def test_runs_on_one_workspace_take_turns(event):
    expected = {name: adlcli.solve(wave="tau1", config=name).loss for name in ("default", "paper")}
    names = ["default", "paper"] * 2
    runs = [
        subprocess.Popen(command("solve", "--wave", "tau1", "--config", name, "--json"), stdout=subprocess.PIPE)
        for name in names
    ]
    assert [json.loads(run.communicate()[0])["loss"] for run in runs] == [expected[name] for name in names]
