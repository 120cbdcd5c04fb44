"""A settlement's figures: worked by hand, published by dYdX, and against a plain loop and a generic LP."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import adlcli
from tests.settlement.plain_settlement import COVARIANCE, Exchange, PlainSettlement, crashed_exchange
from tests.support.running import DATE
from tests.support.small_books import FEW

METHODS = [name for name in adlcli.method_names() if name != "realized"]
PROTECTIONS = ("margin", "zero", "none")
EXAMPLE = "example:small-exchange"


def largest_first(book, model):
    """It finds its candidates by their signs, and knows nothing of caps."""
    closed, left = np.zeros(len(book.size)), np.abs(book.target)
    for row in np.argsort(-np.abs(book.size)):
        coin = book.coin[row]
        if book.size[row] * book.target[coin] > 0:
            closed[row] = np.sign(book.size[row]) * min(abs(book.size[row]), left[coin])
            left[coin] -= abs(closed[row])
    return closed


def same_share(book, model):
    """The usual way to write pro rata, which divides by the capacity."""
    closed = np.zeros(len(book.size))
    for coin, rows in book.candidates.items():
        closed[rows] = book.size[rows] * abs(book.target[coin]) / book.capacity[coin]
    return closed


PLUG_INS = {"largest-first": largest_first, "same-share": same_share}


def one_coin(price, rate, rows, lot_size=None):
    accounts, sizes, equities = map(list, zip(*rows, strict=True))
    return adlcli.make_book(
        {"account": accounts, "coin": ["X"] * len(rows), "size": sizes},
        {"account": accounts, "equity": equities},
        {"coin": ["X"], "price": [price], "maintenance_margin": [rate], "lot_size": [lot_size or np.nan]},
        covariance=[[0.5]],
    )


def by_hand(lot_size=None):
    return one_coin(2000, 0.02, [("long", 200, -12_000), ("thin", -150, 3000), ("deep", -120, 90_000)], lot_size)


def waterfall(settled):
    return settled.deficit, settled.fund_used, settled.charged, settled.uncovered


def test_the_case_worked_by_hand():
    settled = adlcli.settle(by_hand(), fund=4000, protect="zero")
    assert (settled.status, settled.bankrupt_accounts) == ("optimal", 1)
    assert waterfall(settled) == pytest.approx((12_000, 4000, 7800, 200))
    assert settled.to_json()["coins"] == {
        "X": pytest.approx({"target": -200, "unfilled": -5, "price": 2040, "mark": 2000})
    }
    assert settled.fills["account"].to_list() == ["deep", "thin"]
    figures = settled.fills.select("size", "notional", "equity_after").to_numpy()
    np.testing.assert_allclose(figures, [[-120, 244_800, 85_200], [-75, 153_000, 0]])
    assert "$10,000.00 of X is unfilled" in settled.notes[0]


def test_an_account_under_its_margin_gives_nothing_that_would_leave_it_worse_off():
    # "thin" has half its margin, so a dollar closed frees a cent: enough for a gap of 0.75%, but not for 2%.
    assert adlcli.settle(by_hand(), fund=4000).fills["account"].to_list() == ["deep"]
    assert adlcli.settle(by_hand(), fund=9000).coins["X"].unfilled == 0


def test_without_protection_those_taken_below_zero_are_counted():
    settled = adlcli.settle(by_hand(), "pro-rata", fund=4000, protect="none")
    assert settled.fills.filter(account="thin")["equity_after"].item() == pytest.approx(3000 - 8000 * 150 / 270)
    assert "take 1 of the counterparties below zero, by $1,444.44" in settled.notes[0]


def test_caps_and_targets_are_rounded_down_to_lots():
    settled = adlcli.settle(by_hand(lot_size=8), fund=4000, protect="zero")
    assert settled.fills["size"].to_list() == [-120, -72]
    settled = adlcli.settle(by_hand(lot_size=30), fund=12_000)
    assert (settled.fills["size"].sum(), settled.coins["X"].unfilled) == (-180, -20)
    assert adlcli.settle(by_hand(lot_size=30), fund=12_000, continuous=True).coins["X"].unfilled == 0


@pytest.mark.parametrize(("size", "cash", "paid"), [(0.1, -5100, 5100), (-0.1, 4900, 4900)])
def test_the_bankruptcy_prices_that_dydx_publishes(size, cash, paid):
    settled = adlcli.settle(one_coin(50_000, 0.1, [("bankrupt", size, cash + size * 50_000), ("other", -size, 9000)]))
    assert settled.fills["notional"].item() == pytest.approx(paid, abs=1e-9)
    assert waterfall(settled) == pytest.approx((100, 0, 100, 0))


@pytest.mark.parametrize("owed", [0.01, 0.07, 3.3, 1234.5])
def test_rounding_in_a_tiny_gap_is_not_taken_for_a_surplus_or_a_debt(owed):
    rows = [("long", 30_000, -owed), ("thin", -90_000, owed / 3), ("deep", -20_000, 1e8)]
    settled = adlcli.settle(one_coin(67_123.4, 0.02, rows), "pro-rata", protect="zero")
    assert (settled.fund_used, settled.uncovered, settled.charged) == (0, 0, pytest.approx(owed, abs=1e-6))
    assert settled.fills["equity_after"].min() >= 0


def test_the_largest_gap_leaves_the_rest_uncovered():
    settled = adlcli.settle(by_hand(), max_gap=0.005)
    assert settled.coins["X"].price == pytest.approx(2010)
    assert waterfall(settled) == pytest.approx((12_000, 0, 2000, 10_000))
    assert any("--max-gap holds the fill price of X within 0.5%" in note for note in settled.notes)


def test_a_pool_whose_positions_cancel_has_nobody_to_charge():
    rows = [("a", 0.1, -30), ("b", 0.2, -30), ("c", -0.3, -40), ("long", 5, 900), ("short", -5, 900)]
    settled = adlcli.settle(one_coin(100, 0.05, rows), fund=25)
    assert (waterfall(settled), settled.coins, len(settled.fills)) == ((100, 25, 0, 75), {}, 0)


def test_a_book_with_no_solvent_account_is_left_unfilled():
    settled = adlcli.settle(one_coin(100, 0.05, [("long", 10, -50)]))
    assert (waterfall(settled), settled.coins["X"].unfilled) == ((50, 0, 0, 50), -10)


def test_given_targets_and_prices_take_the_place_of_the_pools():
    half = adlcli.settle(by_hand(), fund=4000, targets={"X": -100})
    assert waterfall(half) == pytest.approx((12_000, 4000, 4000, 4000))
    dear = adlcli.settle(by_hand(), fill_prices={"X": 2100}, protect="none")
    assert waterfall(dear) == pytest.approx((12_000, -8000, 20_000, 0))
    solvent = one_coin(2000, 0.02, [("thin", -150, 3000), ("deep", -120, 90_000)]).with_targets({"X": -1})
    assert not adlcli.settle(solvent).coins
    outside = adlcli.settle(solvent, targets={"X": -200}, fill_prices={"X": 2040}, protect="zero")
    assert waterfall(outside) == pytest.approx((8000, 0, 7800, 200))


def test_scoring_without_a_price_model_is_refused():
    with pytest.raises(adlcli.InputError, match="--score needs a price model"):
        adlcli.settle(replace(by_hand(), covariance=None), "pro-rata", score=True)


def test_a_missing_rate_is_assumed_and_said():
    settled = adlcli.settle(replace(by_hand(), maintenance_margin=None), protect="margin", fund=4000)
    assert any("a rate of 0.05 is assumed" in note for note in settled.notes)


@pytest.mark.parametrize("method", [*METHODS, *PLUG_INS])
def test_every_method_keeps_every_promise(method):
    if method in PLUG_INS:
        adlcli.register_policy(method)(PLUG_INS[method])
    unfilled = 0
    for seed in range(12):
        exchange = crashed_exchange(seed)
        terms = {"fund": 500.0 * (seed % 2), "protect": PROTECTIONS[seed % 3], "max_gap": (0.25, 0.05)[seed // 9]}
        settled = adlcli.settle(exchange.book(covariance=COVARIANCE), method, config=FEW, **terms)
        assert settled.status in ("optimal", "feasible")
        PlainSettlement(exchange, **terms).check(settled)
        unfilled += bool(settled.coins["C"].unfilled) if "C" in settled.coins else 0
    assert 0 < unfilled < 12  # the caps did limit some of these books, and not all


@pytest.mark.parametrize(("method", "beta"), [*((method, None) for method in METHODS), ("risk-optimal", 0.8)])
def test_scoring_does_not_change_the_fills(method, beta):
    book = crashed_exchange(20, accounts=80).book(covariance=COVARIANCE)
    options = {"config": FEW, "beta": beta, "targets": {"C": book.sum_by_coin(np.minimum(book.size, 0))[2] / 3}}
    plain, scored = (adlcli.settle(book, method, score=score, **options) for score in (False, True))
    assert (plain.loss, plain.lower_bound) == (None, None)
    assert scored.loss > 0
    assert_frame_equal(plain.fills, scored.fills, rel_tol=1e-5)


def assert_least_loss(book, shock, fund, protect, beta=None, **settings):
    settled = adlcli.settle(
        book, shock=shock, fund=fund, protect=protect, beta=beta, continuous=True, score=True, **settings
    )
    exchange = Exchange.of(book).shock(shock)
    exchange.lot = dict.fromkeys(exchange.lot, np.nan)
    plain = PlainSettlement(exchange, fund, protect)
    plain.check(settled)
    least = plain.least_loss(settled.solution.model.scenarios, beta and {beta: 1.0})
    tolerance = 2e-7 * settled.fills["notional"].sum()
    assert settled.status == "optimal"
    assert settled.charged > 0
    assert settled.lower_bound - 1e-9 * least <= least
    assert settled.loss == pytest.approx(least, abs=tolerance)


@pytest.mark.parametrize("seed", range(6))
def test_risk_optimal_is_the_generic_optimum(seed):
    book = crashed_exchange(100 + seed).book(covariance=COVARIANCE)
    assert_least_loss(book, 0.0, 300, PROTECTIONS[seed % 3], beta=0.9 if seed >= 4 else None, config=FEW)


@pytest.mark.parametrize(("protect", "loss"), [("zero", 14_118_212.33), ("margin", 14_138_016.66)])
def test_the_real_whales_to_the_cent(shared, protect, loss):
    book = shared / "books" / "whales-with-margins"
    settled = adlcli.settle(book, shock=-0.2, fund=5_000_000, protect=protect, score=True)
    assert (settled.status, settled.bankrupt_accounts) == ("optimal", 44)
    assert waterfall(settled) == pytest.approx((32_524_758.59, 5_000_000, 27_519_857.67, 4900.92), abs=0.005)
    net = sum(abs(coin.target) * coin.mark for coin in settled.coins.values())
    assert (net, settled.unfilled_notional) == pytest.approx((447_866_075.30, 31_930.24), abs=0.005)
    assert settled.loss == pytest.approx(loss, abs=0.01)


@pytest.mark.parametrize(("shock", "protect"), [(-0.25, "margin"), (0.3, "zero")])
def test_the_real_makers_against_the_generic_optimum(shared, shock, protect):
    book = adlcli.read_book(shared / "books" / "makers-2026-07-13")
    assert_least_loss(book, shock, 100_000, protect, scenarios=16)


def test_a_wave_of_the_real_vaults_against_the_generic_optimum(shared):
    adlcli.fetch(DATE, from_dir=shared / "data" / f"vaults-{DATE}")
    book = adlcli.read_book(wave="tau1")
    for shock in (0.0, -0.4):
        assert_least_loss(book, shock, 1000, "margin", scenarios=16)
    PlainSettlement(Exchange.of(book).shock(-0.4)).check(adlcli.settle(wave="tau1", method="min-variance", shock=-0.4))


@pytest.mark.parametrize("protect", ["margin", "zero"])
def test_a_wave_of_the_real_traders_against_the_generic_optimum(shared, protect):
    """They are all short, so an invented long of the wave's size is bankrupt by 8% of it."""
    adlcli.fetch(DATE, from_dir=shared / "data" / f"traders-{DATE}")
    book = adlcli.read_book(wave="tau3")
    longs = [
        {"account": "invented", "coin": coin, "size": -size} for coin, size in zip(book.coins, book.target, strict=True)
    ]
    book = book.updated(positions=longs, equity={"invented": -0.08 * book.target_notional})
    assert_least_loss(book, 0.0, 1000, protect, scenarios=16)


