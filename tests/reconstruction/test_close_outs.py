"""Accounts that are being closed out, isolated margin, self-trades and the self-check, on tapes worked by hand."""

import json
import random

import pytest

import adlcli
from adlcli.reconstruction.self_check import CLOSE_OUTS
from adlcli.sources import published
from tests.support.running import DATE
from tests.support.tapes import START, WAVE, Rebuilt, Tape, at


@pytest.fixture
def tape():
    """Bob is worth 50 at 100, and -50 at a mark of 90. Carol and Dave hold on through every wave."""
    tape = Tape()
    tape.values |= {"bob": 50.0, "carol": 9000.0, "dave": 7000.0}
    tape.hold("carol", "BTC", -5)
    tape.hold("dave", "BTC", 5)
    return tape


def strip(tape, *keys):
    for _, fill in tape.fills[WAVE]:
        for key in keys:
            del fill[key]


@pytest.mark.parametrize("missing", [(), ("liquidation",), ("tid",), ("tid", "liquidation"), "victim's leg"])
def test_the_victim_is_known_from_its_name_or_its_leg_and_stays_closed(tape, missing):
    tape.deleverage(size=10, victim="bob")
    if missing == "victim's leg":
        del tape.fills[WAVE][0]
    else:
        strip(tape, *missing)
    tape.deleverage(WAVE + 5, user="carol")
    first, second = tape.rebuilt(), tape.rebuilt("tau2")
    assert set(first.equity) == {"alice", "carol", "dave"}
    assert (first.coverage.closed_out_accounts, first.left_out["being closed out"].accounts) == (1, 1)
    assert (first.coverage.close_outs[0].equity_at_adl_prices, first.coverage.unbalanced_coins) == (50, 0)
    assert (set(second.equity), second.coverage.cash_removed) == ({"carol", "dave"}, 50)


def test_a_victim_whose_fills_are_missing_leaves_with_its_other_coins(tape):
    tape.deleverage(coin="ETH", victim="bob")
    del tape.fills[WAVE][0]
    tape.deleverage(WAVE + 5, user="carol")
    assert ["bob" in tape.rebuilt(wave).equity for wave in ("tau1", "tau2")] == [False, False]


def test_a_victim_is_closed_out_whole_though_the_tape_has_only_some_of_those_it_hit(tape):
    tape.deleverage(size=3, user="stranger", victim="bob")
    tape.deleverage(size=3, victim="bob")
    tape.deleverage(size=4, user="stranger", victim="bob")
    tape.fills[WAVE] = [leg for leg in tape.fills[WAVE] if leg[0] != "stranger"]
    tape.deleverage(WAVE + 5, user="carol")
    (bob,) = tape.rebuilt().coverage.close_outs
    assert (bob.notional, bob.equity_at_marks, tape.rebuilt("tau2").coverage.cash_removed) == (1000, 40, 50)


@pytest.mark.parametrize("missing", [(), ("liquidation",), ("tid",), ("tid", "liquidation")])
def test_many_victims_of_either_mode_leave_a_block_and_take_nothing_else_along(tape, missing):
    draw, survivors = random.Random(5), {"alice", "bob", "carol", "dave"}
    kept, remainders = {}, 0
    for user in (f"user{number}" for number in range(30)):
        tape.values[user], margin = 300.0, draw.randint(1, 40)
        tape.hold(user, "ETH", -2, is_isolated=True, margin_used=margin)
        tape.hold(user, "SOL", 3)
        tape.hold(user, "HYPE", 1)
        units = {f"{user}:ETH": margin, user: 300 - margin}
        for name in draw.sample(sorted(units), draw.choice([0, 1, 1, 2])):
            remainders += units.pop(name)
            for coin, size in (("SOL", 3), ("HYPE", 1)) if name == user else (("ETH", -2),):
                mode = "Cross" if name == user else "Isolated"
                tape.deleverage(size=size, user="carol", coin=coin, victim=user, mode=mode)
        kept |= units
    for coin, size in (("SOL", -90), ("HYPE", -30), ("ETH", 60)):
        tape.positions.append(tape.positions[-1] | {"user": "carol", "coin": coin, "size": size})
        tape.marks.append((at(WAVE + 1), coin, 100.0))
        for user, fill in tape.fills[WAVE]:
            if (user, fill["coin"]) == ("carol", coin):
                fill["startPosition"] = str(float(fill["startPosition"]) + size)
    strip(tape, *missing)
    tape.deleverage(WAVE + 5)
    first, second = tape.rebuilt(), tape.rebuilt("tau2")
    for book in (first, second):
        assert {name: equity for name, equity in book.equity.items() if name not in survivors} == kept
    assert first.coverage.closed_out_accounts == 60 - len(kept) > 20
    assert first.coverage.retained_notional == first.coverage.raw_notional
    assert (second.coverage.cash_removed, second.coverage.position_breaks) == (remainders, 0)


