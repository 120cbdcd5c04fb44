"""Each sentence of `explain` against a re-solve, and what `audit` finds."""

import re
from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.evaluation.audit import checks
from adlcli.evaluation.audit.attacks import attacks_by
from adlcli.policies.methods.queues import QUEUES
from adlcli.risk.model import factor_leverage
from tests.support.small_books import FEW, cross_margin_book
from tests.support.truths import dense, generic_optimum, one_coin_book, plain_cvar, plain_losses

NUMBER = r"\$([\d,]+(?:\.\d+)?(?:e[-+]\d+)?)"


def with_fixed_scenarios(book):
    return replace(book, scenarios=adlcli.RiskModel(book, FEW).scenarios, covariance=None)


def takings(book, method, **settings):
    """Every candidate position's row, with what `explain` says of it."""
    for account in np.unique(book.holder[book.movable]):
        story = adlcli.explain(book, account=book.accounts[int(account)], **settings)
        yield from zip(book.movable[book.holder[book.movable] == account], story.methods[method], strict=True)


def amounts(found):
    return [float(text.replace(",", "")) for text in found.groups() if text and text[0].isdigit()]


@pytest.mark.parametrize(
    ("method", "seed", "beta"),
    [("risk-optimal", 0, None), ("risk-optimal", 1, None), ("risk-optimal", 2, 0.9), ("fair-optimal", 0, None)],
)
def test_what_is_said_of_the_optimum_holds(method, seed, beta):
    book = with_fixed_scenarios(cross_margin_book(seed, accounts=7))
    closed = adlcli.solve(book, method, beta=beta).closed
    priced = method == "risk-optimal" and not beta  # each close then pays its way at the shadow price

    def removed(row, before, after):
        losses = [plain_losses(book, np.where(np.arange(len(closed)) == row, size, closed)) for size in (before, after)]
        first, second = (plain_cvar(each, book.scenarios.weights, beta or 0) for each in losses)
        return first - second

    for row, taking in takings(book, method, beta=beta):
        price = book.price[book.coin[row]]
        assert taking.loss_removed == pytest.approx(removed(row, 0, closed[row]), abs=1e-6)
        assert taking.why.startswith("Left alone") == (closed[row] == 0)
        assert taking.why.startswith("Closed in full") == (abs(closed[row] / book.size[row]) > 1 - 1e-9)
        done = re.search(rf"which (removes|adds) (?:no|{NUMBER})", taking.why)
        if closed[row]:
            signed = sum(amounts(done)) * (-1 if done[1] == "adds" else 1)
            assert signed == pytest.approx(taking.loss_removed, abs=0.006)
            assert not priced or taking.loss_removed >= taking.shadow_price * taking.notional - 0.01
        more = re.search(rf"Closing {NUMBER} (?:more|of it) would (remove|add) (?:no|{NUMBER})", taking.why)
        if more:
            notional, *effect = amounts(more)
            signed = sum(effect) * (-1 if more[2] == "add" else 1)
            further = closed[row] + np.sign(book.size[row]) * notional / price
            assert signed == pytest.approx(removed(row, closed[row], further), abs=0.02)
            assert not priced or signed <= taking.shadow_price * notional + 0.02


@pytest.mark.parametrize("levels", [None, {0.9: 1}])
def test_the_shadow_price_is_the_slope_of_a_re_solve(levels):
    book = with_fixed_scenarios(cross_margin_book(3, accounts=7))
    least = generic_optimum(book, levels)
    for row, taking in takings(book, "risk-optimal", beta=levels):
        coin = book.coin[row]
        step = 1e-3 * book.target * (np.arange(len(book.coins)) == coin)
        dollars = abs(step[coin]) * book.price[coin]
        last = (generic_optimum(replace(book, target=book.target - step), levels) - least) / dollars
        following = (least - generic_optimum(replace(book, target=book.target + step), levels)) / dollars
        said = float(re.search(r"is (-?\$\S+)\.$", taking.why)[1].replace("$", ""))
        assert following - 1e-4 <= said <= last + 1e-4


def test_what_is_said_of_the_rules_holds():
    book = with_fixed_scenarios(cross_margin_book(4, accounts=7))
    factor = adlcli.RiskModel(book, FEW).factor
    for account in np.unique(book.holder[book.movable]):
        story = adlcli.explain(book, account=book.accounts[int(account)])
        for method in ("water-filling", "isolated-water-filling"):
            for taking in story.methods[method]:
                assert ("is above" in taking.why) == (taking.size != 0)
        for queue in QUEUES:
            for taking in story.methods[queue]:
                ahead = int(re.search(r"hold (\d+)%", taking.why)[1])
                assert ahead <= 100 if taking.size else ahead >= 100
        for even, tilted in zip(story.methods["pro-rata"], story.methods["theta"], strict=True):
            assert f"{even.fraction:.2%}" in even.why
            assert f"{even.fraction:.2%}" in tilted.why
        after = factor_leverage(book, factor, adlcli.solve(book, "joint-water-filling").closed)[account]
        assert (
            f"{story.factor_leverage:.4g} before and {after:.4g} after" in story.methods["joint-water-filling"][0].why
        )


