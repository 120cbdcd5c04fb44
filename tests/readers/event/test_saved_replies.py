"""The API's replies as people save them give the same rows as the replies themselves, or are refused with the cause."""

import json
import os
import random
from pathlib import Path

import polars as pl
import pytest

import adlcli
from adlcli.tables.json_text import parse_cell
from tests.readers.event.saving import (
    ANN,
    BARS,
    BOB,
    FILLS,
    FUNDING,
    HOUR,
    LEDGER,
    NOON,
    as_csv,
    dotted,
    each_with,
    fetch,
    refusal,
    refused_when_damaged,
    rows,
    state,
    without,
)
from tests.support.layouts import parquet

FORMS = {
    "reply": lambda reply: {f"{ANN}.json": reply},
    "beside its request": lambda reply: {"x.json": {"request": {"user": ANN}, "response": reply}},
    "under the address": lambda reply: {"x.json": {ANN: reply}},
    "in a websocket message": lambda reply: {"x.json": {"channel": "c", "data": {"user": ANN, "rows": reply}}},
    "a line a request": lambda reply: {"x.jsonl": (json.dumps({"wallet": ANN, "data": reply}) + "\n") * 2},
    "overlapping pages": lambda reply: {f"{ANN}.json": [reply, reply[-1:]]},
    "pages joined": lambda reply: {f"{ANN}.json": reply + reply[-1:]},
    "a line a row": lambda reply: {"x.jsonl": "\n".join(map(json.dumps, each_with(reply, "address")))},
    "lines ended by CR": lambda reply: {f"{ANN}.jsonl": "\r".join(map(json.dumps, reply))},
    "gaps as NaN": lambda reply: {f"{ANN}.json": [{"liquidation": float("nan")} | row for row in reply]},
    "the user in each row": lambda reply: {"x.json": each_with(reply, "user")},
    "printed by python": lambda reply: {f"{ANN}.txt": str(reply)},
    "csv of dicts": lambda reply: {f"{ANN}/x.csv": as_csv(reply)},
    "csv of json": lambda reply: {"x.csv": as_csv(each_with(reply, "Wallet Address"), json.dumps)},
    "csv of dotted columns": lambda reply: {"x.csv": as_csv(each_with(map(dotted, reply), "user"))},
    "csv with the reply in a cell": lambda reply: {"x.csv": as_csv([{"address": ANN, "response": reply}])},
    "parquet of structs": lambda reply: {f"{ANN}.parquet": parquet(pl.DataFrame(reply))},
}


@pytest.mark.parametrize("form", FORMS)
def test_fills(form):
    fetch(FORMS[form](FILLS))
    assert rows("fills", "user", "size", "start_position", "fee", "liquidated_user", "liquidation_mark_px") == [
        (ANN, -7, 0, 0.25, None, None),
        (ANN, 2, -7, 0.25, BOB, 21.125),
    ]


@pytest.mark.parametrize("form", ["reply", "a line a row", "csv of json"])
def test_a_trade_id_of_null_is_an_unknown_one(form):
    fetch(FORMS[form]([fill | {"tid": None} for fill in FILLS]))
    assert rows("fills", "size", "trade_id") == [(-7, 0), (2, 0)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("reply", "amounts"), [(FUNDING, [0.75, -1.5]), (LEDGER, [90, 8, -5, -3])])
def test_payments(form, reply, amounts):
    fetch(FORMS[form](reply))
    assert rows("cash", "user", "amount") == [(ANN, amount) for amount in amounts]


def test_a_ledger_spread_flat_must_say_whose_it_is():
    flat = {"x.csv": as_csv([{"time": entry["time"]} | entry["delta"] for entry in LEDGER])}
    assert "--user" in refusal(flat)
    fetch(flat, user=ANN.upper())
    assert rows("cash", "user", "amount") == [(ANN, 90), (ANN, 8), (ANN, -5), (ANN, -3)]


STATES = {
    "beside its request": {"x.json": {"request": {"type": "clearinghouseState", "user": ANN}, "response": state()}},
    "with its time beside it": {"x.json": {"address": ANN, "ts": "2025-10-10T12:00Z", "state": state(time=None)}},
    "pairs": {"x.json": {"states": [[ANN, state()]]}},
    "lines": {"x.jsonl": '{"_metadata": 1}\n' + json.dumps({"address": ANN, "response": {"perpetual": state()}})},
    "one row": {"x.csv": as_csv(each_with([state()], "user"))},
    "one dotted row": {f"{ANN}.csv": as_csv([dotted(state())])},
    "a row a position": {f"{ANN}.csv": as_csv([state()["assetPositions"][0] | {"time": NOON, "accountValue": 500}])},
    "beside another dex": {
        "x.json": [{"user": ANN, "state": state()}, {"user": ANN, "dex": "xyz", "state": state(0, 0, time=NOON + 9)}]
    },
}


