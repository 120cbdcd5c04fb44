"""`serve`: it gives what `settle` gives, and no line can harm it."""

import gc
import io
import json
import subprocess
import sys
import tracemalloc
from itertools import count

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import adlcli
from adlcli.settlement import protocol
from tests.settlement.plain_settlement import COVARIANCE, crashed_exchange, random_changes
from tests.settlement.test_settle import EXAMPLE, METHODS, PLUG_INS
from tests.support.running import ROOT, command
from tests.support.small_books import FEW

CRASH = {"prices": {"BTC": 70_400, "ETH": 2640}}


def replies_to(lines, book=EXAMPLE, method="pro-rata", **options):
    encoded = [line if isinstance(line, bytes) else json.dumps(line).encode() for line in lines]
    replies = io.BytesIO()
    served = adlcli.serve(book, method, requests=io.BytesIO(b"\n".join(encoded)), replies=replies, **options)
    answers = [json.loads(line) for line in replies.getvalue().splitlines()]
    assert (served.requests, served.refused) == (len(lines), sum("error" in answer for answer in answers))
    return answers


def assert_same(reply, settled):
    expected = settled.to_json()
    assert reply.keys() == {"id", *expected}
    for key, value in expected.items():
        if key == "fills":
            assert_frame_equal(pl.DataFrame(reply[key]), settled.fills, rel_tol=1e-5, abs_tol=1e-3)
        elif key == "coins":
            assert reply[key] == {name: pytest.approx(coin, abs=1e-7) for name, coin in value.items()}
        elif key != "notes":
            assert reply[key] == pytest.approx(value, abs=1e-6), key


@pytest.mark.parametrize("method", [*METHODS, *PLUG_INS])
def test_each_reply_is_the_settlement_of_a_book_built_afresh(method):
    if method in PLUG_INS:
        adlcli.register_policy(method)(PLUG_INS[method])
    exchange, random = crashed_exchange(3), np.random.default_rng(4)
    first, requests, expected = exchange.book(covariance=COVARIANCE), [], []
    for number in range(6):
        changes, own = random_changes(exchange, random), [{}, {"fund": 700.0}, {"targets": {"C": 20.0}}][number % 3]
        requests.append({"id": number, **changes, **own})
        afresh = exchange.change(**changes).book(covariance=COVARIANCE)
        expected.append(adlcli.settle(afresh, method, config=FEW, protect="zero", **{"fund": 50.0, **own}))
    replies = replies_to(requests, first, method, config=FEW, protect="zero", fund=50.0)
    assert [reply["id"] for reply in replies] == list(range(6))
    for reply, settled in zip(replies, expected, strict=True):
        assert reply["fills"]
        assert_same(reply, settled)


def test_changes_last_but_fills_and_terms_do_not():
    given = {"targets": {"ETH": -10}, "fill_prices": {"ETH": 2700}, "fund": 5}
    crashed, other, again, recovered = replies_to([CRASH, given, {}, {"prices": {"BTC": 80_000, "ETH": 3000}}])
    assert crashed["deficit"] == pytest.approx(81_400)
    assert (other["coins"].keys(), other["coins"]["ETH"]["price"], other["fund_used"]) == ({"ETH"}, 2700, 5)
    assert again == crashed
    assert (recovered["bankrupt_accounts"], recovered["fills"]) == (0, [])


@pytest.mark.parametrize("request_id", [7, 2**80, 0.5, "é\n", None, [1, {"a": None}]])
def test_the_id_is_returned_as_it_came(request_id):
    good, bad = replies_to([{"id": request_id}, {"id": request_id, "fund": -1}])
    assert good["id"] == bad["id"] == request_id


HALF = b'{"id": 1, "prices": {"ETH": 100}, '  # a change that must not outlive the rest of its line
ROW = b'"account": "hedger", "coin": "BTC", "size": 1'


