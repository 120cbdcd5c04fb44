"""Faults that other reconstructions of this tape have shipped. Those of paging and S3 keys are in tests/sources."""

import json
from pathlib import Path

import pytest

import adlcli
from adlcli.sources import published
from tests.support.running import DATE
from tests.support.tapes import START, WAVE, Rebuilt, Tape, at


@pytest.fixture
def tape():
    return Tape()


def test_the_size_is_that_after_the_last_fill_and_before_the_wave(tape):
    tape.trade(5, "alice", -2, 100)
    tape.deleverage(size=7)
    rebuilt = tape.rebuilt()
    assert (rebuilt.size["alice", "BTC"], rebuilt.markets["BTC"]["target"]) == (-12, -7)


def test_the_snapshots_profit_is_not_added_again(tape):
    assert tape.rebuilt().equity["alice"] == 1000


def test_cash_comes_from_price_size_and_fee(tape):
    tape.trade(5, "alice", 4, 90, fee="1.5")
    tape.trade(6, "alice", -1, 95, fee="-0.25")
    tape.deleverage(price=80)
    assert tape.rebuilt().equity["alice"] == 1000 + 10 * 10 - 1.5 - 6 * 5 + 0.25 + 7 * 15


@pytest.mark.parametrize(("size", "entry"), [(4, 110), (-10, 100), (14, 90)])
def test_the_entry_price_averages_only_when_the_size_grows(tape, size, entry):
    tape.trade(5, "alice", size, 90)
    assert tape.rebuilt().entry["alice", "BTC"] == entry


def test_an_unknown_entry_price_stays_unknown(tape):
    tape.positions[0]["entry_price"] = None
    tape.trade(5, "alice", -1, 90)
    rebuilt = tape.rebuilt()
    assert (rebuilt.entry["alice", "BTC"], rebuilt.coverage.unknown_entry_prices) == (None, 1)


def test_a_tape_without_the_published_totals_is_flagged(tape, monkeypatch):
    tape.deleverage(4565, size=2)
    assert "Mismatch: the tape has 1 ADL fill, $200.00 and 1 wave up" in tape.rebuilt().notes
    for name, value in (("FILLS", 1), ("NOTIONAL", 200), ("WAVES", 1)):
        monkeypatch.setattr(published, name, value)
    assert tape.rebuilt().fetched.tape["matches_published"]


def test_accounts_without_equity_are_left_out_and_dust_does_not_sway_leverage(tape):
    tape.values |= {"broke": 0.0, "dust": 1e-6}
    tape.hold("broke", "BTC", -3)
    tape.hold("dust", "BTC", 3)
    tape.deleverage()
    tape.deleverage(user="broke", size=2)
    rebuilt = tape.rebuilt()
    assert set(rebuilt.equity) == {"alice", "bob", "dust"}
    assert (rebuilt.left_out["no equity"].adl_notional, rebuilt.markets["BTC"]["target"]) == (200, -1)
    assert rebuilt.coverage.leverage_quantiles["0.5"] == 1


def test_partial_fills_of_one_order_stay_apart_and_a_repeated_file_counts_once(tape):
    for _ in range(3):
        tape.trade(5, "alice", -1, 100, hash="0xa", oid=1)
    folder = tape.write()
    (folder / "copy.jsonl").write_bytes((folder / "fills.jsonl").read_bytes())
    (folder / "lines.jsonl").write_text("\n".join(map(json.dumps, tape.fills[5])))
    rebuilt = Rebuilt(adlcli.fetch(DATE, from_dir=folder))
    assert (rebuilt.fetched.tape["fills"], rebuilt.size["alice", "BTC"]) == (8, -13)


def test_fills_keep_the_order_served_whatever_their_ids(tape):
    for size, trade_id in ((-1, 900), (2, 500), (-4, 700)):
        tape.trade(5, "alice", size, 100, tid=trade_id)
    assert tape.rebuilt().coverage.position_breaks == 0


@pytest.mark.parametrize(("price", "left", "removed"), [(80, 0, 100), (60, -100, 0)])
def test_cash_left_after_a_close_out_is_removed_and_debt_stays(tape, price, left, removed):
    tape.values["bob"] = 300
    tape.hold("carol", "BTC", -5)
    tape.values["carol"] = 500
    tape.deleverage(100, size=10, price=price, victim="bob")
    tape.ledger(150, ["bob"], type="deposit", usdc="400")
    tape.trade(200, "bob", 2, 100, other="carol")
    tape.deleverage(user="carol")
    rebuilt = tape.rebuilt("tau2")
    assert (rebuilt.equity["bob"], rebuilt.coverage.cash_removed) == (400 + left, removed)


@pytest.mark.parametrize("unit", [1, 1000])
def test_withdrawals_are_placed_by_their_nonce(tape, unit):
    tape.ledger(200, ["alice"], type="withdraw", usdc="500", fee="1", nonce=at(-40) * unit)
    tape.ledger(WAVE + 200, ["alice"], type="withdraw", usdc="29", fee="1", nonce=at(WAVE - 40) * unit)
    assert tape.rebuilt().equity["alice"] == 970


