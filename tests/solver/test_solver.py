"""The structured solver against a generic LP, on hard random books and on the reference books."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.core.book import Scenarios
from adlcli.solver.certificate import proven_gap
from adlcli.solver.problem import build_problem
from adlcli.solver.reference.screening import certify, screen
from adlcli.solver.structured.subproblems import Subproblems
from adlcli.solver.ties import no_tie_term
from tests.support.hard_books import KINDS, hard_book
from tests.support.small_books import cross_margin_book
from tests.support.truths import assert_feasible, generic_optimum, one_coin_book, plain_loss

REFERENCE = {  # loss with nothing closed, optimal loss, and accounts touched at HiGHS's vertex
    "whales-2026-03-09": (35_295_606.98, 31_945_262.68, 159),
    "wave1-shape": (283_872_639.44, 261_831_311.61, 4_406),
    "wave3-shape": (261_567_489.11, 250_273_762.64, 4_859),
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_optimum_and_bound_agree_with_a_generic_lp(kind, seed):
    book = hard_book(kind, seed, most_accounts=25)
    solution, truth = adlcli.solve(book), generic_optimum(book)
    assert solution.status == "optimal"
    assert_feasible(book, solution.closed)
    assert solution.loss == pytest.approx(plain_loss(book, solution.closed), rel=1e-11, abs=1e-9)
    assert abs(solution.loss - truth) <= 1e-7 * book.target_notional + 1e-11 * truth
    assert solution.lower_bound <= truth + 1e-10 * (book.target_notional + truth)


@pytest.mark.parametrize("seed", range(10, 14))
@pytest.mark.parametrize("kind", KINDS)
def test_larger_hard_books_end_certified(kind, seed):
    book = hard_book(kind, seed)
    solution = adlcli.solve(book)
    assert solution.status == "optimal"
    assert solution.loss - solution.lower_bound <= 1e-7 * book.target_notional + 1e-14 * solution.loss
    assert_feasible(book, solution.closed)


@pytest.mark.parametrize(("kind", "seed", "most"), [("ties", 171, 200), ("plain", 1087, 400), ("200-coins", 199, 200)])
def test_degenerate_vertices_and_targets_next_to_a_bound(kind, seed, most):
    solution = adlcli.solve(hard_book(kind, seed, most))
    assert solution.status == "optimal"
    assert not any("did not finish" in note for note in solution.notes)


@pytest.mark.parametrize("seed", range(8))
def test_any_duals_give_a_valid_bound(seed):
    book, random = hard_book("plain", seed, most_accounts=25), np.random.default_rng(seed)
    problem = build_problem(book, book.scenarios, 1)
    dollars = problem.pro_rata()
    hinges, loss, truth = screen(problem, dollars), plain_loss(book, problem.to_sizes(dollars)), generic_optimum(book)
    for spread in (0.0, 0.01, 1.0):
        shares = (hinges.deficit > 0) + spread * random.standard_normal(len(hinges.deficit))
        gap, _ = certify(problem, dollars, hinges, shares, spread * random.standard_normal(len(problem.target)))
        assert loss - gap <= truth + 1e-9 * book.target_notional


@pytest.mark.parametrize("seed", range(4))
def test_highs_is_held_to_the_same_certificate(seed):
    book = hard_book("plain", seed, most_accounts=40)
    solution = adlcli.solve(book, solver="highs")
    assert solution.status == "optimal"
    assert solution.loss == pytest.approx(generic_optimum(book), abs=1e-7 * book.target_notional)


@pytest.mark.parametrize("seed", range(4))
def test_a_shadow_price_is_a_slope_of_the_optimal_loss(seed):
    book = hard_book("plain", seed, most_accounts=25)
    solution, step = adlcli.solve(book), 1e-3 * book.target[0]
    for change in (step, -step):  # the optimal loss is convex in the target, so it lies above this tangent
        moved = generic_optimum(book.with_targets({"C0": book.target[0] + change}))
        tangent = solution.loss - solution.shadow_prices["C0"] * change * np.sign(step) * book.price[0]
        assert tangent - 2e-7 * book.target_notional <= moved <= tangent + 0.05 * abs(step) * book.price[0]


def test_among_equals_leverage_is_levelled():
    table = {"account": list("abc"), "coin": ["X"] * 3, "size": [-1] * 3, "price": [100] * 3, "equity": [90, 70, 80]}
    book = adlcli.make_book(table, scenarios=[[0.01], [-0.01]], targets={"X": -1.5})
    assert adlcli.solve(book).closed.tolist() == pytest.approx([-1 + 1.5 * e / 240 for e in (90, 70, 80)])


def test_a_zero_target_closes_nothing():
    book = hard_book("plain", 0)
    solution = adlcli.solve(replace(book, target=0 * book.target))
    assert (solution.status, solution.allocation.height) == ("optimal", 0)
    assert solution.loss == pytest.approx(plain_loss(book, 0))


def test_any_thread_count_gives_the_same_bits():
    book = hard_book("plain", 5, most_accounts=8000)
    assert build_problem(book, book.scenarios, 1).chunks > 4
    first, *others = (adlcli.solve(book, threads=threads) for threads in (1, 2, 5))
    for other in others:
        assert (other.closed == first.closed).all()
        assert (other.loss, other.lower_bound) == (first.loss, first.lower_bound)


@pytest.mark.parametrize("options", [{}, {"solver": "highs"}, {"solver": "admm"}, {"beta": 0.9}])
def test_with_no_time_the_answer_is_feasible_bounded_and_no_worse_than_water_filling(options):
    book = hard_book("plain", 5, most_accounts=3000)
    measure = {key: value for key, value in options.items() if key == "beta"}
    hurried, best = adlcli.solve(book, time_limit=0, **options), adlcli.solve(book, **measure)
    assert hurried.status == "time_limit"
    assert_feasible(book, hurried.closed)
    assert hurried.lower_bound <= best.loss <= hurried.loss <= adlcli.solve(book, "water-filling", **measure).loss
    assert hurried.gap == pytest.approx(hurried.loss - hurried.lower_bound)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_books(shared, name):
    book, (nothing_closed, optimum, vertex_accounts) = adlcli.read_book(shared / "books" / name), REFERENCE[name]
    solution = adlcli.solve(book)
    assert solution.status == "optimal"
    assert solution.loss_nothing_closed == pytest.approx(nothing_closed, abs=0.01)
    assert plain_loss(book, solution.closed) == pytest.approx(optimum, abs=1e-7 * book.target_notional)
    assert solution.lower_bound <= optimum + 0.01
    assert solution.accounts_touched <= 1.15 * vertex_accounts
    assert_feasible(book, solution.closed)


def test_minor_accounts_taking_turns_changes_nothing(monkeypatch):
    book = cross_margin_book(0, accounts=2500, coins=4)
    in_turns = adlcli.solve(book, scenarios=64)
    monkeypatch.setattr("adlcli.solver.structured.subproblems.LONGEST_PERIOD", 1)
    together = adlcli.solve(book, scenarios=64)
    assert in_turns.iterations != together.iterations
    assert np.abs((in_turns.closed - together.closed) * book.price[book.coin]).max() <= 1e-8 * book.target_notional


@pytest.mark.parametrize("seed", range(6))
def test_the_curves_closed_form_gives_a_valid_bound_at_any_prices(seed):
    book, random = one_coin_book(seed), np.random.default_rng(seed)
    book = replace(book, scenarios=Scenarios(random.normal(0, 0.2, (32, 1)), random.dirichlet(np.ones(32))))
    problem = build_problem(replace(book, fill_price=book.price * (1 + 0.01 * (seed % 2))), book.scenarios, 1)
    dollars, truth = problem.pro_rata(), generic_optimum(problem.book)
    subproblems = Subproblems(problem, dollars, no_tie_term(problem))
    subproblems.begin_round(1.0, everyone=True)
    loss, bounds = plain_loss(problem.book, problem.to_sizes(dollars)), []
    for price in [*random.normal(0.03, 0.05, 8), adlcli.solve(problem.book).shadow_prices["X"]]:
        linear = subproblems.linearised(dollars, np.array([price]))
        assert linear.removed == pytest.approx(plain_loss(problem.book, 0) - loss)
        gap, _ = proven_gap(problem, dollars, slack=linear.slack, gradient=linear.gradient, prices=np.array([price]))
        bounds.append(loss - gap)
    assert max(bounds) == pytest.approx(truth, abs=1e-7 * book.target_notional)


def test_a_tie_term_that_costs_too_much_loss_is_weakened(monkeypatch):
    book = cross_margin_book(0, accounts=40)
    book = replace(book, scenarios=adlcli.RiskModel(book, adlcli.load_config(), 16).scenarios)
    monkeypatch.setattr("adlcli.solver.structured.proximal_point.TIE_STRENGTHS", (1e-1,))
    too_strong = adlcli.solve(book)
    monkeypatch.setattr("adlcli.solver.structured.proximal_point.TIE_STRENGTHS", (1e-1, 1e-6))
    weakened = adlcli.solve(book)
    assert [any("did not finish" in note for note in each.notes) for each in (too_strong, weakened)] == [True, False]
    for solution in (too_strong, weakened):
        assert solution.status == "optimal"
        assert solution.loss == pytest.approx(generic_optimum(book), abs=1e-7 * book.target_notional)


def test_setbacks_on_the_way_change_nothing(monkeypatch):
    book = cross_margin_book(1, accounts=300, coins=6)
    direct = adlcli.solve(book, scenarios=64)
    monkeypatch.setattr("adlcli.solver.structured.proximal_point.MAX_LOOSE_STEPS", 1)
    monkeypatch.setattr("adlcli.solver.structured.proximal_point.LAST_ROUND_STEPS", (0, 400))
    hindered = adlcli.solve(book, scenarios=64)
    assert hindered.iterations > direct.iterations
    assert np.abs((direct.closed - hindered.closed) * book.price[book.coin]).max() <= 1e-8 * book.target_notional
