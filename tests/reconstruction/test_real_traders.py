"""The real traders' 6,865 ADL fills: how much is retained, and which queue explains them."""

from pathlib import Path

import polars as pl
import pytest

import adlcli
from adlcli.evaluation.agreement import pooled, queue_agreements
from adlcli.policies.methods.queues import FITTED_EXPONENT
from tests.support.queue_fit import best_exponent
from tests.support.running import DATE

DOCUMENTED = "queue-hyperliquid-documented"


@pytest.fixture(scope="module")
def traders(shared):
    return shared / "data" / "traders-2025-10-10"


@pytest.fixture(scope="module")
def rebuilt(traders, tmp_path_factory):
    data = tmp_path_factory.mktemp("traders")
    adlcli.fetch(DATE, from_dir=traders, data_dir=data)
    return adlcli.reconstruct("all", data_dir=data)


def retained(reconstruction):
    waves = reconstruction.waves
    return sum(wave.retained_notional for wave in waves) / sum(wave.raw_notional for wave in waves)


def test_the_notional_is_retained_and_the_missing_victims_are_declared(rebuilt):
    assert sum(wave.raw_notional for wave in rebuilt.waves) == pytest.approx(263_224_974.10, abs=0.01)
    assert retained(rebuilt) >= 0.99
    assert sum(wave.fills_without_victim for wave in rebuilt.waves) == 6865
    assert rebuilt.self_check == ()  # a part of the event is not held against the whole's facts


@pytest.mark.parametrize("count", [1, 30, 900])
def test_so_is_that_of_any_of_them(traders, count):
    chosen = pl.read_parquet(traders / "fills.parquet")["user"].sample(count, seed=count)
    Path("raw").mkdir()
    for name in ("fills", "snapshot-accounts", "snapshot-positions"):
        table = pl.read_parquet(traders / f"{name}.parquet")
        table.filter(pl.col("user").is_in(chosen.implode())).write_parquet(f"raw/{name}.parquet")
    adlcli.fetch(DATE, from_dir="raw")
    assert retained(adlcli.reconstruct("all")) >= 0.99


def test_the_reading_fitted_on_the_first_wave_beats_the_documented_one_on_the_others(rebuilt):
    first, *later = (adlcli.read_book(rebuilt.folder / wave.wave) for wave in rebuilt.waves)
    assert best_exponent([first]) == FITTED_EXPONENT
    held_out = pooled([queue_agreements(book) for book in later])
    assert held_out["queue-hyperliquid-fitted"].pair_agreement > held_out[DOCUMENTED].pair_agreement + 0.1
    whole = pooled([queue_agreements(first), held_out])
    assert [round(whole[name].pair_agreement, 2) for name in (DOCUMENTED, "queue-bitmex")] == [0.87, 0.96]


def test_the_rule_read_from_the_node_explains_the_fills_better_than_the_documented_one(rebuilt):
    waves = [queue_agreements(adlcli.read_book(rebuilt.folder / wave.wave)) for wave in rebuilt.waves]
    assert [round(wave["queue-hyperliquid"].overlap, 3) for wave in waves[:3]] == [0.994, 0.911, 0.968]
    assert [round(wave[DOCUMENTED].overlap, 3) for wave in waves[:3]] == [0.900, 0.905, 0.929]
    assert pooled(waves)["queue-hyperliquid"].pair_agreement > 0.95