@pytest.mark.parametrize(
    ("line", "has_id", "said"),
    [
        (b"", False, "one JSON object on each line"),
        (HALF, False, "one JSON object on each line"),
        (b"[1]", False, "Expected `object`"),
        (HALF + b'"equity": {"\xff": 1}}', False, "not UTF-8"),
        (HALF + b'"equity": {"\\ud800": 1}}', True, "JSON"),
        (HALF + b'"fund": NaN}', True, "without NaN"),
        (HALF + b'"fund": 1e999}', True, "out of range"),
        (HALF + b'"fund": "5"}', True, "$.fund"),
        (HALF + b'"fund": true}', True, "$.fund"),
        (HALF + b'"equity": {"spread": 1e-200}}', True, "The equity of spread is 1e-200"),
        (HALF + b'"fund": -5}', True, "The fund is -5"),
        (HALF + b'"price": {}}', True, "unknown field `price`. A request is an object with any of the keys id, prices"),
        (b'{"id": ' + b"[" * 200_000 + b"]" * 200_000 + b"}", False, "nested too deeply"),
        (b'{"id": 1, "prices": {"ETH": 100, "BTC": 0}}', True, "The new price of BTC is 0"),
        (b'{"id": 1, "prices": {"ETH": 1e300}}', True, "The new price of ETH"),
        (b'{"id": 1, "prices": {"' + b"x" * 100_000 + b'": 1}}', True, "length <= 1000"),
        (HALF + b'"positions": [{"account": "hedger", "coin": "SOL", "size": 1}]}', True, "unknown coin 'SOL'"),
        (HALF + b'"positions": [{"account": "hedgr", "coin": "BTC", "size": 1}]}', True, "give its equity too"),
        (HALF + b'"positions": [{"account": "hedger", "coin": "BTC"}]}', True, "missing required field `size`"),
        (HALF + b'"positions": [{' + ROW + b', "side": "short"}]}', True, "unknown field `side`"),
        (HALF + b'"positions": [{' + ROW + b"}, {" + ROW + b"}]}", True, "given 2 times"),
        (HALF + b'"positions": [{' + ROW + b'}], "equity": {"": 1}}', True, "no name for an account"),
        (HALF + b'"positions": [{' + ROW + b'}], "fill_prices": {"ETH": 99}}', True, "wrong side of the mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_is_answered_and_changes_nothing(line, has_id, said):
    before, refused, after = replies_to([CRASH, line, {}])
    assert refused == {"id": 1 if has_id else None, "error": {"code": 2, "message": refused["error"]["message"]}}
    assert said in refused["error"]["message"]
    assert after == before


def test_mangled_lines_never_fail_unforeseen():
    random = np.random.default_rng(0)
    line = json.dumps({"id": 1, **CRASH, "positions": [{"account": "spread", "coin": "ETH", "size": -25}], "fund": 10})
    lines = [bytearray(line.encode()) for _ in range(400)]
    for each in lines:
        each[random.integers(len(each))] = random.choice(list(b'0-e."{}[],:\\ \r\x00\x80'))
    codes = {reply.get("error", {}).get("code") for reply in replies_to([bytes(each) for each in lines])}
    assert codes == {None, 2}


@pytest.mark.parametrize("failure", [RuntimeError("no"), SystemExit(3)])
def test_a_failing_plug_in_changes_nothing(failure):
    @adlcli.register_policy("fragile")
    def fragile(book, model):
        if book.price[1] < 2000:
            book.size[:] = 0
            raise failure
        return PLUG_INS["largest-first"](book, model)

    before, refused, after = replies_to([CRASH, {"prices": {"ETH": 1900}}, {}], method="fragile", protect="none")
    assert "The policy fragile failed" in refused["error"]["message"]
    assert after == before


class LongLine(io.RawIOBase):
    """A line of spaces that is made as it is read, and a request after it."""

    def __init__(self, length):
        self.left, self.tail = length, io.BytesIO(b'\n{"id": 2}\n')

    def readable(self):
        return True

    def readinto(self, buffer):
        length = min(self.left, len(buffer))
        buffer[:length] = b" " * length
        self.left -= length
        return length or self.tail.readinto(buffer)


def test_a_line_past_the_limit_is_refused_and_never_held():
    replies_to([{}])  # so that imports are not counted
    replies, requests = io.BytesIO(), io.BufferedReader(LongLine(12 * protocol.LINE_BYTES), 1 << 16)
    tracemalloc.start()
    adlcli.serve(EXAMPLE, "pro-rata", requests=requests, replies=replies)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    refused, answered = map(json.loads, replies.getvalue().splitlines())
    assert "longer than 16,777,216 bytes" in refused["error"]["message"]
    assert (answered["id"], answered["status"]) == (2, "feasible")
    assert peak < 3 * protocol.LINE_BYTES
    longest = b"{}".ljust(protocol.LINE_BYTES)
    assert ["error" in reply for reply in replies_to([longest, longest + b" ", longest])] == [False, True, False]


def test_nothing_piles_up_as_accounts_come_and_go():
    held, clear_caches = [], getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache

    class Requests:
        numbers = count()

        def readline(self, most):
            number = next(self.numbers)
            if number in (60, 260):
                clear_caches()
                gc.collect()
                held.append(sys.getallocatedblocks())
            rows = [{"account": f"new-{number}", "coin": "ETH", "size": -1}]
            rows += [{"account": f"new-{number - 1}", "coin": "ETH", "size": 0}]
            equity = {f"new-{number}": 900, f"new-{number - 1}": 0}
            request = {"prices": {"ETH": 2640 + number % 7}, "positions": rows, "equity": equity}
            return b"" if number == 260 else json.dumps(request).encode()

    class Nowhere(io.BytesIO):
        def write(self, line):
            assert json.loads(line)["fills"]

    adlcli.serve(EXAMPLE, config=FEW, requests=Requests(), replies=Nowhere())
    assert held[1] - held[0] < 100  # objects, over 200 requests


def test_the_command_answers_each_line_before_the_next_is_written(tmp_path):
    plug_in = tmp_path / "talkative.py"
    plug_in.write_text(
        "import adlcli\nfrom tests.settlement.test_settle import same_share\n"
        "@adlcli.register_policy('talkative')\n"
        "def talkative(book, model):\n    print('thinking')\n    return same_share(book, model)\n"
    )
    arguments = command("serve", "--book", EXAMPLE, "--method", "talkative", "--plugin", plug_in)
    pipe = subprocess.PIPE
    with subprocess.Popen(arguments, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, cwd=ROOT) as server:
        server.stdin.write(b"\xef\xbb\xbf" + json.dumps(CRASH).encode() + b"\r\n")
        assert json.loads(server.stdout.readline())["bankrupt_accounts"] == 3
        out, err = server.communicate(b"\xff\n", timeout=60)
    assert (server.returncode, json.loads(out)["error"]["code"]) == (0, 2)
    assert err.index(b"Ready") < err.index(b"thinking")


COMPILED_LATER = """
import gc, io, json, sys
import numpy as np
import adlcli
from adlcli.jit.kernels import Loop
from tests.settlement.plain_settlement import COVARIANCE, crashed_exchange, random_changes

def compiled():
    loops = [each for each in gc.get_objects() if isinstance(each, Loop) and each.compiled is not None]
    return {(loop.function.__name__, str(types)) for loop in loops for types in loop.compiled.signatures}

class Requests(io.BytesIO):
    def readline(self, most):
        if not self.tell():
            self.at_first = compiled()
        return super().readline(most)

exchange, random = crashed_exchange(1, accounts=1500), np.random.default_rng(0)
lines = [json.dumps(random_changes(exchange, random) | {"fund": fund}) for fund in (0, 1e9, 1e5)]
exchange.equity = dict.fromkeys(exchange.equity, 1e9)  # at the start there is nothing to settle
lines.insert(0, json.dumps({"equity": crashed_exchange(1, accounts=1500).equity}))
book = exchange.book(covariance=COVARIANCE)
for method in sys.argv[1:]:
    requests = Requests("\\n".join(lines).encode())
    served = adlcli.serve(book, method, requests=requests, replies=io.BytesIO(), scenarios=256)
    assert (served.refused, bool(requests.at_first)) == (0, True)
    print(*sorted(name for name, _ in compiled() - requests.at_first), end="")
"""


def test_nothing_is_compiled_once_the_first_request_is_read():
    methods = ["water-filling", "min-variance", "risk-optimal", "fair-optimal"]
    done = subprocess.run([sys.executable, "-c", COMPILED_LATER, *methods], capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
