"""The cascade against a plain loop, the real books, and tapes small enough to work out by hand."""

from collections import defaultdict

import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.core.errors import UncertifiedError
from adlcli.counterfactual import differences
from adlcli.counterfactual.margins import Margins
from adlcli.display.tables.cascade import hindsight_table
from adlcli.policies import registry
from adlcli.policies.methods.pro_rata import pro_rata
from tests.counterfactual.plain_loop import ADL, PlainLoop
from tests.support.running import DATE, OFFLINE
from tests.support.tapes import WAVE, Tape, at

QUICK = adlcli.load_config("default", [*OFFLINE, "evaluate.sets=2", "evaluate.scenarios=256", "solve.scenarios=64"])
HOUR = 3_600_000


@pytest.fixture
def seen(monkeypatch):
    """The books that the policies `watched` (pro rata) and `last-first` are given."""
    books = []

    def watched(book, model):
        books.append(book)
        return pro_rata(book, model)

    def last_first(book, model):
        books.append(book)
        closed = np.zeros(len(book.size))
        for coin, rows in book.candidates.items():
            left = book.target[coin]
            for row in rows[::-1]:
                closed[row] = min(left, book.size[row], key=abs)
                left -= closed[row]
        return closed

    monkeypatch.setitem(registry.POLICIES, "watched", watched)
    monkeypatch.setitem(registry.POLICIES, "last-first", last_first)
    return books


def positions(book, values=None):
    keys = zip(book.accounts.gather(book.holder), (book.coins[coin] for coin in book.coin), strict=True)
    return dict(zip(keys, book.size if values is None else values, strict=True))


def equities(book):
    return dict(zip(book.accounts, book.equity, strict=True))


def test_realized_reproduces_the_real_fills(event):
    carried = adlcli.cascade(["realized"], config=QUICK).methods["realized"]
    written = pl.read_parquet(event / "cascade" / "realized" / "allocations.parquet")
    assert written.columns == ["wave", "account", "coin", "size", "notional"]
    for wave in carried.waves:
        real = adlcli.solve(wave=wave.wave, method="realized", config=QUICK).allocation
        assert written.filter(wave=wave.wave).drop("wave").equals(real)
        assert (wave.outside_notional, wave.outside_cash, wave.unmet) == (0, 0, {})


def test_books_built_from_no_differences_are_the_real_ones(event, monkeypatch):
    books = []
    monkeypatch.setattr(differences.Differences, "exist", True)
    real_books = [adlcli.read_book(folder) for folder in sorted(event.glob("waves/tau*"))]

    def copy_the_exchange(book, model):
        books.append(book)
        return real_books[len(books) - 1].realized

    monkeypatch.setitem(registry.POLICIES, "copy", copy_the_exchange)
    adlcli.cascade(["copy"], config=QUICK, continuous=True)
    for book, real in zip(books, real_books, strict=True):
        assert positions(book) == positions(real)
        assert equities(book) == equities(real)
        np.testing.assert_array_equal(book.entry_price, real.entry_price)


def test_after_one_wave_the_loss_is_that_of_evaluate(event):
    result = adlcli.cascade(["realized", "pro-rata"], last_wave="tau1", config=QUICK)
    scores = adlcli.evaluate(wave="tau1", methods=["realized", "pro-rata"], config=QUICK).methods
    for method, carried in result.methods.items():
        assert carried.loss == pytest.approx(scores[method].loss, rel=1e-9)


def kind_of(before, after):
    if before == 0:
        return "opens"
    if before * after < 0:
        return "flips"
    return "adds" if abs(after) > abs(before) else "reduces"