def test_the_levels_and_places_that_are_quoted_give_back_the_sizes():
    book = with_fixed_scenarios(one_coin_book(5))
    target, stories = abs(book.target[0]), [adlcli.explain(book, account=name) for name in book.accounts]
    for story, size, equity in zip(stories, abs(book.size), book.equity, strict=True):
        (levelled,), (tilted,) = story.methods["isolated-water-filling"], story.methods["theta"]
        leverage, level = map(float, re.search(r"coin, (\S+), .* level of (\S+)\.$", levelled.why).groups())
        assert leverage == pytest.approx(size * 100 / equity, rel=1e-3)
        assert (size - abs(levelled.size)) * 100 / equity == pytest.approx(min(leverage, level), rel=1e-3)
        assert tilted.why.endswith(f"theta -1 by its leverage of {leverage:.4g}.")
    for queue in QUEUES:
        said = [re.search(r"number (\d+) of (\d+) .* hold (\d+)%", each.methods[queue][0].why) for each in stories]
        places = np.array([int(found[1]) for found in said])
        for story, found, size in zip(stories, said, abs(book.size), strict=True):
            ahead = abs(book.size)[places < int(found[1])].sum()
            assert (int(found[2]), int(found[3])) == (len(stories), round(100 * ahead / target))
            assert abs(story.methods[queue][0].size) == pytest.approx(np.clip(target - ahead, 0, size))


def test_a_whale_whose_close_matters_is_not_called_a_tie(shared):
    story = adlcli.explain(shared / "books" / "whales-2026-03-09", account="w0165")
    assert story.loss_removed["risk-optimal"] == pytest.approx(113_385, abs=1)


def test_moving_a_coin_away_escapes_water_filling():
    result = adlcli.audit("example:btc-eth", "water-filling", targets={"BTC": -3})
    checks = result.checks | result.splits
    assert checks["split"] == replace(checks["split_by_coin"], attempts=checks["split"].attempts)
    assert (checks["split"].account, checks["split"].gain) == ("3", pytest.approx(201_000))
    assert "its ETH" in checks["split"].how
    assert not checks["split_by_equity"].violated


@pytest.mark.parametrize("method", ["risk-optimal", "isolated-water-filling"])
def test_the_minimax_rule_is_immune(method):
    for book in (adlcli.read_book("example:four-shorts").with_targets({"BTC": -20}), one_coin_book(1)):
        result = adlcli.audit(book, method, accounts=4, config=FEW)
        assert {(found.gain, found.violated) for found in result.checks.values()} == {(0, False)}
        assert result.incentives["top_up"].gain > result.noise


def test_nothing_moves_pro_rata():
    result = adlcli.audit(cross_margin_book(2), "pro-rata", config=FEW)
    assert all(found.attempts and not found.gain for found in (result.checks | result.splits).values())
    assert not any(found.gain for found in result.incentives.values())


def test_a_split_keeps_every_size_and_dollar_and_a_hedge_cancels_the_factor():
    book = cross_margin_book(2, coins=4)
    factor, kinds = adlcli.RiskModel(book, FEW).factor, set()
    for account in range(len(book.equity)):
        for attack in attacks_by(book, account, factor):
            kinds.add(attack.kind)
            assert (np.diff(attack.book.holder) >= 0).all()
            assert (attack.book.capacity >= book.capacity * (1 - 1e-12)).all()
            if attack.kind.startswith("split"):
                assert attack.book.equity[[account, -1]].sum() == pytest.approx(book.equity[account])
                both = dense(attack.book, attack.book.size)[[account, -1]].sum(axis=0)
                assert both == pytest.approx(dense(book, book.size)[account])
            if attack.kind == "add_hedge":
                assert factor_leverage(attack.book, factor)[account] == pytest.approx(0, abs=1e-9)
    assert len(kinds) == 6


@pytest.mark.parametrize(
    "command",
    [
        ["explain", "--account", "3"],
        ["explain", "--account", "3", "--add-equity", "5000"],
        ["audit"],
        ["sweep", "--steps", "2"],
    ],
    ids=" ".join,
)
def test_a_solve_without_a_certificate_exits_with_5(adl, command):
    run = adl(*command, "--book", "example:btc-eth", "--solver", "admm", "--max-iterations", "1", code=5)
    assert "without a certificate (iteration_limit)" in " ".join(run.err.split())


def test_so_does_an_audit_in_which_only_an_attempt_has_none(adl, monkeypatch):
    def choose(book, *rest):
        choice = real_choose(book, *rest)
        return replace(choice, status="stalled") if len(book.equity) > 4 else choice

    real_choose = checks.choose
    monkeypatch.setattr(checks, "choose", choose)
    result = adl("audit", "--book", "example:four-shorts", "--json", code=5).json
    assert (result["status"], result["checks"]["split"]["attempts"]) == ("stalled", 0)
    assert result["checks"]["wash_trade"]["attempts"] == 3


def test_the_fitted_queue_is_in_the_json_but_shown_only_when_asked_for(adl):
    fitted, command = "queue-hyperliquid-fitted", ["explain", "--book", "example:four-shorts", "--account", "3"]
    assert fitted in adl(*command, "--json").json["methods"]
    for what_if in ([], ["--add-equity", "5000"]):
        assert fitted not in adl(*command, *what_if).out
        assert fitted in adl(*command, *what_if, "--method", fitted).out