def test_a_source_that_tells_no_victim_says_what_is_assumed(tape):
    tape.fill(WAVE, "alice", 2, 100, dir="Auto-Deleveraging")
    rebuilt = tape.rebuilt()
    assert (rebuilt.coverage.fills_without_victim, rebuilt.coverage.closed_out_accounts) == (1, 0)
    assert "assumed that the bankrupt account is not among the book's" in rebuilt.notes


def test_a_victim_that_another_victims_close_out_hits_is_no_candidate(tape):
    tape.deleverage(size=7, victim="bob")
    tape.deleverage(size=3, user="carol", victim="bob")
    tape.deleverage(size=-2, user="dave", victim="carol")
    rebuilt = tape.rebuilt()
    assert set(rebuilt.equity) == {"alice", "dave"}
    assert (rebuilt.markets["BTC"]["target"], rebuilt.left_out["being closed out"].adl_notional) == (-7, 300)


@pytest.mark.parametrize(
    ("coin", "mode", "survivor"), [("BTC", "Cross", {"bob:ETH": 20}), ("ETH", "Isolated", {"bob": 30})]
)
def test_a_close_out_takes_one_margin_unit_and_leaves_the_users_others(tape, coin, mode, survivor):
    tape.hold("bob", "ETH", 10, is_isolated=True, margin_used=20)
    tape.hold("alice", "ETH", -10)
    tape.deleverage(size=10, coin=coin, victim="bob", mode=mode)
    tape.deleverage(WAVE + 5, user="carol")
    for wave in ("tau1", "tau2"):
        assert {name: equity for name, equity in tape.rebuilt(wave).equity.items() if "bob" in name} == survivor


def test_a_late_isolated_position_costs_its_loss_and_its_mode_reaches_no_earlier_book(tape):
    tape.trade(5, "dave", 20, 100, "ETH", other="alice")
    tape.deleverage(50, user="carol")
    tape.deleverage(size=20, price=95, coin="ETH", victim="dave", mode="Isolated")
    tape.deleverage(WAVE + 5, user="carol")
    before, during, after = (tape.rebuilt(wave) for wave in ("tau1", "tau2", "tau3"))
    assert (before.size["dave", "ETH"], before.equity["dave"]) == (20, 7000)
    assert ("dave", "ETH") not in during.size
    # The position lost 100. In tau2, BTC is at tau1's mark of 99.
    assert (during.equity["dave"], after.equity["dave"]) == (6895, 6900)


def test_a_leg_that_says_cross_overrules_the_snapshots_mode(tape):
    tape.hold("bob", "ETH", 10, is_isolated=True, margin_used=20)
    tape.hold("alice", "ETH", -10)
    tape.deleverage(size=10, victim="bob")
    tape.deleverage(size=10, price=97, coin="ETH", victim="bob")
    tape.deleverage(WAVE + 5, user="carol")
    assert [each.equity_at_adl_prices for each in tape.rebuilt().coverage.close_outs] == [20]
    assert tape.rebuilt("tau2").coverage.cash_removed == 20