@pytest.mark.parametrize("method", ["watched", "last-first"])
def test_a_plain_loop_agrees_on_the_simulator(event, seen, method):
    carried = adlcli.cascade([method], config=QUICK, continuous=True).methods[method]
    loop, kinds = PlainLoop(event), set()
    fills = pl.read_parquet(event / "inputs" / "fills.parquet")
    isolated = set(pl.read_parquet(event / "inputs" / "snapshot_positions.parquet").filter("is_isolated")["user"])
    not_plain = isolated | set(fills["liquidated_user"])
    real = PlainLoop(event)
    for (wave, time), _, book, row in zip(loop.waves(), real.waves(), seen, carried.waves, strict=True):
        held = {(account.split(":")[0], coin): size for (account, coin), size in positions(book).items()}
        assert held == pytest.approx({key: loop.size[key] for key in held}, rel=1e-9, abs=1e-7)
        entries = {key: entry for key, entry in positions(book, book.entry_price).items() if key[0] not in not_plain}
        entries = {key: entry for key, entry in entries.items() if key in held}
        assert entries == pytest.approx({key: loop.entry[key] for key in entries}, rel=1e-7)
        price = defaultdict(float, zip(book.coins, book.price, strict=True))
        expected = loop.equities(price)
        holders = {user for (user, _), size in loop.size.items() if abs(size) > 1e-7}
        solvent = {user: expected[user] for user in holders - not_plain if expected[user] > 0}
        in_book = {user: equity for user, equity in equities(book).items() if user.split(":")[0] not in not_plain}
        assert len(solvent) > 100
        assert in_book == pytest.approx(solvent, rel=1e-8, abs=1e-4)
        for _, account, coin, size, _ in carried.allocations.filter(wave=wave).iter_rows():
            loop.trade(account.split(":")[0], coin, -size, price[coin])
        for fill in real.fills:
            if fill["time"] == time and fill["direction"] == ADL:
                real.trade(fill["user"], fill["coin"], fill["size"], fill["price"])
        # The outside party holds exactly what the two histories' totals differ by.
        unmatched = sum(abs(loop.net(coin) - real.net(coin)) * price[coin] for coin in book.coins)
        assert row.outside_notional == pytest.approx(unmatched, abs=1e-3)
        assert row.outside_cash == pytest.approx(sum(real.cash.values()) - sum(loop.cash.values()), abs=1e-3)
        assert max(row.size_imbalance, row.cash_imbalance) < 1e-9 * row.target_notional + 1e-6
    touched = set(carried.allocations.select("account", "coin").iter_rows())
    for fill in loop.fills:
        between = carried.waves[0].time_ms < fill["time"] < carried.waves[-1].time_ms
        if between and fill["direction"] != ADL and (fill["user"], fill["coin"]) in touched:
            kinds.add(kind_of(fill["start_position"], fill["start_position"] + fill["size"]))
    assert kinds >= {"adds", "reduces", "flips", "opens"}
    assert carried.peak_outside_notional > 0


def two_shorts(**carols):
    """Alice and Carol are each short 10, and Ann 20. The first wave closes all of Alice's."""
    tape = Tape()
    tape.values |= {"carol": 400.0, "victim": 50.0, "second": 5.0, "ann": 1000.0}
    tape.hold("carol", "BTC", -10, **carols)
    tape.hold("ann", "BTC", -20)
    tape.hold("victim", "BTC", 10)
    tape.hold("second", "BTC", 2)
    tape.deleverage(WAVE, "alice", 10, 100, victim="victim")
    return tape


def carried_on(tape, method="watched", price=100, **options):
    tape.deleverage(WAVE + 100, "ann", 2, price, victim="second")
    adlcli.fetch(DATE, from_dir=tape.write(), config=QUICK)
    return adlcli.cascade([method], config=QUICK, **options)


def test_reductions_flips_and_new_positions_between_waves(seen):
    tape = two_shorts()  # pro rata takes a quarter: Alice and Carol keep 7.5, Ann 15
    tape.trade(WAVE + 10, "alice", -3, 90)  # a new position really, so 3 are added
    tape.trade(WAVE + 20, "carol", 14, 80)  # a flip: all 7.5 go, and 4 are added
    tape.trade(WAVE + 30, "ann", 4, 70)  # a fifth
    carried = carried_on(tape).methods["watched"]
    held, equity = positions(seen[1]), equities(seen[1])
    assert [held[user, "BTC"] for user in ("alice", "carol", "ann")] == pytest.approx([-10.5, 4, -12])
    assert [equity[user] for user in ("alice", "carol", "ann")] == pytest.approx([970, 400 + 150 + 80, 1000 + 90])
    assert positions(seen[1], seen[1].entry_price)["alice", "BTC"] == pytest.approx((7.5 * 110 + 3 * 90) / 10.5)
    # The outside party sold 2.5 fewer to Carol, at 80, and 1 fewer to Ann, at 70.
    assert (carried.waves[1].outside_notional, carried.waves[1].outside_cash) == pytest.approx((350, -270))


def test_an_isolated_position_keeps_the_share_of_its_margin_that_is_not_closed(seen):
    tape = Tape()
    tape.values |= {"carol": 400.0, "victim": 50.0, "second": 5.0, "ann": 1000.0}
    tape.hold("carol", "BTC", -10, is_isolated=True, margin_used=200)
    tape.hold("carol", "ETH", 1)
    tape.hold("ann", "BTC", -20)
    tape.hold("victim", "BTC", 10)
    tape.hold("second", "BTC", 2)
    tape.deleverage(WAVE, "carol", 10, 100, victim="victim")
    tape.positions = [{"margin_used": None} | row for row in tape.positions]
    carried_on(tape, price=90)
    assert positions(seen[1])["carol:BTC", "BTC"] == pytest.approx(-7.5)
    assert equities(seen[1])["carol:BTC"] == pytest.approx(150 + 75)
    assert equities(seen[1])["carol"] == pytest.approx(200 + 50)


