"""What `evaluate` and `cascade` store, what they leave alone, and where no output may go."""

import json
from pathlib import Path

import polars as pl
import pytest

import adlcli
from adlcli.workspace.cache import write_with_record
from tests.support.running import DATE, stored_files
from tests.support.small_books import FEW

PLUG_IN = """
import numpy as np
import adlcli

@adlcli.register_policy("mine")
def mine(book, model):
    closed = np.zeros(len(book.size))
    for coin, rows in book.candidates.items():
        rows = rows[::{step}]
        running = np.minimum(abs(book.size[rows]).cumsum(), abs(book.target[coin]))
        closed[rows] = np.sign(book.target[coin]) * np.diff(running, prepend=0)
    return closed
"""


@pytest.fixture
def allocations(event):
    return event / "waves" / "tau1" / "allocations"


def key_of(record):
    return json.loads(record.read_text())["basis"]


@pytest.mark.parametrize(
    ("method", "first", "second"),
    [
        ("fair-optimal", {"min_rr": 0.3}, {"min_rr": 0.999}),
        ("theta", {"theta": -1.0}, {"theta": 2.0}),
        ("pro-rata", {}, {"continuous": True}),
    ],
)
def test_another_evaluation_stores_its_own_allocation(allocations, method, first, second):
    tables, keys = [], set()
    for options in (first, second):
        evaluation = adlcli.evaluate(wave="tau1", methods=method, config=FEW, **options)
        tables.append(pl.read_parquet(allocations / f"{method}.parquet"))
        assert tables[-1].equals(evaluation.solutions[method].allocation)
        keys |= {key_of(allocations / f"{method}.json"), key_of(allocations.parent / "evaluation.json")}
    assert not tables[0].equals(tables[1])
    assert len(keys) == 4


def test_the_solvers_options_are_in_the_key(allocations):
    keys = set()
    for options in ({}, {"solver": "highs"}, {"scenarios": 32}):
        adlcli.evaluate(wave="tau1", methods="risk-optimal", config=FEW, **options)
        keys.add(key_of(allocations / "risk-optimal.json"))
    assert len(keys) == 3


def test_an_edited_plug_in_replaces_its_allocation_and_a_broken_one_leaves_none(adl, allocations):
    def evaluated(step):
        Path(f"mine{step}.py").write_text(PLUG_IN.format(step=step))
        adl("evaluate", "--wave", "tau1", "--plugin", f"mine{step}.py", "--method", "mine", "--set", "evaluate.sets=2")
        return stored_files(allocations)

    forwards, backwards, broken = evaluated(1), evaluated(-1), evaluated(0)
    assert forwards["mine.parquet"] != backwards["mine.parquet"]
    assert json.loads(forwards["mine.json"])["basis"] != json.loads(backwards["mine.json"])["basis"]
    assert set(broken) == {"risk-optimal.parquet", "risk-optimal.json"}


def test_what_solve_stored_is_kept_and_what_was_scored_lies_beside_it(allocations):
    adlcli.solve(wave="tau1", method="theta", theta=2.0, config=FEW)
    solved = stored_files(allocations)
    evaluation = adlcli.evaluate(wave="tau1", methods="theta", config=FEW)
    assert solved.items() <= stored_files(allocations).items()
    scored = evaluation.solutions["theta"]
    assert scored.path == allocations / "theta.evaluated.parquet"
    assert pl.read_parquet(scored.path).equals(scored.allocation)
    assert any("solve stored for theta is kept" in note for note in evaluation.notes)

    alike = adlcli.evaluate(wave="tau1", methods="theta", theta=2.0, config=FEW)
    assert solved.items() <= stored_files(allocations).items()
    assert not list(allocations.glob("*.evaluated.*"))
    assert not any("solve stored" in note for note in alike.notes)


@pytest.mark.parametrize("writer", ["solve", "evaluate"])
def test_a_record_that_does_not_name_its_writer_is_told_by_its_timing(allocations, writer):
    adlcli.evaluate(wave="tau1", methods="theta", theta=2.0, config=FEW)
    if writer == "solve":
        adlcli.solve(wave="tau1", method="theta", theta=2.0, config=FEW)
    record, table = json.loads((allocations / "theta.json").read_text()), (allocations / "theta.parquet").read_bytes()
    details = {key: record[key] for key in ("method", "solve_seconds")}
    write_with_record(allocations, "theta.json", "an earlier release's", {"theta.parquet": table}, details)
    adlcli.evaluate(wave="tau1", methods="theta", config=FEW)
    assert ((allocations / "theta.parquet").read_bytes() == table) == (writer == "solve")


@pytest.mark.parametrize(
    "arguments",
    [
        "cascade --out {event}/cascade/mine.csv",
        "cascade --out {event}/waves/../cascade/realized/mine.parquet",
        "cascade --out link/mine.csv",
        "evaluate --wave tau1 --out {event}/cascade/mine.csv",
        "report --out {event}/cascade/mine.html",
        "report --charts {event}/cascade",
        "frontier --wave tau1 --chart {event}/cascade/mine.png",
        "solve --wave tau1 --out {event}/waves/tau2/rr.csv",
        "solve --wave tau1 --out {event}/waves/tau1/allocations/pro-rata.parquet",
    ],
)
def test_an_output_that_a_later_run_would_remove_is_refused(adl, event, arguments):
    Path("link").symlink_to(event / "cascade")
    before = stored_files(event)
    refusal = adl(*arguments.format(event=event).split(), code=2)
    assert "a later run replaces or deletes" in " ".join(refusal.err.split())
    assert stored_files(event) == before


def test_other_folders_of_those_names_take_outputs(adl, event):
    for out in ("cascade/mine.csv", "waves/tau1/rr.csv", event / "mine.csv", event / "waves" / "tau1" / "mine.csv"):
        adl("solve", "--wave", "tau1", "--method", "pro-rata", "--out", out)
        assert Path(out).exists()


def test_a_cascade_replaces_the_last_one_and_keeps_a_file_put_there_by_hand(event):
    adlcli.cascade("pro-rata", last_wave="tau1", config=FEW)
    (event / "cascade" / "remarks.txt").write_text("mine")
    adlcli.cascade("realized", last_wave="tau1", config=FEW)
    kept = {"cascade.json", "remarks.txt", "realized/allocations.parquet", "risk-optimal/allocations.parquet"}
    assert set(stored_files(event / "cascade")) == kept


def stale_warnings(folder):
    return [note for note in adlcli.solve(folder, "pro-rata").notes if "may be stale" in note]


@pytest.mark.parametrize(
    ("table", "column", "stale"), [("snapshot_accounts", "account_value", "book"), ("candles", "close", "price model")]
)
def test_a_waves_folder_given_as_a_book_warns_after_a_new_fetch(event, table, column, stale):
    wave = event / "waves" / "tau1"
    assert not stale_warnings(wave)
    rows = pl.read_parquet(event / "inputs" / f"{table}.parquet")
    rows.with_columns(pl.col(column) * 1.01).write_parquet(f"{table}.parquet")
    adlcli.fetch(DATE, from_dir=f"{table}.parquet")
    (warning,) = stale_warnings(wave)
    assert f"the {stale} in {wave}" in warning
    assert "--wave tau1" in warning
    assert warning in adlcli.read_book(wave).notes
    adlcli.solve(wave="tau1", method="pro-rata")
    assert not stale_warnings(wave)


def test_a_wave_made_under_the_papers_config_is_not_called_stale(event):
    adlcli.calibrate("tau1", config="paper")
    assert not stale_warnings(event / "waves" / "tau1")
