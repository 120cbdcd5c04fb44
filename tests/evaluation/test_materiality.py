"""Whether the methods are ranked by RR, in dollars, or not at all, and what the finding then says."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import adlcli
from adlcli.display.charts.methods import risk_reduction
from adlcli.display.findings import finding_of
from adlcli.display.method_ranking import ranking_of
from adlcli.evaluation.risk_reduction import RiskReduction
from tests.support.running import DATE, OFFLINE
from tests.support.small_books import FEW
from tests.support.truths import plain_losses


def hedged_book():
    """Closing the carry trader's short takes its hedge away. The saver is safe whatever happens."""
    return adlcli.make_book(
        positions={
            "account": ["carry", "carry", "saver"],
            "coin": ["SOL", "JTO", "SOL"],
            "size": [-30_000, 2_000_000, -30_000],
            "price": [200, 3, 200],
        },
        accounts={"account": ["carry", "saver"], "equity": [450_000, 90_000_000]},
        markets={"coin": ["SOL", "JTO"], "price": [200, 3], "target": [-27_000, 0]},
        covariance={"coin": ["SOL", "JTO"], "SOL": [0.64, 0.637], "JTO": [0.637, 0.64]},
    )


def scored(optimum, pro_rata, target=1e6):
    """Three fresh sets with a loss of about $5,000 before ADL, of which each method removes this much."""
    noise = np.array([0.99, 1.0, 1.01])
    removed = {"risk-optimal": optimum * noise} | ({} if pro_rata is None else {"pro-rata": pro_rata * noise})
    return RiskReduction(nothing_closed=5000 * noise, removed=removed, target_notional=target)


@pytest.mark.parametrize(
    ("optimum", "pro_rata", "ranked_by"),
    [
        (4000, 1000, "rr"),
        (4000, 3950, None),  # much is removed, but by every method alike
        (40, -30, None),
        (40, -3000, "loss"),  # RR would be -75
        (0, -3000, "loss"),
        (-500, -3000, "loss"),
        (4000, None, "rr"),  # one method alone has no spread, and that says nothing of the book
    ],
)
def test_materiality_is_the_spread_between_the_methods(optimum, pro_rata, ranked_by):
    risk = scored(optimum, pro_rata)
    assert (risk.ranked_by, risk.immaterial) == (ranked_by, ranked_by is None)


def test_waves_add_up_before_they_are_judged():
    wave = scored(60, 20)
    whole = RiskReduction.summed([wave] * 5)
    assert (wave.ranked_by, whole.ranked_by) == (None, "rr")
    assert (whole.loss_spread, whole.of("pro-rata").rr) == pytest.approx((200, 1 / 3))


def test_a_hedged_book_is_material_and_ranked_in_dollars():
    book = hedged_book()
    evaluation = adlcli.evaluate(book, config=FEW)
    sets = [each.returns for each in adlcli.RiskModel(book, FEW).evaluation_sets()]
    losses = {
        method: np.mean([plain_losses(book, solution.closed, returns) for returns in sets])
        for method, solution in evaluation.solutions.items()
    }
    assert (evaluation.immaterial, evaluation.ranked_by) == (False, "loss")
    assert evaluation.loss_spread == pytest.approx(max(losses.values()) - min(losses.values()))
    assert evaluation.loss_spread > 10_000

    ranking = ranking_of(evaluation)
    assert [losses[method] for method in ranking.methods] == pytest.approx(sorted(losses.values()), abs=0.01)
    assert f"leaves ${evaluation.loss_spread:,.0f} more expected loss" in finding_of(ranking).headline
    assert risk_reduction(ranking).axes[0].patches[-1].get_width() == pytest.approx(evaluation.loss_spread)


def test_the_report_on_a_hedged_book_ranks_in_dollars():
    report = adlcli.write_report(hedged_book(), config=FEW)
    page = report.report.read_text()
    assert "The choice matters" in report.finding
    assert "ranked in dollars" in page
    assert "immaterial" not in page


def test_the_basis_fund_is_material_in_the_terminal(adl, shared):
    shown = adl("evaluate", "--book", shared / "faults" / "basis-fund", "--target", "BTC=-800").out
    assert "isolated-water-filling leaves $738,543 more" in " ".join(shown.split())
    assert "immaterial" not in shown.lower()


def test_methods_that_must_all_close_everything_do_not_differ():
    evaluation = adlcli.evaluate("example:four-shorts", targets={"BTC": -33}, config=FEW)
    assert evaluation.immaterial
    assert evaluation.removable_loss > 1000
    assert finding_of(ranking_of(evaluation)).headline.startswith("The choice of traders is immaterial")


def test_methods_that_add_the_same_loss_are_not_said_to_differ():
    forced = hedged_book().with_targets({"SOL": -60_000})
    headline = finding_of(ranking_of(adlcli.evaluate(forced, methods="water-filling", config=FEW))).headline
    assert headline == "The methods scored all leave the same expected loss."


def test_an_event_and_its_cascade_are_ranked_in_dollars_where_the_optimum_removes_little(shared):
    """Without bars the vaults' volatilities are guessed, and their hedges are then worth hundreds of dollars."""
    vaults = shared / "data" / "vaults-2025-10-10"
    Path("raw").mkdir()
    for name in ("fills.jsonl", "snapshot-accounts.csv", "snapshot-positions.csv", "marks.csv"):
        shutil.copy(vaults / name, "raw")
    config = adlcli.load_config(overrides=[*OFFLINE, "evaluate.sets=2"])
    adlcli.fetch(DATE, from_dir="raw", config=config)
    methods = ["realized", "pro-rata"]
    for result in (
        adlcli.evaluate_event(["tau1", "tau2", "tau3"], methods=methods, config=config),
        adlcli.cascade(methods, last_wave="tau3", config=config),
    ):
        losses = [each.loss for each in result.methods.values()]
        assert result.removable_loss < 100 < max(losses) - min(losses)
        assert (result.ranked_by, result.loss_spread) == ("loss", pytest.approx(max(losses) - min(losses)))
        assert "Above the least" in result._repr_html_()


def test_two_methods_that_agree_by_design_keep_their_rr():
    evaluation = adlcli.evaluate("example:four-shorts", methods="water-filling", config=FEW)
    assert (list(evaluation.methods), evaluation.ranked_by) == (["risk-optimal", "water-filling"], "rr")


def test_the_fitted_queue_is_in_the_json_and_shown_only_when_named(adl, event):
    fitted, quick = "queue-hyperliquid-fitted", ("--set", "evaluate.sets=2")
    for command in (("evaluate", "--wave", "tau1"), ("cascade", "--last-wave", "tau1")):
        assert fitted in adl(*command, *quick, "--json").json["methods"]
        assert fitted not in adl(*command, *quick).out
        assert fitted in adl(*command, *quick, "--method", fitted).out
