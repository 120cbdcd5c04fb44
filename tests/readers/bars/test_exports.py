"""Histories in the shapes that data sites and exchanges export. Every price is invented."""

import json
import zipfile
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import adlcli
from adlcli.core import limits
from adlcli.readers.bars import sources
from adlcli.readers.bars.history import read_history
from tests.support.markets import hour, settings, wide

BARS = wide(6)
BTC, ETH = (BARS["AAA"] * 500).round(2).to_numpy(), (BARS["BBB"] * 20).round(2).to_numpy()
OPENS = [hour(row - 1) for row in range(len(BARS))]
AT = 100  # the last row that counts


def lines(header, row, closes=BTC, opens=OPENS):
    rows = [row(time, close) for time, close in zip(opens, closes, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def seconds(time):
    return int(time.timestamp())


def ohlc(close, mark=","):
    return mark.join(f"{close * factor:.2f}" for factor in (0.999, 1.01, 0.99, 1))


def plain(closes=BTC):
    return lines("Date,Close", lambda time, close: f"{time:%Y-%m-%d %H:%M},{close}", closes)


def arrays(row, closes=BTC):
    return [row(1000 * seconds(time), close) for time, close in zip(OPENS, closes.tolist(), strict=True)]


def clock(time, hours):
    return f"{time + timedelta(hours=hours):%Y-%m-%d %H:%M:%S}"


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return list(files)


def read(source, coins=("BTC",), columns=None, price=None):
    options = settings().with_columns(columns or {}).tables
    return read_history(source, coins, hour(AT) + timedelta(minutes=59), options, price=price)


def assert_closes(history, *columns):
    assert history.end == 1000 * seconds(hour(AT))
    np.testing.assert_array_equal(history.closes, np.column_stack(columns)[: AT + 1])


EXPORTS = {
    "Yahoo": {
        "BTC-USD.csv": lines(
            "Datetime,Open,High,Low,Close,Adj Close,Volume", lambda t, c: f"{t.isoformat()},{ohlc(c)},1.5,9"
        )
    },
    "yfinance": {
        "download.csv": lines(
            "Price,Close,High,Volume\nTicker,BTC-USD,BTC-USD,BTC-USD\nDatetime,,,", lambda t, c: f"{t},{c},{2 * c},7"
        )
    },
    "yfinance by ticker": {
        "download.csv": lines(
            "Ticker,ETH-USD,ETH-USD,BTC-USD,BTC-USD\nPrice,Open,Close,Open,Close\nDate,,,,",
            lambda t, c: f"{t},3,4,5,{c}",
        )
    },
    "older yfinance": {
        "download.csv": lines(",Adj Close,Close,Close\n,BTC-USD,BTC-USD,ETH-USD\nDate,,,", lambda t, c: f"{t},1,{c},2")
    },
    "CoinGecko": {
        "btc-usd-max.csv": lines("snapped_at,price,market_cap,total_volume", lambda t, c: f"{clock(t, 1)} UTC,{c},8,9")
    },
    "CoinGecko's API": {
        "bitcoin.json": {
            "prices": arrays(lambda t, c: [t + 3_600_000, c]),
            "market_caps": arrays(lambda t, c: [t + 3_600_000, 1e12]),
        }
    },
    "CoinMarketCap": {
        "Bitcoin_1_1_2024-7_1_2024_historical_data_coinmarketcap.csv": lines(
            "timeOpen;timeClose;name;open;high;low;close;timestamp",
            lambda t, c: f'"{t:%FT%T}.000Z";"{t:%FT%H}:59:59.999Z";"2781";{ohlc(c, ";")};"{t:%FT%H}:59:59.999Z"',
        )
    },
    "Investing.com": {
        "Bitcoin Historical Data.csv": lines(
            '"Date","Price","Open","High","Low","Vol.","Change %"',
            lambda t, c: f'"{t:%b %d, %Y %H:%M}","{c:,.2f}","1","2","1","3.1K","0.2%"',
            BTC[::-1],
            OPENS[::-1],
        )
    },
    "Kraken": {"XBTUSD_60.csv": lines("", lambda t, c: f"{seconds(t)},{ohlc(c)},3.5,12")},
    "Kraken's API": {
        "reply.json": {
            "error": [],
            "result": {"XXBTZUSD": arrays(lambda t, c: [t // 1000, *ohlc(c).split(","), "1", "2", 3]), "last": 5},
        }
    },
    "Binance, in microseconds": {
        "BTCUSDT-1h-2024-01.csv": lines(
            "", lambda t, c: f"{seconds(t)}000000,{ohlc(c)},1,{seconds(t) + 3599}999999,1,1,1,1,0"
        )
    },
    "ccxt": {"BTC_USDT-1h.json": arrays(lambda t, c: [t, c, c + 5, c - 5, c, 3])},
    "Coinbase's API": {"BTC-USD.json": arrays(lambda t, c: [t // 1000, c - 9, c + 9, c - 1, c, 3])},
    "KuCoin's API": {"BTC-USDT.json": {"code": "200000", "data": arrays(lambda t, c: [t, c - 1, c, c + 9, c - 9, 3])}},
    "Bybit's API": {
        "kline.json": {
            "retCode": 0,
            "retMsg": "OK",
            "result": {"symbol": "BTCUSDT", "list": arrays(lambda t, c: [str(t), *ohlc(c).split(","), "1", "2"])},
            "time": 1704067200000,
        }
    },
    "CryptoDataDownload": {
        "Binance_BTCUSDT_1h.csv": lines(
            "https://example.com\nUnix Timestamp,Date,Symbol,Open,High,Low,Close,Volume BTC",
            lambda t, c: f"{seconds(t)},{t - timedelta(hours=5):%Y-%m-%d %I-%p},BTC/USDT,{ohlc(c)},4",
        )
    },
    "hours as 07-AM": {"x.csv": lines("Date,Symbol,Close", lambda t, c: f"{t:%Y-%m-%d %I-%p},BTCUSD,{c}")},
    "TradingView": {
        "BINANCE_BTCUSDT.P, 60_1a2b3.csv": lines("time,open,high,low,close", lambda t, c: f"{seconds(t)},{ohlc(c)}")
    },
    "typed two ways": {"x.csv": lines("time,coin,close", lambda t, c: f"{t},{'BTC' if t.hour else 'btc'},{c}")},
    "a folder for its coin": {"BTC/1h.csv": plain()},
    "a zone in a column": {"x.csv": lines("time,BTC,Time zone", lambda t, c: f"{clock(t, -5)},{c},UTC-5")},
    "an offset in a column": {"x.csv": lines("time,BTC,utc_offset", lambda t, c: f"{clock(t, 5.5)},{c},+05:30")},
    "a zone under any header": {"x.csv": lines("time,BTC,Fuseau", lambda t, c: f"{clock(t, 9)},{c},GMT+9")},
    "a region under any header": {"x.csv": lines("time,BTC,Ort", lambda t, c: f"{clock(t, 9)},{c},Asia/Tokyo")},
    "an offset under any header": {"x.csv": lines("time,BTC,shift", lambda t, c: f"{clock(t, -3)},{c},-03:00")},
    "a zone in the header": {"x.csv": lines("Time (UTC-5),BTC", lambda t, c: f"{clock(t, -5)},{c}")},
    "a region in the header": {"x.csv": lines("Close time (Asia/Tokyo),BTC", lambda t, c: f"{clock(t, 10)},{c}")},
    "a zone in a title": {"x.csv": lines("All times are in GMT+8\ntime,BTC", lambda t, c: f"{clock(t, 8)},{c}")},
    "a zone beside offsets": {"x.csv": lines("time,BTC,tz", lambda t, c: f"{clock(t, -5)}-05:00,{c},EST")},
    "a zone beside epochs": {"x.csv": lines("time,BTC,tz", lambda t, c: f"{seconds(t)},{c},UTC-5")},
    "the day and the hour apart": {
        "x.csv": lines("Date,Time (UTC-3),BTC", lambda t, c: f"{clock(t, -3).replace(' ', ',')},{c}")
    },
    "local time beside UTC": {
        "x.csv": lines("Time (local),Time (UTC),BTC", lambda t, c: f"{clock(t, -5)},{clock(t, 0)},{c}")
    },
}


@pytest.mark.parametrize("shape", EXPORTS)
@pytest.mark.parametrize("coins", [("BTC",), ("BTCUSDT", "HIGH", "S")], ids=["one coin", "a venue's names"])
def test_each_export_gives_the_closes_known_by_then(shape, coins):
    history = read(write(EXPORTS[shape]), coins)
    assert_closes(history, BTC, *(np.full(len(BTC), np.nan) for _ in coins[1:]))


@pytest.mark.parametrize("shape", [shape for shape in EXPORTS if "ticker" not in shape and "older" not in shape])
def test_one_coins_file_is_not_anothers(shape):
    with pytest.raises(adlcli.InputError, match="none of the book's coins"):
        read(write(EXPORTS[shape]), ("ETH",))


@pytest.mark.parametrize(
    "name",
    [
        "ETH-USD.csv",
        "eth.csv",
        "xyzusdt_1h.csv",
        "XYZ.csv",
        "ETHBTC.csv",
        "BTC-EUR.csv",
        "Bitcoin Cash Historical Data.csv",
        "Bitcoin Diamond.csv",
        "Baby BTC.csv",
        "render.csv",
        "BTC vs ETH.csv",
        "SOL/prices.csv",
    ],
)
def test_a_file_that_is_named_for_something_else_is_refused(name):
    with pytest.raises(adlcli.InputError, match=r"none of the book's coins|Name the file"):
        read(write({name: plain(ETH)}), price=np.array([50_000.0]))


def test_a_key_in_the_file_outranks_its_name_and_a_folder_excuses_nothing():
    with pytest.raises(adlcli.InputError, match="it has XYZ"):
        read(write({"BTC.json": {"XYZ": arrays(lambda t, c: [t, c])}}))
    write({"bars/Baby Doge.csv": plain(ETH), "bars/BTC.csv": plain()})
    with pytest.raises(adlcli.InputError, match="another coin's"):
        read("bars", ("BTC", "DOGE"), price=np.array([50_000, 0.2]))


def test_a_file_without_a_name_serves_a_book_of_one_coin():
    assert_closes(read(write({"prices.csv": plain()}), price=np.array([50_000.0])), BTC)
    assert "may be another coin's" in read("prices.csv", price=np.array([2_000.0])).notes[0]
    with pytest.raises(adlcli.InputError, match="does not say whose"):
        read("prices.csv", ("BTC", "ETH"))
    with pytest.raises(adlcli.InputError, match="does not say whose"):
        read(["prices.csv", *write({"ETH-USD.csv": plain(ETH)})])


def test_files_folders_archives_sheets_and_frames_give_the_same():
    halves = plain().splitlines(keepends=True)
    files = write(
        {
            "bars/ETH-USD.csv": plain(ETH),
            "bars/BTC-USD 1.csv": "".join(halves[:60]),
            "bars/more/BTC-USD 2.csv": "".join([halves[0], *halves[50:]]),
            "bars/SOLUSD_60.csv": "1704067200,this file is not read\n",
        }
    )
    write(
        {"bars/README.txt": 'My "prices, daily', "bars/book.csv": "account,coin,size,price,time\na,BTC,1,2,2024-01-02"}
    )
    with zipfile.ZipFile("bars.zip", "w") as archive:
        for file in files:
            archive.write(file)
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    for coin, closes in (("ETH", ETH), ("BTC", BTC)):
        sheet = workbook.create_sheet(coin)
        for line in plain(closes).splitlines():
            sheet.append(line.split(","))
    workbook.save("BTC.xlsx")
    frames = [pl.DataFrame({"open_time": OPENS, coin: closes}) for coin, closes in (("BTC", BTC), ("ETH", ETH))]
    downloaded = pd.DataFrame({("Close", "BTC-USD"): BTC, ("Close", "ETH-USD"): ETH, ("Low", "ETH-USD"): 1.0}, OPENS)
    for source in (files[:3], files[2::-1], "bars", ["bars", files[0]], "bars.zip", "BTC.xlsx", frames, downloaded):
        assert_closes(read(source, ("BTC", "ETH")), BTC, ETH)
    notes = " ".join(read("bars", ("BTC", "ETH")).notes)
    assert all(part in notes for part in ("SOLUSD", "README.txt", "book.csv", "repeats 10 bars"))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"BTC-USD.csv": plain(), "BTCUSDT.csv": plain(BTC + 1)}, "BTCUSDT.csv has a second close for BTC"),
        ({"BTC-USD.csv": plain(), "1000BTCUSDT.csv": plain()}, "different units"),
        ({"x.csv": lines("Time (CST),BTC", lambda t, c: f"{clock(t, -6)},{c}")}, "local time"),
        ({"x.csv": lines("time_local,BTC", lambda t, c: f"{clock(t, -6)},{c}")}, "local time"),
        ({"x.csv": lines("time,BTC,utc_offset", lambda t, c: f"{clock(t, -4)},{c},-240")}, "local time"),
        ({"x.csv": lines("time,BTC,offset", lambda t, c: f"{clock(t, 2)},{c},120")}, "local time"),
        ({"x.csv": lines("time,BTC,timezone", lambda t, c: f"{clock(t, -5)},{c},EST")}, "local time"),
        ({"x.csv": lines("time,BTC,tz", lambda t, c: f"{clock(t, -5)},{c},Mars/Olympus")}, "local time"),
        ({"x.csv": lines("time,BTC,tz", lambda t, c: f"{clock(t, -5)},{c},{'-5' if t.hour else ''}")}, "needs a zone"),
        ({"BTCUSD.csv": lines("", lambda t, c: f"{seconds(t)},{c},0.3")}, "has no header"),
        ({"BTCUSD.csv": lines("", lambda t, c: f"{seconds(t)},2000,{c},1,150")}, "has no header"),
        ({"ETH-USD.csv": plain(ETH), "BTC-USD.csv": plain().replace("Close", "Worth")}, "BTC-USD.csv .* Worth"),
    ],
)
def test_what_cannot_be_settled_is_refused(files, message):
    with pytest.raises(adlcli.InputError, match=message):
        read(write(files), ("BTC", "ETH"))


def test_a_declared_column_keeps_its_zone_and_can_be_aimed_at_one_file():
    local = lines("When (UTC-5),Worth", lambda t, c: f"{clock(t, -4)},{c}")
    files = write({"BTC.csv": local, "ETH.csv": lines("Date,Close,Worth", lambda t, c: f"{t},{c},1", ETH)})
    columns = {"When (UTC-5)": "close_time", "BTC.csv:Worth": "close"}
    assert_closes(read(files, ("BTC", "ETH"), columns), BTC, ETH)


def test_the_hour_that_the_clocks_pass_twice_is_left_out():
    opens = [hour(24 * 304 + row) for row in range(len(BTC))]  # New York's clocks go back on 3 November 2024
    zone = ZoneInfo("America/New_York")
    write({"x.csv": lines("time,BTC,tz", lambda t, c: f"{t.astimezone(zone):%F %T},{c},{zone.key}", BTC, opens)})
    history = read_history("x.csv", ("BTC",), None, settings().tables)
    known = np.isfinite(history.closes[:, 0])
    assert (history.end, (~known).sum()) == (1000 * seconds(opens[-1]) + 3_600_000, 2)
    np.testing.assert_array_equal(history.closes[known, 0], BTC[known])


def test_a_few_daily_bars_after_hourly_ones_are_not_known_a_day_early():
    opens = [*(hour(row) for row in range(72)), hour(72), hour(96), hour(120)]
    write({"BTC.csv": lines("time,close", lambda t, c: f"{t},{c}", BTC[:75], opens)})
    history = read("BTC.csv")
    assert (history.end, history.closes[-1, 0]) == (1000 * seconds(hour(96)), BTC[72])


def test_daily_coins_among_hourly_ones_are_measured():
    bars = wide(130)
    book = adlcli.make_book({"account": ["a"] * 2, "coin": ["AAA", "BBB"], "size": [1, 1], "price": 100, "equity": 9})
    fit = adlcli.calibrate(
        book=book, history=[bars.select("close_time", "AAA"), bars[::24].select("close_time", "BBB")]
    )
    alone = adlcli.calibrate(book=book, history=bars[::24])
    assert fit.guessed_share == 0
    assert fit.coins["BBB"].volatility == pytest.approx(alone.coins["BBB"].volatility, rel=0.01)


def test_the_limits_hold(monkeypatch):
    write({f"bars/BTC-USD {number}.csv": plain() for number in range(3)})
    with zipfile.ZipFile("bars.zip", "w") as archive:
        for file in Path("bars").iterdir():
            archive.write(file)
    monkeypatch.setattr(limits, "SCENARIO_CELLS", 250)
    with pytest.raises(adlcli.InputError, match=r"number of bars.*limit"):
        read("bars")
    monkeypatch.setattr(sources, "MOST_FILES", 2)
    for source in ("bars", "bars.zip"):
        with pytest.raises(adlcli.InputError, match=r"number of files.*limit"):
            read(source)
    write({"deep.json": "[" * 5000 + "]" * 5000})
    with pytest.raises(adlcli.InputError, match="nested"):
        read("deep.json")


PIECES = [*',;\n"[]{}:-+ ', "", "\0", "T", "t", "close", "Ticker", "UTC+99", "tz", "1e99", "nan", "0", "-1", "٣", "é"]


def damaged(text, generator):
    for _ in range(generator.integers(1, 4)):
        start = int(generator.integers(min(len(text), generator.choice([30, 120, 10_000])) + 1))
        text = text[:start] + PIECES[generator.integers(len(PIECES))] + text[start + generator.choice([0, 1, 5, 40]) :]
    return text[: generator.integers(len(text) + 1)] if generator.random() < 0.15 else text


@pytest.mark.parametrize("shape", EXPORTS)
def test_a_damaged_export_is_read_or_refused(shape, rounds=6):
    generator = np.random.default_rng(len(shape))
    (name,) = write(EXPORTS[shape])
    whole = Path(name).read_text()
    for _ in range(rounds):
        Path(name).write_text(damaged(whole, generator))
        try:
            history = read(name)
        except adlcli.InputError as error:
            assert Path(name).name in str(error)
        else:
            assert history.end <= 1000 * seconds(hour(AT + 1))
            assert (history.closes[np.isfinite(history.closes)] > 0).all()