def test_an_earlier_settlement_changes_nothing_but_the_time():
    book = crashed_exchange(7, accounts=80).book(covariance=COVARIANCE)
    earlier = adlcli.settle(book, config=FEW)
    warm, cold = (adlcli.settle(book, config=FEW, shock={"A": 0.01}, start=start) for start in (earlier, None))
    assert_frame_equal(warm.fills, cold.fills, rel_tol=1e-5)


def test_the_command_prints_the_waterfall_and_writes_the_fills(adl):
    crash = ["settle", "--book", EXAMPLE, "--shock", "-0.12", "--shock", "ETH=0", "--fund", 5000]
    shown = adl(*crash, "--out", "fills.csv")
    assert "SIMULATED" in shown.out
    assert "Deficit $61,000.00" in " ".join(shown.out.split())
    reply = adl(*crash, "--json").json
    assert reply["coins"]["BTC"]["price"] == pytest.approx(70_400 * (1 + 0.02 * 56_000 / (28_160 + 27_000)))
    assert pl.read_csv("fills.csv").drop("simulated").to_dicts() == reply["fills"]
    assert adl(*crash, "--out", "-").out.startswith("account,coin,size,price,notional,equity_after,simulated\n")
    assert "nothing to settle" in adl("settle", "--book", EXAMPLE).out


