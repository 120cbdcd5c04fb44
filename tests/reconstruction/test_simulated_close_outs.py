"""The simulator closes accounts out as the exchange does, and the rebuilt victims are its own."""

import polars as pl
import pytest

import adlcli
from tests.support.running import DATE


@pytest.mark.parametrize(("seed", "accounts", "coins"), [(11, 900, 12), (12, 20, 1), (13, 40, 3)])
def test_the_victims_and_their_equity_are_the_simulators(tmp_path, seed, accounts, coins):
    raw = adlcli.simulate(tmp_path / "raw", accounts=accounts, coins=coins, waves=4, seed=seed).folder
    adlcli.fetch(DATE, from_dir=raw)
    rebuilt = adlcli.reconstruct("all")
    for wave in rebuilt.waves:
        own = pl.read_parquet(raw / "own-books" / f"closed-out-{wave.wave}.parquet")
        own = own.join(pl.read_parquet(rebuilt.folder / wave.wave / "markets.parquet"), "coin")
        profit = (pl.col("size") * (pl.col("price") - pl.col("entry_price"))).sum()
        equity = dict(own.group_by("account").agg(pl.col("collateral").first() + profit).rows())
        assert {each.account for each in wave.close_outs} == set(equity)
        assert not set(adlcli.read_book(rebuilt.folder / wave.wave).accounts) & set(equity)
        for each in wave.close_outs:
            if each.equity_at_adl_prices is not None:
                assert each.equity_at_adl_prices == pytest.approx(equity[each.account], abs=0.01)
                assert each.equity_at_marks < 0


def test_a_simulated_event_has_every_kind_of_close_out(event):
    first, second, _, fourth, _ = adlcli.reconstruct("all").waves
    vault, late_opener = sorted(first.close_outs, key=lambda each: each.isolated)
    assert vault.equity_at_marks < 0 < vault.equity_at_adl_prices
    assert (late_opener.isolated, late_opener.equity_at_adl_prices) == (True, None)
    assert sum(not each.isolated for each in second.close_outs) == 2
    target = adlcli.read_book(event / "waves" / "tau2").target
    assert target.min() < 0 < target.max()
    assert next(each for each in fourth.close_outs if not each.isolated).equity_at_adl_prices < 0
