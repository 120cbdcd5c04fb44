"""Margin rates as of the event, and the accounts that a settlement starts from."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.support.running import DATE
from tests.support.tapes import Tape


def with_leverage_cut_since(simulated_files):
    """The simulated event, with a listing in which every coin now allows 2 times."""
    shutil.copytree(simulated_files, raw := Path("raw"))
    meta = json.loads((raw / "meta.json").read_text())
    rates = {asset["name"]: 0.5 / asset["maxLeverage"] for asset in meta["universe"]}
    meta["universe"] = [asset | {"maxLeverage": 2} for asset in meta["universe"]]
    (raw / "meta.json").write_text(json.dumps(meta))
    return raw, rates


@pytest.mark.parametrize("has_listing", [True, False])
def test_a_waves_book_has_the_events_margin_rates_and_no_honest_account_is_raised(simulated_files, has_listing):
    raw, rates = with_leverage_cut_since(simulated_files)
    if not has_listing:
        (raw / "meta.json").unlink()
    adlcli.fetch(DATE, from_dir=raw)
    book = adlcli.read_book(adlcli.reconstruct("tau1").folder / "tau1")
    assert dict(zip(book.coins, book.maintenance_margin, strict=True)) == pytest.approx(rates)
    assert not any("Raised" in note for note in book.notes)


def test_hindsight_uses_the_events_maximum_leverage(simulated_files, simulated_workspace):
    adlcli.fetch(DATE, from_dir=with_leverage_cut_since(simulated_files)[0])
    shutil.copytree(simulated_workspace, "unchanged")
    now, then = (adlcli.cascade(["realized"], data_dir=folder).methods["realized"] for folder in ("data", "unchanged"))
    assert now.hindsight["24h"].below_maintenance_notional == then.hindsight["24h"].below_maintenance_notional > 0


def test_accounts_without_equity_are_kept_aside_and_out_of_the_books_tables():
    tape = Tape()
    tape.values |= {"carol": 50.0, "dave": 10.0}
    tape.hold("carol", "BTC", 8)
    tape.hold("carol", "LONELY", 1)  # Nobody solvent holds it, so the book has no price for it.
    tape.hold("dave", "BTC", 1)
    tape.deleverage(price=90)
    found = tape.rebuilt()
    folder = found.fetched.folder / "waves" / "tau1"
    book = adlcli.read_book(folder)
    aside = book.bankrupt
    assert (aside.accounts.to_list(), aside.equity.tolist()) == (["carol", "dave"], [-30, 0])
    assert (aside.holder.tolist(), aside.size.tolist(), book.coins) == ([0, 1], [8, 1], ("BTC",))
    assert pl.read_parquet(folder / "accounts.parquet")["account"].to_list() == ["alice", "bob"]
    assert "nobody solvent holds their coin: 1." in found.notes
