"""The simulator keeps wallets and entry prices; reconstruct carries raw cash. The two must meet."""

import polars as pl
import pytest

import adlcli
from tests.support.running import DATE


@pytest.mark.parametrize("seed", range(3))
def test_reconstruct_matches_the_simulators_books_to_a_cent(tmp_path, seed):
    raw = adlcli.simulate(tmp_path / "raw", accounts=1500, fills=15_000, coins=20, waves=12, seed=seed).folder
    adlcli.fetch(DATE, from_dir=raw)
    rebuilt = adlcli.reconstruct("all")
    assert len(rebuilt.waves) == 12
    assert not any(wave.position_breaks + wave.unbalanced_coins + wave.fills_beyond_position for wave in rebuilt.waves)
    assert rebuilt.waves[-1].isolated_accounts
    assert rebuilt.waves[-1].cash_removed
    for wave in ("tau1", "tau2", "tau3", "tau12"):
        accounts, positions, markets = (
            pl.read_parquet(rebuilt.folder / wave / f"{name}.parquet") for name in ("accounts", "positions", "markets")
        )
        own = pl.read_parquet(raw / "own-books" / f"{wave}.parquet").join(markets, "coin")
        profit = (pl.col("size") * (pl.col("price") - pl.col("entry_price"))).sum()
        truth = own.group_by("account").agg(equity=pl.col("collateral").first() + profit).filter(pl.col("equity") > 0)
        assert dict(accounts.select("account", "equity").rows()) == pytest.approx(dict(truth.rows()), abs=0.01, rel=0)
        held = own.join(truth, "account").join(positions, ["account", "coin"], how="full")
        assert held["size"].to_list() == held["size_right"].to_list()
        assert held["entry_price"].to_list() == pytest.approx(held["entry_price_right"].to_list())


def test_hyperliquids_queue_reproduces_the_simulated_waves(event):
    assert adlcli.evaluate(wave="tau1").queue_overlap > 0.99


def test_the_same_seed_gives_the_same_files(tmp_path):
    tapes = [
        (adlcli.simulate(tmp_path / name, accounts=100, seed=seed).folder / "21_fills.json").read_bytes()
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    ]
    assert tapes[0] == tapes[1] != tapes[2]
