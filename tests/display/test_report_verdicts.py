"""What the findings say where the price model is one fixed set or a guess, or a solver stops early."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.api import report_data
from adlcli.risk.registry import PRICE_MODELS
from tests.support.running import DATE
from tests.support.small_books import FEW
from tests.support.truths import plain_losses

QUICK = ("--set", "evaluate.sets=2", "--set", "evaluate.scenarios=256")
NOT_A_NUMBER = re.compile(r"\b(nan|inf)\b", re.IGNORECASE)


def words_of(page):
    return re.sub(r"<style>.*?</style>|<[^>]*>", " ", Path(page).read_text(), flags=re.DOTALL)


@pytest.fixture
def one_fixed_set():
    """The options that choose a price model which cannot draw fresh scenarios."""

    @adlcli.register_price_model("past-weeks")
    def past_weeks(history, horizon_days):
        return np.nan_to_num((history.closes[168:] / history.closes[:-168]) ** 2 - 1)[::8]

    yield ("--set", "risk.model=past-weeks")
    del PRICE_MODELS["past-weeks"]


def test_without_fresh_sets_every_command_gives_labelled_in_sample_figures(adl, event, one_fixed_set):
    some = ("--method", "realized", "--method", "pro-rata")
    outputs = [
        adl("evaluate", "--wave", "all", *some, *one_fixed_set, "--out", "scores.csv").out,
        adl("cascade", *some, *one_fixed_set, "--out", "cascade.csv").out,
        adl("report", *one_fixed_set).out,
        words_of(event / "report.html"),
    ]
    for shown in outputs:
        assert "in-sample only" in shown
        assert "These figures are in sample" in " ".join(shown.split())
        assert "makes no difference" not in shown
    for shown in (*outputs, Path("scores.csv").read_text(), Path("cascade.csv").read_text()):
        assert not NOT_A_NUMBER.search(shown)


def test_in_sample_figures_of_an_event_and_a_cascade_agree_with_a_plain_loop(event, one_fixed_set):
    config = adlcli.load_config(overrides=one_fixed_set[1:])
    left = {"risk-optimal": [], "realized": [], "nothing": []}
    for wave in ("tau1", "tau2"):
        book = adlcli.read_book(wave=wave, config=config)
        for method, losses in left.items():
            closed = 0 if method == "nothing" else adlcli.solve(book, method).closed
            losses.append(plain_losses(book, closed, book.scenarios.returns).mean())
    best, real, nothing = (np.array(losses) for losses in left.values())

    total = adlcli.evaluate_event(["tau1", "tau2"], methods="realized", config=config).methods["realized"]
    assert (total.loss, total.loss_sd, total.rr) == (None, None, None)
    assert total.reference_rr == pytest.approx((nothing - real).sum() / (nothing - best).sum(), rel=1e-4)

    cascade = adlcli.cascade("realized", last_wave="tau1", config=config)
    path = cascade.methods["realized"]
    assert (cascade.in_sample, path.loss_sd, path.rr_low) == (True, None, None)
    assert path.loss == pytest.approx(real[0])
    assert path.rr == pytest.approx((nothing - real)[0] / (nothing - best)[0], rel=1e-4)


def test_a_guessed_price_model_is_said_in_the_finding_itself(adl, event):
    candles = event / "inputs" / "candles.parquet"
    measured = adl("evaluate", "--wave", "tau1", *QUICK)
    assert "guess" not in measured.out
    book = adlcli.read_book(wave="tau1")
    gross = book.sum_by_coin(np.abs(book.notional))
    largest = book.coins[gross.argmax()]
    pl.read_parquet(candles).filter(pl.col("coin") != largest).write_parquet(candles)

    assert adlcli.evaluate(wave="tau1", config=FEW).guessed_share >= gross.max() / gross.sum() - 1e-9
    for command in (("evaluate", "--wave", "tau1"), ("evaluate", "--wave", "all"), ("cascade", "--method", "realized")):
        assert "on a price model that is a guess" in " ".join(adl(*command, *QUICK).out.split())[:200]
        assert adl(*command, *QUICK, "--json").json["guessed_share"] > 0.03
    report = adlcli.write_report(wave="tau1", config=FEW)
    assert report.to_json()["guessed_share"] >= gross.max() / gross.sum() - 1e-9
    assert "on a price model that is a guess" in report.finding[:100]
    assert report.trust[0].title == "The price model is a guess."
    assert "is a guess" in words_of(report.report).partition("How far to trust it")[0]


@pytest.mark.parametrize("subject", [("--book", "example:btc-eth"), ("--date", DATE, "--wave", "tau1")])
def test_an_uncertified_solve_in_a_report_exits_with_5(adl, event, subject):
    run = adl("report", *subject, *QUICK, "--solver", "admm", "--max-iterations", 1, "--out", "page.html", code=5)
    assert "not proven optimal" in " ".join(run.out.split())
    assert "The solver stopped early for risk-optimal" in words_of("page.html")


def test_a_frontier_without_a_certificate_is_not_passed_over(monkeypatch):
    def stalling(*arguments):
        raise adlcli.UncertifiedError("It stalled.")

    monkeypatch.setattr(report_data, "frontier_of", stalling)
    report = adlcli.write_report("example:four-shorts", config=FEW)
    assert report.status == "stalled"
    assert "The solver stopped early for the frontier" in words_of(report.report)


def test_the_summary_opens_with_the_finding_and_stays_short(adl, event):
    lines = adl("report", *QUICK).out.splitlines()
    assert lines[0].startswith("SIMULATED")
    assert lines[1].startswith("In this simulation, the exchange's choice of traders removes")
    trust, table = (
        next(n for n, line in enumerate(lines) if line.startswith(start)) for start in ("How far", "Method")
    )
    assert trust < table < len(lines) < 40
    assert "(min-variance) removes" in lines[1]
    assert not any("joint-water-filling:" in line for line in lines), "a note on how one method chose"
    for shown in (" ".join(lines[trust:table]), words_of(event / "report.html")):
        assert "nobody is liquidated for 10 days" in shown
        assert "cannot size an insurance fund" in shown
        assert "-fitted" not in shown
