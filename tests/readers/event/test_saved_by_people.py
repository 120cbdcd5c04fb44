"""Files that went through someone's script or data frame keep their user, time, side and coin, or are refused."""

import io
import json
import os
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

import adlcli
from tests.readers.event.saving import (
    ANN,
    BARS,
    BOB,
    FILLS,
    FUNDING,
    HOUR,
    NOON,
    as_csv,
    dotted,
    fetch,
    refusal,
    refused_when_damaged,
    rows,
    state,
    without,
)

CAT = "0x" + "c3" * 20
OPENED, DELEVERAGED = FILLS[:1], FILLS[1:]


def clock(time, hours=0):
    return (datetime.fromtimestamp(time // 1000, UTC) + timedelta(hours=hours)).strftime("%Y-%m-%d %H:%M:%S")


def renamed(records, **names):
    return [{names.get(key, key): value for key, value in record.items()} for record in records]


def changed(records, change):
    return [record | change(record) for record in records]


def workbook(**sheets):
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, records in sheets.items():
        sheet = book.create_sheet(title)
        for row in [records[0].keys(), *(record.values() for record in records)]:
            sheet.append([str(cell) for cell in row])
    book.save(content)
    return content.getvalue()


def asking(user):
    return {"type": "userFills", "user": user}


def by_column(records):
    return {key: {str(n): record.get(key) for n, record in enumerate(records)} for key in records[-1]}


def with_local_time(name):
    return as_csv(changed(renamed(FILLS, time=name), lambda fill: {"time": clock(fill[name], hours=8)}))


AS_SENT = {
    "by column": {f"{ANN}.json": by_column(FILLS)},
    "split": {f"{ANN}.json": {"columns": [*FILLS[1]], "data": [[*map(fill.get, FILLS[1])] for fill in FILLS]}},
    "appended": {f"{ANN}.json": json.dumps(OPENED, indent=1) + json.dumps(DELEVERAGED)},
    "bodies as text": {"x.json": {"request": {"body": json.dumps(asking(ANN))}, "reply": {"body": json.dumps(FILLS)}}},
    "a deep request": {"x.json": {"request": {"url": "/info", "json": asking(ANN)}, "reply": {"body": FILLS}}},
    "a nickname too": {f"{ANN}.json": {"account": "main", "fills": FILLS}},
    "a nickname column": {"x.csv": as_csv(changed(FILLS, lambda _: {"user": "ann", "wallet_address": ANN}))},
    "ccxt": {f"{ANN}.json": [{"info": fill, "symbol": "SOL/USDC:USDC", "amount": 1} for fill in FILLS]},
    "ccxt's symbol": {f"{ANN}.csv": as_csv(changed(FILLS, lambda _: {"coin": "SOL/USDC:USDC"}))},
    "a raw column": {"x.csv": as_csv([{"address": ANN, "coin": "SOL", "raw": fill} for fill in FILLS], json.dumps)},
    "local time beside epoch": {f"{ANN}.csv": with_local_time("time_ms")},
    "local time beside a timestamp": {f"{ANN}.csv": with_local_time("timestamp")},
    "no side": {f"{ANN}.csv": as_csv(without(FILLS, "side"))},
    "a flag for the side": {
        f"{ANN}.csv": as_csv(without(changed(FILLS, lambda fill: {"is_buy": fill["side"] == "B"}), "side"))
    },
    "liquidation as text": {f"{ANN}.json": changed(FILLS, lambda f: {"liquidation": json.dumps(f.get("liquidation"))})},
    "liquidation renamed": {f"{ANN}.csv": as_csv(renamed(FILLS, liquidation="liq_json"))},
    "liquidation flat": {
        f"{ANN}.csv": as_csv(without(changed(FILLS, lambda f: f.get("liquidation", {})), "liquidation"))
    },
    "a poorer copy": {f"{ANN}.json": FILLS, f"{ANN}.csv": as_csv(without(FILLS, "tid", "fee", "liquidation"))},
    "a copy in seconds": {
        f"{ANN}.json": FILLS,
        f"{ANN}.csv": as_csv(changed(FILLS, lambda f: {"time": clock(f["time"])})),
    },
}


@pytest.mark.parametrize("form", AS_SENT)
def test_fills_are_as_they_were_sent(form):
    fetch(AS_SENT[form])
    assert rows("fills", "time", "user", "coin", "size", "fee", "liquidated_user", "liquidation_mark_px") == [
        (NOON, ANN, "SOL", -7, 0.25, None, None),
        (NOON + 5, ANN, "SOL", 2, 0.25, BOB, 21.125),
    ]


def test_like_fills_in_two_files_stay_two():
    first, again = FILLS[0] | {"time": NOON + 1}, FILLS[0] | {"time": NOON + 900}
    assert fetch({f"{ANN}-1.json": [first], f"{ANN}-2.json": [first | {"tid": 99}]}).tape["fills"] == 2
    assert (
        fetch({f"{ANN}-1.json": without([first], "tid"), f"{ANN}-2.json": without([again], "tid")}).tape["fills"] == 2
    )


TWO_USERS = {
    "requests before replies": ({"x.json": [asking(ANN), OPENED, asking(BOB), DELEVERAGED]}, [ANN, BOB]),
    "an unknown field": ({"x.json": [{"whale": ANN, "rows": OPENED}, {"whale": BOB, "rows": DELEVERAGED}]}, [ANN, BOB]),
    "a fill each": ({"x.json": [{"address": ANN, "data": FILLS[0]}, {"address": BOB, "data": FILLS[1]}]}, [ANN, BOB]),
    "keys": ({"x.json": {"ann": OPENED, "bob": DELEVERAGED}}, ["ann", "bob"]),
    "names": ({"x.json": [{"name": "ann", "rows": OPENED}, {"name": "bob", "rows": DELEVERAGED}]}, ["ann", "bob"]),
    "sheets": ({"x.xlsx": workbook(ann=OPENED, bob=DELEVERAGED)}, ["ann", "bob"]),
}


@pytest.mark.parametrize("form", TWO_USERS)
def test_two_users_do_not_become_one(form):
    files, users = TWO_USERS[form]
    fetch(files)
    assert [user for (user,) in rows("fills", "user")] == users


def test_sub_accounts_are_not_their_master():
    later = state(300, 4, time=NOON + 900)
    owned = [
        {"subAccountUser": user, "master": CAT, "clearinghouseState": held}
        for user, held in [(ANN, state()), (BOB, later)]
    ]
    fetch({f"{CAT}.json": owned})
    assert rows("snapshot_accounts", "user", "account_value") == [(ANN, 500), (BOB, 300)]


def test_a_dex_is_no_user():
    fetch({"x.json": {"user": ANN, "clearinghouseStates": [["", state()], ["abc", state(9, 0)]]}})
    assert rows("snapshot_accounts", "user", "account_value") == [(ANN, 500)]


def test_an_address_in_a_file_of_another_kind_stops_nothing():
    assert fetch({f"{ANN}.json": FILLS, "watch.json": {"one": BOB, "other": CAT}}).tape["fills"] == 2


HELD = {"user": ANN, "time": NOON, "coin": "SOL", "entry_price": 22.5, "position_value": 140}
PAID = [{"time": entry["time"], "fundingRate": "0.0001"} | entry["delta"] for entry in FUNDING]
LATER = state(300, 4, time=NOON + 900)
REFUSED = {
    "several states": {"x.json": [state(), LATER]},
    "'main' and 'sub'": {f"{ANN}.json": {"main": state(), "sub": LATER}},
    "several addresses": {f"{ANN}_{BOB}.json": FILLS},
    "'whale' could be the user": {f"{ANN}.json": {"whale": BOB, "fills": FILLS}},
    "'name' could be the user": {"x.csv": as_csv([FILLS[0] | {"name": "ann"}, FILLS[1] | {"name": "bob"}])},
    "'commission' could be the fee": {f"{ANN}.csv": as_csv(renamed(FILLS, fee="commission"))},
    "does not tell the side": {f"{ANN}.csv": as_csv(without([FILLS[0], FILLS[1] | {"dir": "Settlement"}], "side"))},
    "local time": {f"{ANN}.json": FILLS, f"{ANN}.csv": as_csv(changed(FILLS, lambda f: {"time": clock(f["time"], 2)}))},
    "sizes in coins": {"x.csv": as_csv([HELD | {"size": 140}])},
    "not the position's value": {"x.csv": as_csv([HELD | {"size": 700, "mark_price": 20}])},
    "the sign of a cost": {f"{ANN}.csv": as_csv(changed(PAID, lambda _: {"usdc": -0.75}))},
    "funding payments, but lacks 'usdc'": {
        f"{ANN}.csv": as_csv(without(renamed(PAID, usdc="funding", szi="size"), "type"))
    },
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_could_be_misread_is_refused(cause):
    assert cause in refusal(REFUSED[cause])


@pytest.mark.parametrize("header", ["Time (UTC+8)", "local_time", "Timestamp IST"])
def test_naming_a_column_does_not_make_local_time_utc(header):
    config = adlcli.load_config().with_columns({header: "time"})
    local = renamed(changed(OPENED, lambda _: {"time": clock(NOON, 8)}), time=header)
    assert "local time" in refusal({f"{ANN}.csv": as_csv(local)}, config=config)
    fetch({f"{ANN}.csv": as_csv(changed(local, lambda fill: {header: f"{fill[header]}+08:00"}))}, config=config)
    assert rows("fills", "time") == [(NOON,)]


def test_the_day_and_the_clock_in_two_columns():
    fetch({f"{ANN}.csv": as_csv(changed(OPENED, lambda _: {"date": "2025-10-10", "time": "12:00:00.250"}))})
    assert rows("fills", "time") == [(NOON + 250,)]


PAYMENTS = {
    "with the mark": {f"{ANN}.csv": as_csv(changed(PAID, lambda _: {"mark_price": 20}))},
    "renamed": {f"{ANN}.csv": as_csv(without(renamed(PAID, usdc="payment"), "type"))},
    "a copy in seconds": {
        f"{ANN}.json": changed(FUNDING, lambda entry: {"time": entry["time"] + 76}),
        f"{ANN}.csv": as_csv(changed(PAID, lambda entry: {"time": clock(entry["time"])})),
    },
}


@pytest.mark.parametrize("form", PAYMENTS)
def test_funding_is_paid_once_and_is_no_snapshot(form):
    assert fetch(PAYMENTS[form]).tables == {"cash": 2}
    assert rows("cash", "amount") == [(0.75,), (-1.5,)]


POSITION = state()["assetPositions"][0]
ACCOUNT = {"address": ANN, "timestamp": NOON, "accountValue": "500"}
POSITIONS = {
    "listed by account": {"x.json": [ACCOUNT | {"positions": [POSITION["position"]]}]},
    "listed in a cell": {"x.csv": as_csv([ACCOUNT | {"positions": [POSITION]}])},
    "one account": {"x.json": ACCOUNT | {"positions": [POSITION["position"]]}},
    "prefixed": {"x.csv": as_csv([ACCOUNT | {key.replace(".", "_"): cell for key, cell in dotted(POSITION).items()}])},
}


@pytest.mark.parametrize("form", POSITIONS)
def test_positions_beside_an_account_value_are_not_lost(form):
    book = adlcli.read_book(fetch(POSITIONS[form]).current_book)
    assert (book.equity.tolist(), book.size.tolist(), book.price.tolist()) == ([500], [-7], [20])


OHLC = [{"timestamp": bar["t"], "open": 1, "high": 40, "low": 1, "close": bar["c"]} for bar in BARS]
CANDLES = {
    "local time too": {"x.csv": as_csv(changed(without(BARS, "T"), lambda bar: {"datetime": clock(bar["t"], -5)}))},
    "in seconds": {"x.csv": as_csv(changed(BARS, lambda bar: {"t": clock(bar["t"]), "T": clock(bar["T"])}))},
    "start and end": {"x.csv": as_csv(renamed(BARS, t="start", T="end"))},
    "a timestamp at the end": {
        "SOL.csv": as_csv(
            changed(OHLC, lambda bar: {"start_ms": bar["timestamp"], "timestamp": bar["timestamp"] + HOUR})
        )
    },
    "the time as index": {"SOL.csv": as_csv(renamed(OHLC, timestamp=""))},
    "close as price": {"x.csv": as_csv(changed(renamed(OHLC, close="price"), lambda _: {"coin": "SOL"}))},
    "in lower case": {"sol_1h.csv": as_csv(OHLC)},
    "in a folder": {"SOL/1h.csv": as_csv(OHLC)},
    "under a key": {"BTC.json": {"SOL": OHLC}},
    "beside the coin": {"x.json": {"coin": "SOL", "candles": OHLC}},
    "as a pair": {"x.csv": as_csv(changed(OHLC, lambda _: {"symbol": "SOL-USD"})), f"{ANN}.json": FILLS},
}


@pytest.mark.parametrize("form", CANDLES)
def test_bars_close_when_they_did(form):
    assert "marks" not in fetch(CANDLES[form]).tables
    assert rows("candles", "coin", "close_time", "close") == [("SOL", bar["T"] + 1, float(bar["c"])) for bar in BARS]


def test_damaged_files_are_read_or_refused_for_users():
    samples = [files for forms in (AS_SENT, REFUSED, POSITIONS, CANDLES) for files in forms.values()]
    cases = int(os.environ.get("ADL_FUZZ", 100))
    assert 0 < refused_when_damaged(samples, cases) < cases


def test_the_input_tables_keep_their_earlier_import_path():
    from adlcli.readers.event.schema import SCHEMAS, conform

    assert conform("marks").columns == list(SCHEMAS["marks"]) == ["time", "coin", "price"]
