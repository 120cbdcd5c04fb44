import json
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import adlcli
from adlcli.sources import api
from tests.support.running import DATE

USER = "0x51a1a7ed00" + "f" * 30
EVENING = 1760128000000


def fills_in_bursts(count, burst):
    """Partial fills of one order: they share a hash and an order id, and several share each millisecond."""
    fill = {"coin": "BTC", "px": "100", "sz": "1", "side": "B", "dir": "Open Long", "hash": "0x0", "oid": 1}
    return [
        fill | {"time": EVENING + n // burst, "startPosition": str(n), "tid": 7919 * n % 1009 + 1} for n in range(count)
    ]


def fetch(adl, *more, code=0):
    return adl("fetch", "--date", DATE, "--config", "loopback.toml", "--address", USER, "--json", *more, code=code)


def start_positions():
    return pl.read_parquet(Path("data", DATE, "inputs", "fills.parquet"))["start_position"].to_list()


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("burst", [1, 3, 9])
def test_pages_that_end_inside_a_millisecond_lose_nothing(adl, sources, burst, newest_first):
    sources.exchange.rows["userFillsByTime", USER] = fills_in_bursts(95, burst)
    sources.exchange.page, sources.exchange.newest_first = 10, newest_first
    fetch(adl)
    assert start_positions() == list(range(95))


def test_a_full_page_that_makes_no_progress_is_an_error(adl, sources):
    sources.exchange.rows["userFillsByTime", USER] = fills_in_bursts(30, 15)
    sources.exchange.page = 10
    assert "in one millisecond" in fetch(adl, code=4).err


def test_twap_slices_are_merged_in_and_their_absence_shows(adl, sources):
    fills = fills_in_bursts(12, 4)
    sources.exchange.rows["userFillsByTime", USER] = fills[::2]
    assert fetch(adl).json["tape"]["position_breaks"] == 5
    sources.exchange.rows["userTwapSliceFillsByTime", USER] = [{"fill": fill, "twapId": 1} for fill in fills[1::2]]
    assert fetch(adl, "--refresh").json["tape"]["position_breaks"] == 0
    assert start_positions() == list(range(12))


def test_no_minute_exceeds_the_rate_limit(adl, sources, monkeypatch):
    clock, spent, answer = SimpleNamespace(now=0.0), [], sources.api.answer

    def sleep(seconds):
        clock.now += seconds

    def weighing(request):
        reply = answer(request)
        light, rows = b"clearinghouseState" in request.body, json.loads(reply[2])
        spent.append((clock.now, 2 if light else 20 + len(rows) / 20))
        return reply

    monkeypatch.setattr(api, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep))
    sources.api.answer = weighing
    sources.exchange.rows["userFillsByTime", USER] = fills_in_bursts(20_000, 1)
    fetch(adl, "--set", "sources.api_weight_per_minute=1200")
    assert sum(weight for _, weight in spent) > 2400
    assert max(sum(weight for at, weight in spent if start <= at < start + 60) for start, _ in spent) <= 1200


def test_the_current_state_is_a_book_ready_to_solve(adl, sources):
    held = {"coin": "ETH", "szi": "-2", "entryPx": "4100", "positionValue": "8000", "marginUsed": "800"}
    state = sources.exchange.reply({"type": "clearinghouseState", "user": USER})
    positions = [{"type": "oneWay", "position": held | {"leverage": {"type": "cross", "value": 10}}}]
    sources.exchange.states[USER] = state | {"marginSummary": {"accountValue": "1234.5"}, "assetPositions": positions}
    book = fetch(adl).json["current_book"]
    assert pl.read_parquet(Path(book, "accounts.parquet"))["equity"].to_list() == [1234.5]
    assert adl("solve", "--book", book, "--target", "ETH=-1", "--json").json["status"] == "optimal"


def with_a_short(sources, mode, liquidation_price=None):
    """Its perp state shows 900, and its spot state 7,000 of USDC beside another token."""
    held = {"coin": "ETH", "szi": "-2", "entryPx": "4100", "positionValue": "8000", "marginUsed": "800"}
    held |= {"leverage": {"type": "cross", "value": 10}, "liquidationPx": liquidation_price, "maxLeverage": 25}
    state = sources.exchange.reply({"type": "clearinghouseState", "user": USER})
    sources.exchange.states[USER] = state | {
        "marginSummary": {"accountValue": "900"},
        "assetPositions": [{"position": held}],
    }
    sources.exchange.modes[USER] = mode
    sources.exchange.spot_balances[USER] = [
        {"coin": "USDC", "token": 0, "total": "7000", "hold": "900"},
        {"coin": "HYPE", "token": 150, "total": "55", "hold": "0"},
    ]


def equity_of(fetched):
    return adlcli.read_book(fetched["current_book"]).equity.tolist()


@pytest.mark.parametrize(
    ("mode", "equity"),
    [("unifiedAccount", 7000), ("portfolioMargin", 7000), ("disabled", 900), ("dexAbstraction", 900)],
)
def test_an_account_with_one_balance_is_worth_its_usdc_in_spot(adl, sources, mode, equity):
    with_a_short(sources, mode)
    fetched = fetch(adl).json
    assert equity_of(fetched) == [equity]
    assert len(sources.api.asked("spotClearinghouseState")) == (equity == 7000)
    assert any("other tokens" in note for note in fetched["notes"]) == (mode == "portfolioMargin")
    saved = adlcli.fetch(DATE, from_dir=Path("data", DATE, "downloads", "api"), data_dir="again")
    assert adlcli.read_book(saved.current_book).equity.tolist() == [equity]


@pytest.mark.parametrize("request_type", ["userAbstraction", "spotClearinghouseState"])
def test_without_the_mode_or_the_balance_the_liquidation_price_stands_in(adl, sources, request_type):
    with_a_short(sources, "unifiedAccount", liquidation_price=str((7000 + 8000) / 2 / 1.02))
    sources.api.fail(422, request_type, 1)
    fetched = fetch(adl).json
    assert "the mode or spot balance of 1 user" in " ".join(fetched["notes"])
    assert equity_of(fetched) == [pytest.approx(7000)]
    assert "Going on without" not in " ".join(fetch(adl).json["notes"])


def test_what_is_no_address_is_refused_before_any_request(adl, sources):
    assert "'0x12' is no address" in fetch(adl, "--address", "0x12", code=2).err
    assert not sources.api.requests
