"""userAbstraction and spotClearinghouseState as people save them, and the other markets' fills."""

import json
import math
import os
import random
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.readers.book.test_fuzz import mutated
from tests.readers.event.saving import fetch, refused_when_damaged
from tests.support import layouts
from tests.support.running import DATE
from tests.support.tapes import START, Rebuilt, Tape

USER = "0x" + "ab" * 20
HELD = {
    "coin": "SOL",
    "szi": "5",
    "positionValue": "1000",
    "marginUsed": "200",
    "leverage": {"type": "cross", "value": 5},
}
STATE = {"marginSummary": {"accountValue": "200"}, "assetPositions": [{"position": HELD}], "time": START}
SPOT = {"balances": [{"coin": "USDC", "token": 0, "hold": "200", "total": "3100.5"}, {"coin": "PURR", "total": "9"}]}
REPLIES = {"clearinghouseState": STATE, "spotClearinghouseState": SPOT, "userAbstraction": "unifiedAccount"}
REQUESTS = [{"type": kind, "user": USER} for kind in REPLIES]
FORMS = {
    "a file each": {f"{kind}-{USER}.json": reply for kind, reply in REPLIES.items()},
    "by kind": {f"{USER}.json": REPLIES},
    "by user": {"all.json": {USER: {"perp": STATE, "spot": SPOT, "mode": "unifiedAccount"}}},
    "beside requests": {"log.json": [{"request": each, "response": REPLIES[each["type"]]} for each in REQUESTS]},
    "after requests": {"log.json": [part for each in REQUESTS for part in (each, REPLIES[each["type"]])]},
    "mode in the state": {f"{USER}.json": STATE | {"abstraction": "unifiedAccount"}, f"spot-{USER}.json": SPOT},
}


def as_text(files):
    return {name: json.dumps(content) for name, content in files.items()}


@pytest.mark.parametrize("form", FORMS)
def test_a_unified_accounts_value_is_its_spot_balance(form):
    book = adlcli.read_book(fetch(as_text(FORMS[form])).current_book)
    assert (book.accounts.to_list(), book.equity.tolist()) == ([USER], [3100.5])


@pytest.mark.parametrize(
    ("absent", "note"), [("userAbstraction", "Spot balances left out"), ("spotClearinghouseState", "far too low")]
)
def test_half_of_the_pair_changes_nothing_and_is_counted(absent, note):
    fetched = fetch(as_text({f"{USER}.json": {kind: reply for kind, reply in REPLIES.items() if kind != absent}}))
    assert adlcli.read_book(fetched.current_book).equity.tolist() == [200]
    assert note in " ".join(fetched.notes)


def test_two_modes_for_one_user_are_refused():
    with pytest.raises(adlcli.InputError, match="Keep one"):
        fetch(as_text(FORMS["a file each"] | {f"mode-{USER}.json": "disabled"}))


def test_damaged_replies_are_read_or_refused():
    cases = int(os.environ.get("ADL_FUZZ", 40))
    assert 0 < refused_when_damaged([as_text(files) for files in FORMS.values() if len(files) == 1], cases) < cases


def test_damaged_records_of_other_markets_give_a_finite_book_or_are_refused():
    tape = Tape()
    tape.modes["alice"] = "unified"
    tape.hold("alice", "xyz:GOLD", 4)
    tape.trade(1, "alice", -1, 45, coin="xyz:GOLD", fee="2", feeToken="USDC")
    tape.trade(1, "alice", -1, 9, coin="xyz:OIL", startPosition="3", closedPnl="1e3")
    tape.trade(1, "alice", 3, 5, coin="@1", fee="0.1", feeToken="HFUN")
    tape.ledger(1, ["alice"], type="spotTransfer", token="USDC", amount="10", user="alice", destination="bob")
    tape.deleverage(2)
    cases, rebuilt = int(os.environ.get("ADL_FUZZ", 40)), 0
    for seed in range(cases):
        path = sorted(tape.write().iterdir())[seed % 4]
        path.write_bytes(mutated(path.read_bytes(), random.Random(seed)))
        with suppress(adlcli.AdlError):
            equity = Rebuilt(adlcli.fetch(DATE, from_dir="raw")).equity
            assert all(map(math.isfinite, equity.values()))
            rebuilt += 1
    assert 0 < rebuilt < cases


def test_a_file_of_other_markets_alone_leaves_the_stored_tape():
    adlcli.fetch(DATE, from_dir=Tape().write())
    Path("spot.csv").write_text(f"time,user,coin,px,size,startPosition,dir\n{START},alice,@107,40,1,0,Buy")
    tables = adlcli.fetch(DATE, from_dir="spot.csv").tables
    assert (tables["fills"], tables["other_fills"]) == (2, 1)


def test_a_control_character_in_a_name_cannot_shift_the_fills_that_follow():
    tape = Tape()
    tape.trade(1, "al\x1fice", 1, 100)
    with pytest.raises(adlcli.InputError, match="control character"):
        adlcli.fetch(DATE, from_dir=tape.write())


def test_lz4_frames_may_follow_one_another_but_not_be_cut():
    lines = (Tape().write() / "fills.jsonl").read_bytes()
    frames = layouts.lz4_frame(lines[:999]) + layouts.lz4_frame(lines[999:])
    Path("hour.lz4").write_bytes(frames)
    assert pl.read_parquet(adlcli.fetch(DATE, from_dir="hour.lz4").folder / "inputs" / "fills.parquet").height == 2
    for lost in (1, 4, 30):
        Path("hour.lz4").write_bytes(frames[:-lost])
        with pytest.raises(adlcli.InputError, match="truncated or corrupt"):
            adlcli.fetch(DATE, from_dir="hour.lz4")
