"""Every kind of file, with seeded damage, is read or refused with an error meant for users."""

import json
import os
import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import adlcli
from tests.readers.book.test_forms import FORMS, TABLES, saved
from tests.support import layouts
from tests.support.running import DATE, ROOT
from tests.support.tapes import Tape, at

CASES = int(os.environ.get("ADL_FUZZ", 60))
TOKENS = b'null true [] {} "" 0 -1 1e999 1e-320 99999999999999999999 NaN "NaN" "-0" "x" , ; " \\ \xff \0 1,234'.split()


def mutated(content, chance):
    for _ in range(chance.randint(1, 3)):
        words = list(re.finditer(rb'"[^"\n]*"|[\w.+-]+', content)) or [re.match(b"", b"")]
        start, end = chance.choice(words).span()
        anywhere = chance.randrange(len(content) + 1)
        content = chance.choice(
            [
                *[content[:start] + chance.choice([*TOKENS, b"", b"\n", chance.choice(words)[0]]) + content[end:]] * 6,
                content[:anywhere],
                content[:anywhere] + chance.randbytes(1) + content[anywhere + 1 :],
                content + chance.choice(content.splitlines(keepends=True) or [b""]),
            ]
        )
    return content


def event_files():
    tape = Tape()
    tape.hold("alice", "ETH", 2, is_isolated=True, leverage=5, liquidation_price=80)
    tape.trade(1, "alice", 1, 99, "ETH")
    tape.funding(1, "alice", -3)
    tape.ledger(2, ["alice"], type="withdraw", usdc="5", fee="1", nonce=at(1))
    tape.deleverage(2)
    tape.marks = [(at(1), "ETH", 98.5)]
    held = {"coin": "BTC", "szi": "-2", "entryPx": "99", "positionValue": "200", "marginUsed": "20"}
    held["leverage"] = {"type": "isolated", "value": 10}
    documents = {
        "meta": {"universe": [{"name": "BTC", "szDecimals": 2, "maxLeverage": 40}]},
        "bars": [{"t": at(0), "T": at(3599.999), "s": "BTC", "i": "1h", "c": "100"}],
        "state": {"marginSummary": {"accountValue": "50"}, "assetPositions": [{"position": held}], "time": at(1)},
        "carol": [fill for _, fill in tape.fills[1]],
        "dave": [{"time": at(1), "delta": {"type": "deposit", "usdc": "5"}}],
        f"markets_1000000_{at(0)}": [{"market_name": "hyperliquid:BTC", "positions": tape.positions[:1]}],
    }
    files = {path.name: path.read_bytes() for path in tape.write().iterdir()}
    files |= {f"{name}.json": json.dumps(document).encode() for name, document in documents.items()}
    return files | {"candles.csv": saved()(TABLES["raw/candles.csv"])}


@pytest.mark.parametrize(
    "name",
    "fills misc accounts positions marks candles meta bars state carol dave markets".split(),  # noqa: SIM905
)
def test_an_events_files(name):
    files, refused = event_files(), 0
    (chosen,) = [each for each in files if each.startswith(name)]
    for seed in range(CASES):
        Path("raw", chosen).write_bytes(mutated(files[chosen], random.Random(seed)))
        try:
            adlcli.fetch(DATE, from_dir="raw", data_dir=f"data{seed}")
            covered = adlcli.reconstruct(data_dir=f"data{seed}").waves[0]
            assert np.isfinite(covered.gross_notional), seed
        except adlcli.AdlError:
            refused += 1
    assert 0 < refused < CASES


@pytest.mark.parametrize("form", ["crlf", "german thousands", "utf-16", "side", "xlsx", "gz", "tar", "zip"])
def test_a_flat_book(form):
    plain = {"book.csv": saved()(TABLES["book.csv"])}
    packed = {"tar": layouts.packed(plain, "w"), "zip": layouts.zipped(plain)}
    content, refused = packed.get(form) or FORMS[form](TABLES["book.csv"]), 0
    for seed in range(3 * CASES):
        Path("book").write_bytes(mutated(content, random.Random(seed)))
        try:
            book = adlcli.read_book("book")
            assert np.isfinite([*book.size, *book.equity, *book.price]).all(), seed
        except adlcli.AdlError:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", ["btc-eth", "cvar-levels"])
def test_a_books_tables(name):
    files, solved = {path.name: path.read_bytes() for path in (ROOT / "data" / "examples" / name).iterdir()}, 0
    Path("book").mkdir()
    for seed in range(3 * CASES):
        chance = random.Random(seed)
        chosen = chance.choice(sorted(files))
        for each, content in files.items():
            Path("book", each).write_bytes(mutated(content, chance) if each == chosen else content)
        with suppress(adlcli.AdlError):
            assert np.isfinite(adlcli.solve("book").loss), seed
            solved += 1
    assert solved


def test_a_config():
    content, refused = (ROOT / "configs" / "default.toml").read_bytes(), 0
    for seed in range(5 * CASES):
        Path("mine.toml").write_bytes(mutated(content, random.Random(seed)))
        try:
            assert adlcli.load_config("mine.toml").solve.scenarios > 0
        except adlcli.AdlError:
            refused += 1
    assert refused