def test_a_days_sum_of_funding_is_not_taken_for_an_hours(tape):
    funding = {"type": "funding", "coin": "BTC"}
    rows = [
        {"time": at(5), "delta": funding | {"usdc": str(usdc), "nSamples": n}} for usdc, n in ((-70, 24), (3, None))
    ]
    (tape.write() / "alice.json").write_text(json.dumps(rows))
    rebuilt = tape.rebuilt()
    assert rebuilt.equity["alice"] == 1003
    assert "whole days' sums" in rebuilt.notes


def test_a_gap_is_reported_and_closed_without_inventing_profit(tape):
    tape.trade(5, "alice", -5, 50)
    tape.trade(20, "alice", -1, 100)
    rebuilt = tape.rebuilt(without_blocks=range(4, 8))
    assert "lacks 4 blocks, in 1 gap: 4-7" in rebuilt.notes
    assert (rebuilt.coverage.position_breaks, rebuilt.size["alice", "BTC"], rebuilt.equity["alice"]) == (2, -16, 1000)


@pytest.mark.parametrize(
    ("mark_age", "price", "source", "stale"), [(20, 155, "marks", 0), (50, 155, "marks", 310), (100, 141, "trade", 0)]
)
def test_marks_price_the_book_unless_a_trade_is_much_newer(tape, mark_age, price, source, stale):
    tape.trade(WAVE - 1, "alice", 1, 141, "SOL")
    tape.marks = [(at(WAVE - mark_age), "SOL", 155), (at(WAVE + 1), "SOL", 10), (at(WAVE - 1), "BTC", 97)]
    rebuilt = tape.rebuilt()
    assert (rebuilt.markets["SOL"]["price"], rebuilt.markets["SOL"]["price_source"]) == (price, source)
    assert (rebuilt.markets["BTC"]["price"], rebuilt.coverage.stale_notional) == (100, stale)


def test_a_liquidations_mark_prices_its_coin(tape):
    tape.trade(WAVE - 2, "alice", 1, 141, "SOL", liquidation={"markPx": "150", "method": "market"})
    assert tape.rebuilt().markets["SOL"]["price"] == 150


def test_a_coin_keeps_its_case_and_other_markets_are_left_out(tape):
    for coin in ("kPEPE", "@107", "PURR/USDC", "xyz:FOO", "#54760"):
        tape.trade(5, "alice", 1, 100, coin)
    rebuilt = tape.rebuilt()
    assert set(rebuilt.markets) == {"BTC", "kPEPE"}
    assert "Spot and other-dex fills left out: 8" in rebuilt.notes


def test_a_wave_sees_its_own_block_up_to_its_first_adl_trade_and_nothing_later(tape):
    tape.trade(WAVE, "alice", -2, 100)
    tape.deleverage()
    tape.trade(WAVE, "alice", 5, 1)
    tape.ledger(WAVE + 1, ["alice"], type="deposit", usdc="999")
    rebuilt = tape.rebuilt()
    assert (rebuilt.size["alice", "BTC"], rebuilt.size["bob", "BTC"], rebuilt.equity["alice"]) == (-12, 12, 1000)
    assert rebuilt.coverage.unbalanced_coins == 0


def test_only_the_deleveraged_leg_counts_and_a_takeover_is_no_wave(tape):
    forced = {"dir": "Liquidated Cross Long", "liquidation": {"markPx": "100", "method": "backstop"}}
    tape.trade(5, "bob", -1, 100, other="alice", **forced)
    tape.deleverage(size=3)
    tape.rebuilt()
    assert [(wave.time_ms, wave.fills, wave.notional) for wave in adlcli.waves().waves] == [(START + 600_000, 1, 300)]


def test_float_noise_is_no_break(tape):
    tape.hold("alice", "kPEPE", 3135809.4, mark_price=0.01)
    tape.trade(5, "alice", -3135809.4, 0.01, "kPEPE", startPosition="3135809.3999999999")
    rebuilt = tape.rebuilt()
    assert rebuilt.coverage.position_breaks == 0
    assert ("alice", "kPEPE") not in rebuilt.size


def test_the_health_table_shows_imbalance_and_fills_beyond_the_position(tape):
    tape.hold("alice", "ETH", 1e-4)
    tape.fill(WAVE, "alice", 12, 100, dir="Auto-Deleveraging")
    rebuilt = tape.rebuilt()
    assert (rebuilt.coverage.fills_beyond_position, rebuilt.markets["BTC"]["target"]) == (1, -10)
    assert "ETH,0.0001,0" in Path("data", DATE, "waves", "tau1", "health.csv").read_text()
    assert rebuilt.coverage.unbalanced_coins == 1


def test_a_user_that_a_partial_snapshot_lacks_is_left_out_of_the_target(tape):
    del tape.values["bob"], tape.positions[1]
    tape.deleverage(size=2)
    tape.trade(5, "stranger", -4, 100)
    tape.deleverage(user="stranger", size=3)
    rebuilt = tape.rebuilt()
    assert (rebuilt.markets["BTC"]["target"], rebuilt.left_out["no snapshot"].adl_notional) == (-2, 300)