def test_an_account_that_loses_its_equity_is_no_candidate_and_its_debt_is_counted(seen):
    tape = two_shorts()
    tape.values |= {"alice": 100.0, "carol": 4000.0, "second": 5000.0}
    result = carried_on(tape, price=120)
    assert "alice" not in equities(seen[1])
    carried = result.methods["watched"]
    assert (carried.insolvent_accounts, carried.deficit) == (1, pytest.approx(7.5 * 20 - 100))
    assert carried.loss > carried.deficit
    assert result.nothing_closed.deficit == pytest.approx(10 * 20 - 100)


def test_the_debt_of_an_account_that_really_failed_is_reported_apart(seen):
    tape = two_shorts()
    tape.values |= {"carol": 100.0, "second": 5000.0}
    result = carried_on(tape, price=120)
    assert result.methods["watched"].deficit == 0
    assert result.methods["watched"].unscored_deficit == pytest.approx(7.5 * 20 - 100)
    assert result.nothing_closed.unscored_deficit == pytest.approx(10 * 20 - 100)
    assert any("are not scored" in note and "$50.00 under watched" in note for note in result.notes)


def test_a_solver_that_stops_early_is_reported(event, adl):
    limited = ("--solver", "admm", "--max-iterations", "1", "--set", "evaluate.sets=2", "--last-wave", "tau1")
    run = adl("cascade", "--method", "realized", *limited, code=UncertifiedError.exit_code)
    assert "risk-optimal stopped without a certificate in 1 wave: tau1" in run.err


def test_maintenance_margin_rises_with_the_tiers():
    book = adlcli.read_book("example:four-shorts")
    (coin,), size = book.coins, np.abs(book.size)
    tiers = pl.DataFrame({"coin": coin, "lower_bound": [0.0, 900.0, 1500.0], "max_leverage": [20.0, 10.0, 5.0]})
    prices = np.array([[50.0], [100.0], [200.0]])
    required = Margins(max_leverage={coin: 20}, tiers=tiers).required_of(book, highest=prices.max(axis=0))(prices)
    notional = np.outer(size, prices)
    assert notional.min() < 900 < 1500 < notional.max()
    # The exchange's form: the rate of the tier reached, less its deduction.
    expected = np.select(
        [notional > 1500, notional > 900], [0.1 * notional - 97.5, 0.05 * notional - 22.5], notional / 40
    )
    np.testing.assert_allclose(required, expected)


def test_a_target_that_cannot_be_met_is_met_as_far_as_it_can_be(seen):
    tape = two_shorts()
    tape.values |= {"alice": 100.0, "ann": 450.0, "second": 5000.0}
    tape.trade(WAVE + 10, "carol", 10, 100, other="stranger")
    tape.trade(WAVE + 20, "ann", 18, 100, other="stranger")  # really 2 are left; of pro rata's 15, 1.5
    result = carried_on(tape, price=120)
    last = result.methods["watched"].waves[1]
    assert last.unmet == pytest.approx({"BTC": -0.5})
    assert (last.closed_notional, last.unmet_notional) == pytest.approx((180, 60))
    assert any("watched leaves $60.00" in note for note in result.notes)


def test_a_self_trade_changes_no_difference(seen):
    tape = two_shorts()
    tape.trade(WAVE + 10, "ann", 10, 100, other="ann")
    tape.fills[WAVE + 10][1][1]["startPosition"] = "-20"  # the exchange gives both legs the same start
    carried_on(tape)
    assert positions(seen[1])["ann", "BTC"] == pytest.approx(-15)