@pytest.mark.parametrize("form", STATES)
def test_states(form):
    book = adlcli.read_book(fetch(STATES[form]).current_book)
    assert rows("snapshot_accounts", "user", "time", "account_value") == [(ANN, NOON, 500)]
    assert (book.equity.tolist(), book.size.tolist(), book.price.tolist()) == ([500], [-7], [20])


def test_equity_moves_to_the_newest_mark():
    fetched = fetch({f"{ANN}.json": state(), f"{BOB}.json": state(300, 4, mark=23, time=NOON + HOUR)})
    assert sorted(adlcli.read_book(fetched.current_book).equity) == [300, 500 - 7 * 3]


def test_an_empty_state_replaces_another_only_as_the_next_of_a_series():
    empty = state(40, 0, time=NOON + HOUR)
    assert f"{ANN}_flx.json" in refusal({f"{ANN}.json": state(), f"{ANN}_flx.json": empty})
    assert "flx" in refusal({f"{ANN}.json": {"main": state(), "flx": empty}})
    series = fetch({f"{ANN}-1.json": state(), f"{ANN}-2.json": empty})
    assert series.current_book is None
    assert any("closed all" in note for note in series.notes)


def test_files_that_name_nobody():
    assert "called 'mine'" in " ".join(fetch({"mine.csv": as_csv(FILLS)}).notes)
    fetch({"mine.csv": as_csv(FILLS), f"{BOB}.json": FILLS[:1]}, user=ANN)
    assert sorted(rows("fills", "user")) == [(ANN,), (ANN,), (BOB,)]
    assert "--user" in refusal({"ann/state.json": state(), "bob/state.json": state(time=NOON + 1)})


CANDLES = {
    "as sent": {"x.csv": as_csv(BARS)},
    "in capitals": {"x.csv": as_csv(BARS).replace("t,T,s,i,o,c", "T,T,S,I,O,C")},
    "by interval": {"x.json": without(BARS, "T")},
    "by spacing": {"x.csv": as_csv(without(BARS, "T", "i"))},
    "the coin in the name": {"SOL_1h.csv": as_csv([{"timestamp": bar["t"], "close": bar["c"]} for bar in BARS])},
    "stamped at their end": {"x.csv": as_csv([{"time": bar["T"], "coin": "SOL", "close": bar["c"]} for bar in BARS])},
    "by coin": {"x.json": {"SOL": BARS}},
}


@pytest.mark.parametrize("form", CANDLES)
def test_candles(form):
    fetch(CANDLES[form])
    assert rows("candles", "coin", "close_time", "close") == [("SOL", bar["T"] + 1, float(bar["c"])) for bar in BARS]


@pytest.mark.parametrize("odd", [[1], [30], range(-200, -100)], ids=["a minute on", "half way", "mostly minutes"])
def test_bars_of_unclear_length_are_refused(odd):
    opens = [*(bar["t"] for bar in BARS), *(NOON + minutes * 60_000 for minutes in odd)]
    bars = as_csv([{"open_time": time, "coin": "SOL", "close": 20} for time in opens])
    assert "odd.csv, row" in refusal({"odd.csv": bars})


TRADE = {"timestamp": NOON, "wallet": ANN, "symbol": "SOL", "qty": 3, "price": 20}


@pytest.mark.parametrize("sign", [{"side": "sell"}, {"commission": 1}, {"order_id": 5}, {"dir": "Open Long"}])
def test_trades_never_pass_for_a_snapshot(sign):
    assert "start_position" in refusal({"x.csv": as_csv([TRADE | sign]), "bars.json": BARS})


def test_the_web_apps_trades_stop_a_run_that_has_no_other_fills():
    export = {"h.csv": "time,coin,dir,px,sz,ntl,fee,closedPnl\n25/09/2025 - 13:33:06,SOL,Open Long,20,3,60,0.1,-0.1"}
    assert all(part in refusal(export | {"bars.json": BARS}) for part in ("start_position", "--address"))
    assert "start_position" in " ".join(fetch(export | {f"{ANN}.json": FILLS}).notes)


def test_a_refused_file_is_told_the_nearest_kind_and_what_it_lacks():
    bars = {"x.csv": as_csv([{"open_time": NOON, "coin": "SOL", "last": 20}])}
    assert "candles, but lacks 'close'" in refusal(bars)
    fetch(bars, config=adlcli.load_config().with_columns({"last": "close"}))
    assert rows("candles", "close") == [(20,)]