def test_what_is_unfilled_is_a_warning_and_no_failure(adl):
    run = adl("settle", "--book", EXAMPLE, "--target", "BTC=-1000", "--json")
    assert run.json["coins"]["BTC"]["unfilled"] == -964
    assert "$77,120,000 of BTC is unfilled" in run.err


def test_a_solve_that_was_cut_short_exits_with_five(adl):
    assert adl("settle", "--book", EXAMPLE, "--shock", "-0.12", "--time-limit", 0, "--json", code=5).json["fills"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--fund -1", "The fund is -1.0; give"),
        ("--fund nan", "The fund is nan"),
        ("--shock -1", "The shock is -1.0; give a simple return above -1"),
        ("--shock ETH=-20", "The shock of ETH is -20.0"),
        ("--shock -20%", "'-20%' is not a number"),
        ("--shock BCT=-0.1", "unknown coin 'BCT'. Did you mean 'BTC'?"),
        ("--target SOL=-1", "unknown coin 'SOL'"),
        ("--fill-price SOL=5", "unknown coin 'SOL'"),
        ("--fill-price ETH=0", "The fill price of ETH is 0.0"),
        ("--target ETH=-5 --fill-price ETH=2900", "wrong side of the mark, 3000. The target closes shorts"),
        ("--target ETH=5 --fill-price ETH=3100", "closes longs, so give a price at or below the mark"),
        ("--max-gap 25", "--max-gap is 25.0; give a share"),
        ("--protect all", "Choices: margin, zero, none"),
        ("--method realized", "cannot choose new ones"),
    ],
)
@pytest.mark.parametrize("command", ["settle", "serve"])
def test_bad_input_gets_a_clear_message(adl, command, options, said):
    run = adl(command, "--book", EXAMPLE, *options.split(), code=2)
    assert said in run.err
    assert not run.out
