"""Equity held outside the main dex. Unless a test says otherwise, Alice is worth 1,000 just before the wave."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import adlcli
from tests.support.running import DATE
from tests.support.tapes import START, WAVE, Rebuilt, Tape, at


def tape_of(mode="unified"):
    tape = Tape()
    tape.modes["alice"] = mode
    return tape


def send(tape, second, user, to, amount, source, destination, token="USDC"):
    ends = {"user": user, "destination": to, "sourceDex": source, "destinationDex": destination}
    tape.ledger(second, [user, to], type="send", token=token, amount=str(amount), **ends)


@pytest.mark.parametrize(
    ("mode", "equity"), [("unified", 768.75), ("unifiedAccount", 768.75), ("standard", 1000), ("dex_abstraction", 1000)]
)
def test_spot_trades_move_only_a_unified_balance(mode, equity):
    tape = tape_of(mode)
    tape.trade(5, "alice", 10, 40, coin="@107", fee="0.01", feeToken="HYPE")  # pays 400, and its fee in the token
    tape.trade(6, "alice", -4, 42.25, coin="@107", fee="0.25", feeToken="USDC")  # gets 169 less the fee
    tape.trade(WAVE + 1, "alice", 10, 40, coin="@107")
    tape.deleverage()
    found = tape.rebuilt()
    assert found.equity == {"alice": equity, "bob": 5000}
    assert "taken to be against USDC" not in found.notes


def test_a_pair_against_another_token_leaves_usdc_alone_and_an_unknown_one_is_counted():
    tape = tape_of()
    tape.trade(5, "alice", 10, 40, coin="@232", fee="0.01", feeToken="HYPE")
    tape.fills[5][1][1] |= {"fee": "0.1", "feeToken": "USDH"}  # the seller's fee shows the quote
    tape.fill(6, "alice", 1, 30, coin="@5", fee="0.01", feeToken="JEFF")
    tape.fill(7, "alice", 100, 0.5, coin="PURR/USDC", fee="0.01", feeToken="PURR")
    found = tape.rebuilt()
    assert found.equity["alice"] == 1000 - 30 - 50
    assert "which no fee of their pair confirms: 1." in found.notes
    assert "leave USDC alone: 1." in found.notes


@pytest.mark.parametrize(
    ("mode", "equity"), [("unified", 1000 - 70 + 20 - 11 + 3), ("standard", 1000 + 500 - 100 - 40)]
)
def test_transfers_within_one_balance_cancel_and_the_others_move_it(mode, equity):
    tape = tape_of(mode)
    tape.ledger(1, ["alice"], type="accountClassTransfer", usdc="500", toPerp=True)
    send(tape, 2, "alice", "alice", 100, "", "xyz")
    send(tape, 3, "alice", "alice", 40, "", "spot")
    send(tape, 4, "alice", "bob", 70, "spot", "spot")
    send(tape, 5, "bob", "alice", 20, "xyz", "spot")
    send(tape, 6, "alice", "bob", 999, "spot", "spot", token="HYPE")
    tape.ledger(
        7, ["alice", "bob"], type="spotTransfer", token="USDC", amount="10", fee="1", user="alice", destination="bob"
    )
    tape.funding(8, "alice", 3, coin="xyz:GOLD")
    assert tape.rebuilt().equity == {"alice": equity, "bob": 5000}


def test_a_position_on_another_dex_is_valued_from_the_snapshot_to_the_last_trade_before_each_wave():
    tape = tape_of()
    tape.hold("alice", "xyz:GOLD", 4, entry_price=20, mark_price=50)  # Its profit of 120 is in her 1,000 already.
    tape.trade(5, "alice", -1, 45, coin="xyz:GOLD", fee="2", closedPnl="25")
    tape.trade(9, "carol", 1, 40, coin="xyz:GOLD")
    tape.deleverage()
    tape.trade(WAVE + 1, "carol", 1, 60, coin="xyz:GOLD")
    tape.deleverage(WAVE + 2)
    first = tape.rebuilt()
    assert first.equity["alice"] == 1000 - 5 - 2 - 3 * 10
    assert Rebuilt(first.fetched, "tau2").equity["alice"] == 1000 - 5 - 2 + 3 * 10
    assert "no price at the snapshot" not in first.notes


@pytest.mark.parametrize(("traded_before", "equity"), [(True, 1000 + 4 * (45 - 50)), (False, 1000 + 4 * (45 - 20))])
def test_without_its_mark_a_position_starts_from_the_last_trade_or_is_counted(traded_before, equity):
    tape = tape_of()
    if traded_before:
        tape.trade(0, "carol", 1, 50, coin="xyz:GOLD")
    tape.trade(5, "alice", -4, 45, coin="xyz:GOLD", startPosition="4", closedPnl="100")
    found = tape.rebuilt()
    assert found.equity["alice"] == equity
    assert ("no price at the snapshot" in found.notes) != traded_before


def test_a_dex_with_other_collateral_has_a_balance_of_its_own():
    tape = tape_of()
    tape.trade(5, "alice", 4, 50, coin="flx:OIL", feeToken="USDH")
    tape.trade(6, "alice", -4, 10, coin="flx:OIL", feeToken="USDH")
    tape.funding(7, "alice", -30, coin="flx:OIL")
    found = tape.rebuilt()
    assert found.equity["alice"] == 1000
    assert "leave USDC alone: 2." in found.notes


@pytest.mark.parametrize(
    ("mode", "coin", "note"),
    [
        ("portfolio_margin", "@107", "Spot trades of portfolio-margin"),
        ("dex_abstraction", "xyz:GOLD", "dex abstraction"),
    ],
)
def test_what_cannot_be_followed_is_counted(mode, coin, note):
    tape = tape_of(mode)
    tape.trade(5, "alice", 10, 40, coin=coin, fee="1")
    found = tape.rebuilt()
    assert found.equity["alice"] == 1000
    assert [each[-3:] for each in found.coverage.notes if note in each] == [" 1."]


def test_a_tape_of_perps_alone_says_what_unified_accounts_may_lack():
    assert "the equity of 1 unified account lacks any" in tape_of().rebuilt().notes


def random_activity(seed):
    """A tape, and Alice's equity by a plain loop over one wallet and her positions on another dex."""
    random, tape = np.random.default_rng(seed), tape_of()
    sizes, prices = {"xyz:A": 3.0, "xyz:B": 0.0}, {"xyz:A": 100.0, "xyz:B": 7.0}
    tape.values["alice"] = 1e5
    tape.hold("alice", "xyz:A", 3.0)
    wallet = 1e5 - 3 * 100
    for second in sorted(random.integers(1, 30, 60).tolist()):  # Several share a millisecond.
        coin, user = random.choice([*sizes, "@1"]), random.choice(["alice", "alice", "carol"])
        size, price, fee = float(random.choice([-3, -2, -1, 1, 2, 5])), float(random.integers(5, 200)), 0.25
        if coin != "@1":
            price = prices[coin] if second in tape.fills else price  # Within a millisecond, no order of users is known.
            prices[coin] = price
        tape.trade(second, str(user), size, price, coin=str(coin), fee=str(fee))
        if user == "alice":
            wallet -= size * price + fee
            if coin in sizes:
                sizes[coin] += size
    return tape, wallet + sum(sizes[coin] * prices[coin] for coin in sizes)