HELD = {"user": ANN, "time": NOON, "coin": "SOL", "size": 7, "mark_price": 20}


@pytest.mark.parametrize(
    "column", [{"way": "short"}, {"isLong": False}, {"ctVal": 0.1}, {"mode": "isolated"}, {"timezone": "CET"}]
)
def test_a_column_that_could_change_anothers_meaning_stops_the_run(column):
    assert f"'{next(iter(column))}' could be" in refusal({"x.csv": as_csv([HELD | column])})


@pytest.mark.parametrize(("meaning", "size"), [("side", -7), ("ignore", 7)])
def test_the_user_can_say_what_such_a_column_is(meaning, size):
    fetch({"x.csv": as_csv([HELD | {"way": "short"}])}, config=adlcli.load_config().with_columns({"way": meaning}))
    assert rows("snapshot_positions", "size") == [(size,)]


def test_any_other_column_is_named():
    assert "ignored the columns remark" in " ".join(fetch({"x.csv": as_csv([HELD | {"remark": "hi"}])}).notes)


def test_labels_in_another_case_and_sides_that_contradict_them():
    assert fetch({f"{ANN}.csv": as_csv(FILLS).replace("Auto-Del", "auto del")}).tape["adl_fills"] == 1
    assert "contradicts" in refusal({"x.csv": as_csv([FILLS[0] | {"side": "short", "dir": "Close Short"}])})
    half_signed = [FILLS[0] | {"sz": "-7"}, FILLS[1] | {"startPosition": "7"}]
    assert "is a sale" in refusal({"x.csv": as_csv(without(half_signed, "side"))})


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_self_trade_is_no_break(newest_first):
    legs = [FILLS[0] | {"side": side, "sz": "4", "startPosition": "-7", "time": NOON + 5, "tid": 5} for side in "BA"]
    fills = [FILLS[0], *legs, FILLS[1]]
    assert fetch({f"{ANN}.json": fills[::-1] if newest_first else fills}).tape["position_breaks"] == 0
    assert rows("fills", "trade_id") == [(11,), (5,), (5,), (12,)]
    assert fetch({f"{ANN}.json": [FILLS[0], legs[0], FILLS[1]]}).tape["position_breaks"] == 1


def test_margin_tiers():
    coins = [{"name": name, "szDecimals": 2, "marginTableId": table} for name, table in (("SOL", 54), ("WIF", 5))]
    tiers = [{"lowerBound": "0.0", "maxLeverage": 20}, {"lowerBound": "7e7", "maxLeverage": 10}]
    fetch({"x.json": [{"universe": coins, "marginTables": [[54, {"marginTiers": tiers}]]}, [{"markPx": "20"}]]})
    expected = [("SOL", 0, 20), ("SOL", 7e7, 10), ("WIF", 0, 5)]
    assert rows("margin_tiers", "coin", "lower_bound", "max_leverage") == expected


def test_a_cell_is_read_as_python_reads_it():
    chance = random.Random(0)

    def value(depth):
        text = "".join(chance.choices(["'", '"', "\\", "\n", "None", "é", " ", "{"], k=4))
        if depth and chance.random() < 0.6:
            return chance.choice([{text: value(depth - 1)}, [value(depth - 1), value(0)]])
        return chance.choice([text, None, True, False, -3, 1e-9])

    for written in (value(3) for _ in range(500)):
        assert parse_cell(repr(written), "here") == parse_cell(json.dumps(written), "here") == written


@pytest.mark.parametrize(
    "cell",
    ["{'markPx': open('made', 'w')}", "{'a':" * 20_000, "{'" + "\\'" * 400_000, "{" + " " * (1 << 21) + "}"],
    ids=["code", "deep", "unclosed", "long"],
)
def test_a_cell_is_never_evaluated_and_has_limits(cell):
    assert "row 1" in refusal({f"{ANN}.parquet": parquet(pl.DataFrame([FILLS[0] | {"liquidation": cell}]))})
    assert not Path("made").exists()


def test_wrappers_have_a_limit():
    assert "limit" in refusal({"x.json": '{"a":' * 100 + json.dumps(FILLS) + "}" * 100})


SAMPLES = {
    "fills": [FORMS[form](FILLS) for form in FORMS],
    "ledger": [FORMS[form](LEDGER + FUNDING) for form in FORMS],
    "states": list(STATES.values()),
    "candles": list(CANDLES.values()),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files_are_read_or_refused_for_users(kind):
    cases = int(os.environ.get("ADL_FUZZ", 60))
    assert 0 < refused_when_damaged(SAMPLES[kind], cases) < cases