def test_hindsight_by_hand_and_it_feeds_no_choice(seen):
    def run(closes, folder):
        tape = two_shorts()
        tape.deleverage(WAVE + 100, "ann", 2, 100, victim="second")
        raw = tape.write(folder)
        bars = [(at(0) + HOUR * hour, "BTC", 100.0 + hour % 2) for hour in range(-200, 0)]
        bars += [(at(0) + HOUR * hour, "BTC", close) for hour, close in enumerate(closes)]
        pl.DataFrame(bars, ["open_time", "coin", "close"], orient="row").write_csv(raw / "candles.csv")
        adlcli.fetch(DATE, from_dir=raw, config=QUICK, data_dir=f"data-{folder}")
        return adlcli.cascade(["realized"], config=QUICK, data_dir=f"data-{folder}")

    result = run([130.0, 150.0, *[145.0] * 22, 500.0], "up")
    seen_later = result.methods["realized"].hindsight
    assert list(seen_later) == ["1h", "24h"]
    assert vars(seen_later["1h"]) == pytest.approx(
        {"shortfall": 0, "peak_shortfall": 0, "below_maintenance_notional": 0, "markout": -12 * 30}
    )
    # Carol, short 10 on 400, is 100 under at 150. Ann, short 18 on 1,000, has 100 left of the 135 needed.
    assert vars(seen_later["24h"]) == pytest.approx(
        {"shortfall": 50, "peak_shortfall": 100, "below_maintenance_notional": 2800, "markout": -12 * 45}
    )
    # Bars close on the hour and the last wave is not, so each horizon is measured early, and says by how much.
    late_by = result.methods["realized"].waves[-1].time_ms % HOUR / 60_000
    assert late_by > 5
    assert result.hindsight_minutes == pytest.approx({"1h": 60 - late_by, "24h": 24 * 60 - late_by})
    assert f"prices {60 - late_by:.0f} minutes after" in hindsight_table(result, "1h").title
    assert any(f"called 1h is {60 - late_by:.0f} minutes" in note for note in result.notes)
    other = run([20.0] * 25, "down")
    assert other.methods["risk-optimal"].allocations.equals(result.methods["risk-optimal"].allocations)
    assert other.methods["risk-optimal"].loss == result.methods["risk-optimal"].loss


def test_a_failing_plugin_is_skipped(event, adl, monkeypatch):
    monkeypatch.setitem(registry.POLICIES, "broken", lambda book, model: 1 / 0)
    result = adl("cascade", "--method", "broken", "--method", "pro-rata", "--set", "evaluate.sets=2", "--json").json
    assert list(result["methods"]) == ["risk-optimal", "pro-rata"]
    assert "ZeroDivisionError" in result["skipped"]["broken"]
    assert "Prices do not react" in adl("cascade", "--method", "realized", "--set", "evaluate.sets=2").out


def test_a_plain_loop_agrees_on_the_real_traders(shared):
    folder = adlcli.fetch(DATE, from_dir=shared / "data" / "traders-2025-10-10", config=QUICK).folder
    result = adlcli.cascade(["pro-rata"], config=QUICK, continuous=True)
    carried = result.methods["pro-rata"]
    loop, closes = PlainLoop(folder), {}
    for wave, time in loop.waves():
        fills = [fill for fill in loop.fills if fill["time"] == time]
        price, target = {fill["coin"]: fill["price"] for fill in fills}, defaultdict(float)
        for fill in fills:
            target[fill["coin"]] += fill["size"]
        for coin in target:
            shorts = {user: size for (user, held), size in loop.size.items() if held == coin and size < -1e-9}
            shorts = {user: size for user, size in shorts.items() if loop.cash[user] + size * price[coin] > 0}
            share = min(target[coin] / -sum(shorts.values()), 1)
            for user, size in shorts.items():
                closes[wave, user, coin] = share * size, price[coin]
                loop.trade(user, coin, -share * size, price[coin])
    written = {(wave, user, coin): size for wave, user, coin, size, _ in carried.allocations.iter_rows()}
    assert written == pytest.approx({key: size for key, (size, _) in closes.items()}, rel=1e-7)
    bars = pl.read_parquet(folder / "inputs" / "candles.parquet").filter(pl.col("close_time") <= time + 240 * HOUR)
    then = dict(bars.sort("close_time").select("coin", "close").iter_rows())
    gain = sum(size * (then[coin] - price) for (_, _, coin), (size, price) in closes.items())
    assert carried.hindsight["10d"].markout == pytest.approx(gain, rel=1e-9)

    untouched = PlainLoop(folder)  # only without any ADL do these accounts ever lose their equity
    size, cash = np.array(list(untouched.size.values())), np.array([untouched.cash[user] for user, _ in untouched.size])
    later = bars.filter(pl.col("close_time") > time).pivot("coin", index="close_time", values="close")
    later = later.sort("close_time").fill_null(strategy="forward")
    prices = np.column_stack([later[coin].to_numpy() for _, coin in untouched.size])
    shortfalls = np.nansum(np.maximum(-cash - size * prices, 0), axis=1)
    hindsight = result.nothing_closed.hindsight["10d"]
    assert hindsight.peak_shortfall > hindsight.shortfall > 0
    assert (hindsight.shortfall, hindsight.peak_shortfall) == pytest.approx((shortfalls[-1], shortfalls.max()))