@pytest.mark.parametrize("seed", range(3))
def test_random_trading_meets_a_plain_loop_however_the_files_come(seed):
    tape, equity = random_activity(seed)
    raw = tape.write()
    assert Rebuilt(adlcli.fetch(DATE, from_dir=raw)).equity["alice"] == pytest.approx(equity)

    # The stored tables, imported again as they are.
    Path("data", DATE, "inputs").rename("stored")
    Path("data").rename("first")
    assert Rebuilt(adlcli.fetch(DATE, from_dir="stored")).equity["alice"] == pytest.approx(equity)

    # The tape as a table with the dex in a column, twice over, and the snapshot only afterwards.
    Path("data").rename("second")
    rows = [fill | {"user": user} for block in tape.fills.values() for user, fill in block]
    table = pl.DataFrame(rows, infer_schema_length=None).drop("liquidation")
    table = table.with_columns(dex=pl.col("coin").str.extract("(.+):"), coin=pl.col("coin").str.strip_prefix("xyz:"))
    Path("tape").mkdir()
    for name in ("a.csv", "b.csv"):
        table.write_csv(Path("tape", name))
    adlcli.fetch(DATE, from_dir="tape")
    (raw / "fills.jsonl").unlink()
    assert Rebuilt(adlcli.fetch(DATE, from_dir=raw)).equity["alice"] == pytest.approx(equity)