@pytest.mark.parametrize(
    ("size", "liquidation", "maintenance"),
    [(5, 90, 450 * 0.025), (12, 90, 1080 * 0.05 - 25), (-30, 110, 3300 * 0.1 - 125), (10.5, 90, 945 * 0.025)],
)
def test_isolated_margin_follows_the_tier_at_the_liquidation_price(tape, size, liquidation, maintenance):
    tape.hold("carol", "ETH", size, is_isolated=True, liquidation_price=liquidation)
    tiers = [{"lowerBound": bound, "maxLeverage": most} for bound, most in (("0", 20), ("1000", 10), ("2000", 5))]
    asset = {"name": "ETH", "szDecimals": 2, "maxLeverage": 20, "marginTableId": 55}
    meta = {"universe": [asset], "marginTables": [[55, {"marginTiers": tiers}]]}
    (tape.write() / "meta.json").write_text(json.dumps(meta))
    assert tape.rebuilt().equity["carol:ETH"] == pytest.approx(maintenance + size * (100 - liquidation))


@pytest.mark.parametrize(("size", "margin"), [(8, 800), (-8, 80), (200, 2000)])
def test_only_a_long_that_its_account_can_pay_for_has_no_liquidation_price(tape, size, margin):
    tape.positions[0]["liquidation_price"] = 190
    tape.hold("carol", "ETH", size, is_isolated=True, leverage=10)
    equity = tape.rebuilt().equity
    assert (equity["carol:ETH"], equity["carol"]) == (margin, 9000 - margin)


@pytest.mark.parametrize("second_start", ["-10", "-6"])
def test_a_self_trade_costs_its_fees_and_nothing_else(tape, second_start):
    tape.fill(5, "alice", 4, 70, tid=99, fee="1")
    tape.fill(5, "alice", -4, 70, tid=99, fee="2", startPosition=second_start)
    rebuilt = tape.rebuilt()
    assert (rebuilt.size["alice", "BTC"], rebuilt.entry["alice", "BTC"]) == (-10, 110)
    assert (rebuilt.equity["alice"], rebuilt.coverage.position_breaks) == (997, 0)


def test_each_published_fact_is_met_missed_or_not_checked(tape, adl, monkeypatch):
    first = CLOSE_OUTS[0]
    tape.values[first.victim] = 5.0
    tape.hold(first.victim, "BTC", 10)
    tape.deleverage(4565, size=10, victim=first.victim)
    for _, fill in tape.fills[4565]:
        fill["time"] = first.time_ms
    monkeypatch.setattr(published, "FILLS", 1)
    folder = tape.write()
    blocks = (folder / "fills.jsonl").read_text()
    assert first.time_ms - START == 4_564_831
    (folder / "fills.jsonl").write_text(blocks.replace("21:16:05.000000", "21:16:04.831000"))
    adlcli.fetch(DATE, from_dir=folder)
    totals, later_waves = ["met", "missed", "missed", "met"], ["missed"] * 6
    listed = [fact["status"] for fact in adl("waves", "--json").json["self_check"]]
    assert listed == [*totals, "met", "not checked", "not checked", *later_waves]
    assert "5 met, 8 missed" in adl("reconstruct").out
    assert [fact.found for fact in adlcli.waves().self_check[5:7]] == ["+$5", "-$5"]


@pytest.mark.parametrize(
    ("case", "wave", "expected"),
    [
        ("bankrupt", "tau1", {"a": 4200, "b": 51_800, "c": 29_000}),
        ("two-bankrupt", "tau1", {"a": 9000, "b": 93_200, "c": 27_400}),
        ("isolated-close-out", "tau2", {"b": 10_000, "c": 48_000, "d": 1_000_000}),
        ("margin-tiers", "tau1", {"a": 5000, "d": 10_000_000}),
        ("no-liquidation-price", "tau1", {"a": 5000, "d": 40_000}),
    ],
)
def test_the_shared_cases(shared, case, wave, expected):
    rebuilt = Rebuilt(adlcli.fetch(DATE, from_dir=shared / "cases" / case), wave)
    assert {name[2]: round(equity, 2) for name, equity in rebuilt.equity.items()} == expected
