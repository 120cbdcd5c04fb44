"""Small replies of the API, and ways to save and import them."""

import csv
import io
import json
import random
import shutil
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.readers.book.test_fuzz import mutated
from tests.support.running import DATE

ANN, BOB = "0x" + "a1" * 20, "0x" + "b2" * 20
NOON, HOUR = 1760097600000, 3_600_000
FORCED = {"liquidatedUser": BOB, "markPx": "21.125", "method": "backstop"}
FILL = {"coin": "SOL", "px": "20.5", "fee": "0.25"}
FILLS = [
    FILL | {"sz": "7.0", "side": "A", "time": NOON, "startPosition": "0.0", "dir": "Open Short", "tid": 11},
    FILL
    | {"sz": "2.0", "side": "B", "time": NOON + 5, "startPosition": "-7.0", "dir": "Auto-Deleveraging", "tid": 12}
    | {"liquidation": FORCED},
]
FUNDING = [
    {"time": NOON + n * HOUR, "hash": "0x0", "delta": {"type": "funding", "coin": "SOL", "usdc": usdc, "szi": "-7.0"}}
    for n, usdc in enumerate(["0.75", "-1.5"])
]
LEDGER = [
    {"time": NOON + n, "hash": f"0x{n + 1}", "delta": delta}
    for n, delta in enumerate(
        [
            {"type": "deposit", "usdc": "90.0"},
            {"type": "internalTransfer", "usdc": "8.0", "user": BOB, "destination": ANN, "fee": "1.0"},
            {"type": "accountClassTransfer", "usdc": "5.0", "toPerp": False},
            {"type": "send", "user": ANN, "destination": BOB, "sourceDex": "", "destinationDex": "spot"}
            | {"token": "USDC", "amount": "3.0"},
        ]
    )
]
BARS = [
    {"t": NOON + n * HOUR, "T": NOON + (n + 1) * HOUR - 1, "s": "SOL", "i": "1h", "o": "9.5", "c": f"{20 + n}.5"}
    for n in range(12)
]


def state(value=500.0, size=-7.0, mark=20.0, time=NOON):
    held = {"coin": "SOL", "szi": str(size), "entryPx": "22.5", "positionValue": str(abs(size) * mark)}
    held |= {"marginUsed": "14.0", "leverage": {"type": "cross", "value": 10}}
    positions = [{"type": "oneWay", "position": held}] if size else []
    return {"marginSummary": {"accountValue": str(value)}, "assetPositions": positions, "time": time}


def as_csv(records, cell=str):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for record in records for key in record)))
    writer.writeheader()
    for record in records:
        writer.writerow({key: cell(each) if isinstance(each, dict | list) else each for key, each in record.items()})
    return text.getvalue()


def dotted(record, prefix=""):
    flat = {}
    for key, value in record.items():
        flat |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def each_with(rows, key):
    return [{key: ANN} | row for row in rows]


def fetch(files, **options):
    for folder in ("raw", "data"):
        shutil.rmtree(folder, ignore_errors=True)
    for name, content in files.items():
        Path("raw", name).parent.mkdir(parents=True, exist_ok=True)
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        Path("raw", name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return adlcli.fetch(DATE, from_dir="raw", **options)


def rows(table, *columns):
    return pl.read_parquet(Path("data", DATE, "inputs", f"{table}.parquet")).select(columns).rows()


def refusal(files, **options):
    with pytest.raises(adlcli.InputError) as error:
        fetch(files, **options)
    return str(error.value)


def without(records, *keys):
    return [{key: value for key, value in record.items() if key not in keys} for record in records]


def refused_when_damaged(samples, cases):
    """How many of so many damaged copies were refused. Any error but one for users fails the test."""
    refused = 0
    for seed in range(cases):
        name, content = next(iter(samples[seed % len(samples)].items()))
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        try:
            fetch({name: mutated(content if isinstance(content, bytes) else content.encode(), random.Random(seed))})
        except adlcli.AdlError:
            refused += 1
    return refused