def test_a_newer_snapshot_holds_what_came_before_it_and_may_change_the_mode():
    tape = tape_of()
    tape.trade(5, "alice", 10, 40, coin="@107")
    tape.trade(6, "alice", 2, 50, coin="xyz:GOLD")
    tape.trade(7, "carol", 2, 80, coin="xyz:GOLD")
    tape.deleverage(10)
    tape.trade(30, "alice", 10, 40, coin="@107")
    tape.deleverage()
    raw = tape.write()
    (raw / "later.csv").write_text(f"user,time,account_value,account_mode\nalice,{at(20)},333,standard")
    (raw / "later-positions.csv").write_text(f"user,time,coin,size,mark_price\nalice,{at(20)},BTC,-9,100")
    first = Rebuilt(adlcli.fetch(DATE, from_dir=raw))
    assert (first.equity["alice"], Rebuilt(first.fetched, "tau2").equity["alice"]) == (1000 - 400 + 60, 333)


def test_reservoirs_rows_give_the_mode_the_portfolio_total_and_the_holders_on_other_dexes():
    raw = Tape().write()
    rows = [
        "alice,hyperliquid,1000,,unified,0",
        "alice,xyz,1000,,unified,75",
        "bob,hyperliquid,-20,640,portfolio_margin,0",
    ]
    header = "user,dex,account_value,pm_total_account_value,account_mode,total_long_notional,time"
    (raw / "accounts.csv").write_text("\n".join([header, *(f"{row},{START}" for row in rows)]))
    found = Rebuilt(adlcli.fetch(DATE, from_dir=raw))
    assert found.equity == {"alice": 1000, "bob": 640}
    assert "that the snapshot does not list, followed only if they trade: 1." in found.notes


def with_liquidation_prices(alices_equity):
    """At a maximum leverage of 20, a short of 10 with equity E is liquidated at (E + 1,000) / 10.25."""
    tape = Tape()
    tape.positions[0] |= {"liquidation_price": (alices_equity + 1000) / 10.25, "max_leverage": 20}
    tape.positions[1] |= {"liquidation_price": None, "max_leverage": 20}
    tape.deleverage(price=90)
    return tape


@pytest.mark.parametrize(
    ("config", "overrides", "equity"),
    [("default", [], 4100), ("default", ["tables.raise_equity=false"], 1100), ("paper", [], 1100)],
)
def test_a_snapshots_equity_is_raised_to_what_its_liquidation_price_proves(config, overrides, equity):
    tape = with_liquidation_prices(4000)
    tape.rebuilt()  # The switch must make this book stale.
    found = tape.rebuilt(config=adlcli.load_config(config, overrides))
    assert found.equity["alice"] == pytest.approx(equity)
    assert "$4,000.00" in found.notes


def test_a_maximum_leverage_that_was_cut_since_proves_nothing():
    tape = with_liquidation_prices(1000)
    tape.positions = [row | {"max_leverage": None} for row in tape.positions]
    tape.hold(
        "alice", "ETH", 1, liquidation_price=None, max_leverage=None
    )  # With two positions she implies no leverage.
    raw = tape.write()
    (raw / "meta.json").write_text(json.dumps({"universe": [{"name": "BTC", "szDecimals": 0, "maxLeverage": 3}]}))
    found = Rebuilt(adlcli.fetch(DATE, from_dir=raw))
    assert found.equity["alice"] == 1100
    assert "Raised" not in found.notes
