"""The simulator closes accounts out as the exchange does, and the rebuilt victims are its own."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.support.own_books import faults
from tests.support.releases import FIRST_RELEASE, rebuilt_by, unpack_release
from tests.support.running import DATE, require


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


@pytest.mark.parametrize("missing", [("liquidation",), ("tid",), ("liquidation", "tid")])
def test_a_source_with_fewer_fields_gives_books_as_right(simulated_files, missing):
    shutil.copytree(simulated_files, raw := Path("raw"))
    for path in raw.glob("*_fills.json"):
        blocks = [json.loads(line) for line in path.read_text().splitlines()]
        for _, fill in (leg for block in blocks for leg in block["events"]):
            for key in missing:
                fill.pop(key, None)
        path.write_text("\n".join(map(json.dumps, blocks)))
    adlcli.fetch(DATE, from_dir=raw)
    rebuilt = adlcli.reconstruct("all")
    assert not any(wave.fills_without_victim for wave in rebuilt.waves)
    for wave in ("tau1", "tau2", "tau3", "tau5"):
        found = faults(raw, rebuilt.folder / wave)
        assert (found.victims_kept, found.wrong_accounts) == (0, 0)


def test_the_releases_books_of_a_simulated_event_are_wrong_and_are_redone(simulated_files, tmp_path):
    release = unpack_release(FIRST_RELEASE)
    require(release, "git, this repository's history and lz4")
    waves = rebuilt_by(release, simulated_files, tmp_path / "data")
    before = faults(simulated_files, waves / "tau2")
    assert before.victims_kept >= 2
    assert before.wrong_accounts > 0

    adlcli.solve(wave="tau2", method="pro-rata")
    assert faults(simulated_files, waves / "tau2").victims_kept == 0
    # The release stored no margin tiers, so they take a fetch.
    adlcli.fetch(DATE, from_dir=simulated_files / "meta.json")
    adlcli.reconstruct("tau2")
    assert faults(simulated_files, waves / "tau2").wrong_accounts == 0
