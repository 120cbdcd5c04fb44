"""A file's redundant figures are its checksum: honest files pass it, and files that contradict themselves do not."""

import json
import os
import random
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import adlcli
from tests.readers.book.exports import BALANCES, POSITIONS
from tests.readers.book.test_exports import PLAIN, read_json
from tests.readers.book.test_fuzz import mutated
from tests.readers.book.test_meanings import held, read

SEEDS = range(int(os.environ.get("ADL_FUZZ", 60)) // 4)
KEEP_STATED = ["tables.raise_equity=false"]


def honest_export(seed, delay=0.0):
    """Simulate accounts of three cross positions. The table's marks are `delay` away from those of its figures."""
    chance, accounts = np.random.default_rng(seed), 12
    coin, holder = np.tile(np.arange(3), accounts), np.repeat(np.arange(accounts), 3)
    mark = (10 ** chance.uniform(-3, 5, 3))[coin]
    size = chance.choice([-1, 1], len(coin)) * chance.lognormal(8, 2, len(coin)) / mark
    entry = mark * np.exp(chance.normal(0, 1, len(coin)) * chance.choice([0.0005, 0.01, 0.2], len(coin)))
    value, rate = np.abs(size) * mark, 0.02
    gross = np.bincount(holder, value)[holder]
    equity = gross * chance.uniform(0.05, 0.6, accounts)[holder]
    liquidation = mark - (equity - rate * gross) / (size * (1 - rate * np.sign(size)))
    table = pl.DataFrame(
        {
            "account": holder.astype(str),
            "coin": np.array(["A", "B", "C"])[coin],
            "size": size,
            "price": mark * (1 + delay * chance.uniform(-1, 1, 3))[coin],
            "entry": entry,
            "equity": equity.round(2),
            "notional": value.round(2),
            "upl": (size * (mark - entry)).round(2),
            "liqPx": np.maximum(liquidation, 0),
            "initialMargin": (value / 10).round(2),
        }
    )
    digits = int(chance.integers(5, 9))
    return table.with_columns(
        pl.col("size", "price", "entry", "liqPx").round_sig_figs(digits), leverage=10, maxLeverage=25
    )


@pytest.mark.parametrize("delay", [0, 0.0005])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_honest_export_is_read_as_it_is(seed, delay):
    table = honest_export(seed, delay)
    book = adlcli.make_book(table)
    assert book.equity[book.holder].tolist() == table["equity"].to_list()
    assert not [note for note in book.notes if "Warning" in note]


@pytest.mark.parametrize("figure", ["notional", "upl", "initialMargin"])
@pytest.mark.parametrize("contract", [0.001, 0.1, 10])
@pytest.mark.parametrize("seed", SEEDS[:4])
def test_any_one_figure_gives_contracts_away(seed, contract, figure):
    table = honest_export(seed).select("account", "coin", "size", "price", "entry", "equity", "leverage", figure)
    in_contracts = pl.when(coin="B").then(pl.col("size") / contract).otherwise("size").alias("size")
    with pytest.raises(adlcli.InputError, match=f"column '{figure}'.*contract_size"):
        adlcli.make_book(table.with_columns(in_contracts))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_profit_gives_one_wrong_side_away(seed):
    table = honest_export(seed).drop("liqPx")
    row = table["upl"].abs().arg_max()
    flipped = table.with_columns(table["size"].clone().scatter(row, -table["size"][row]))
    with pytest.raises(adlcli.InputError, match=f"row {row + 1}, column 'upl'.*opposite side"):
        adlcli.make_book(flipped)


@pytest.mark.parametrize("seed", SEEDS)
def test_equity_held_elsewhere_is_restored(seed):
    table = honest_export(seed)
    account = table.filter(pl.col("size") < 0)["account"][0]
    understated = pl.when(account=pl.lit(account)).then(pl.col("equity") / 20).otherwise("equity").alias("equity")
    book = adlcli.make_book(table.with_columns(understated))
    assert book.equity[book.holder] == pytest.approx(table["equity"].to_numpy(), rel=1e-3)
    assert any(note.startswith("Raised the equity of 1 account") for note in book.notes)


def test_the_stated_equity_can_be_kept():
    assert held(read(f"{PLAIN},liq / a,S,-4,150,100,400")) == [("a", -4, 1000)]
    for config in (adlcli.load_config(overrides=KEEP_STATED), "paper"):
        book = adlcli.read_book("book.csv", config)
        assert book.equity.tolist() == [100]
        assert "prove $1,000.00 of equity, but the stated $100.00 is kept" in book.notes[0]


def test_a_real_accounts_liquidation_prices_give_the_exchanges_own_value(shared):
    state = json.loads((shared / "data/replies/clearinghouseState-whale.json").read_text())
    true = float(state["marginSummary"]["accountValue"])
    assert read_json(state).equity.tolist() == [true]
    state["marginSummary"]["accountValue"] = true / 20
    assert read_json(state).equity == pytest.approx([true], rel=1e-6)


def test_each_liquidation_price_of_a_real_unified_account_proves_the_same_equity(shared):
    text = (shared / "data/replies/clearinghouseState-small.json").read_text()
    proven = []
    for kept in range(3):
        state = json.loads(text)
        for other in {0, 1, 2} - {kept}:
            state["assetPositions"][other]["position"]["liquidationPx"] = None
        proven.append(read_json(state).equity[0])
    assert proven == pytest.approx([proven[0]] * 3, rel=1e-6)
    assert proven[0] > 2 * float(state["marginSummary"]["accountValue"])


@pytest.mark.parametrize(
    "text",
    [
        f"{PLAIN},liq / a,S,-4,150,100,99999999",
        f"{PLAIN},liqPx / a,S,4,150,100,0.01",
        f"{PLAIN},liq / a,S,4,150,100,12.5",
        f"{PLAIN},liq / a,S,4,150,100,--",
        f"{PLAIN},side,liqPx / a,S,40,150,100,long,60 / a,S,39,150,100,short,60",
        f"{PLAIN},liq / a,SUSDT,-40,150,100,240 / a,SUSDT_261225,39,150,100,240",
    ],
)
def test_what_proves_nothing_raises_nothing(text):
    assert read(text).equity.tolist() == [100]


ISOLATED = "account,coin,size,price,entry,isolatedMargin"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PLAIN},notional / a,S,-4,150,900,660", "'660' is not the size times the price: a short of 4 at 150.*600"),
        (f"{PLAIN},side,notional / a,S,4,150,900,long,-600", "negative, as for a short"),
        (f"{PLAIN},avgOpenPx,upl / a,S,30,2000.0,900,2001.0,-0.3", "entered at 2,001, has made -30.00"),
        (f"{PLAIN},entry,upl / a,S,30,2000.0,900,2001.0,-15", "far from the size times the move"),
        (f"{PLAIN},entry,upl / a,S,20,100.2,900,100,0.004", "an inverse contract cannot be read"),
        (f"{PLAIN},entry,upl / a,S,-4,150,900,149.5,2", "opposite side"),
        (f"{PLAIN},liqPx / a,S,-4,150,900,60", "fits a long in row 2"),
        (f"{PLAIN},side,liq / a,S,40,150,300,long,156", "fits a short in row 2"),
        (f"{PLAIN},liq / a,S,-4000,150,900,370", "no other figure confirms that size"),
        (f"{PLAIN},liq" + "".join(f" / {name},S,-40,150,900,370" for name in "abcd"), "no other figure confirms"),
        (f"{PLAIN},mgnMode,liq / a,S,-4,150,900,cross,370 / a,T,-9,2,900,cross,99001.5", "another of the account's"),
        (f"{PLAIN},mgnMode,margin / a,S,-4,150,900,isolated,", "its own margin"),
        (f"{ISOLATED},liq / a,S,-4,150,150,60,370", "has lost 880.00, which does not fit the 60.00"),
        (f"{ISOLATED},liq / a,S,-4,150,150,6000,160", "has lost 40.00, which does not fit the 6,000.00"),
        (f"{ISOLATED},isolatedWallet / a,S,-4,150,160,300,60", "do not add up to the equity, 300.00"),
        (f"{ISOLATED},leverage / a,S,40,150,140,3.8,10", "margin may be in coins"),
        (f"{PLAIN},mgnMode,isolatedMargin / a,S,-4,150,900,isolated,", "its own margin"),
        ("account,coin,size,price,accountValue,mgnMode / a,S,-4,150,900,isolated", "its own margin"),
    ],
)
def test_a_contradiction_stops_the_run_and_names_the_figures(text, cause):
    with pytest.raises(adlcli.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{PLAIN} / a,S,-4,150,900", "Nothing could be checked: book.csv has no value"),
        ("account,coin,size,notional,equity / a,S,-4,600,900", "Nothing could be checked"),
        (f"{PLAIN},notional / a,S,-4,150,900,600 / b,S,-1,150,90,", "size of 1 of 2 positions.*could not be checked"),
        (f"{PLAIN},notional / a,S,-0.004,67000,900,295", "size of 1 of 1 position"),
        (f"{PLAIN},positionValue / a,S,-4,150,900,720", "Nothing could be checked"),
        (f"{PLAIN},entry,upl / a,S,-8,1780.7,9000,1781.8,2.4", "misses the profit of 1 position by up to 0.0"),
        (f"{PLAIN},liqPx / a,S,-4,150,5,149", "the mark has passed the liquidation price of 1 position"),
        (f"{PLAIN},liq / a,S,-4,150,9000,160", "would be liquidated with most of the equity left"),
        (f"{PLAIN},health_factor,multisig,risk_scale / a,S,-4,150,900,2.5,0,4", "ignored the columns health_factor"),
        (f"{PLAIN},leverage,initial_margin / a,S,-4,150,900,10,10%", "Nothing could be checked"),
        (f"{PLAIN},leverage,margin_used / a,S,-4,150,900,10,61 / a,T,1,10,900,10,61", "size of 1 of 2 positions"),
        (f"{PLAIN},avgCost,floating_pnl / a,S,-4,150,900,0,--", "ignored the columns avgCost, floating_pnl"),
        (f"{PLAIN},notional,scale / a,S,-4,150,900,600,8", "ignored the column scale"),
    ],
)
def test_what_is_no_contradiction_is_read_and_said(text, note):
    book = read(text)
    assert book.equity[0] == float(text.split(" / ")[1].split(",")[4])
    assert pl.Series(book.notes).str.contains(note).any()


def test_an_isolated_position_does_not_get_its_accounts_equity():
    position = {"coin": "S", "size": -4, "price": 150, "marginMode": "isolated"}
    with pytest.raises(adlcli.InputError, match="its own margin"):
        read_json({"user": "a", "equity": 900, "positions": [position]})
    with pytest.raises(adlcli.InputError, match="marginMode=ignore"):
        adlcli.make_book(position | {"account": ["a"]}, {"account": ["a"], "equity": [900]})
    assert adlcli.make_book(position | {"account": ["a:S"]}, {"account": ["a:S"], "equity": [70]}).equity == [70]


@pytest.mark.parametrize("balance", ["", "0"])
def test_bybits_unified_account_has_the_margin_in_another_field(balance):
    classic = POSITIONS["bybit"][1]
    unified = classic | {"symbol": "WETHUSDT", "positionBalance": balance, "positionIM": "4900"}
    assert read_json({"equity": 40_000, "list": [classic, unified]}).equity.tolist() == [6000, 5900]


CCXT = {"symbol": "S/USDT:USDT", "side": "short", "contracts": 40, "contractSize": 1, "entryPrice": 160, "leverage": 8}
CCXT |= {"markPrice": 170, "unrealizedPnl": -400, "marginMode": "isolated", "info": {}}


@pytest.mark.parametrize(
    "fields",
    [
        {"collateral": 800, "info": {"posBalance": "800"}},
        {"collateral": 400, "info": {"posBalance": "400"}},
        {"collateral": 800, "leverage": 20, "liquidationPrice": 179, "info": {"posBalance": "800"}},
        {"collateral": 400, "leverage": 20, "liquidationPrice": 179, "info": {"posBalance": "400"}},
        {"collateral": 800, "leverage": 20, "info": {"positionMarginRv": "800"}},
        {"collateral": 400, "leverage": 20, "initialMargin": 800, "info": {"margin": "400"}},
        {"collateral": 400, "leverage": 20, "info": {"isolatedMargin": "400", "isolatedWallet": "800"}},
        {"collateral": 400, "info": {"side": "SELL", "stopOrder": {"side": "BUY"}}},
    ],
)
def test_the_figures_decide_whether_ccxts_collateral_holds_the_profit(fields):
    assert read_json([CCXT | fields]).equity.tolist() == [400]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"leverage": 20, "info": {"posBalance": "800"}}, "may or may not hold the profit"),
        ({"info": {"holdSide": "long"}}, "holdSide long"),
        ({"info": {"position": {"szi": "40"}}}, "szi 40"),
        ({"info": {"instType": "MARGIN"}}, "no linear future"),
        ({"info": {"closeTotalPos": "40"}}, "closed positions"),
        ({"markPrice": None, "unrealizedPnl": None, "notional": 6800, "realizedPnl": -400}, "closed positions"),
        ({"collateral": None}, "its own margin"),
    ],
)
def test_what_ccxt_passes_on_wrongly_is_refused(fields, cause):
    with pytest.raises(adlcli.InputError, match=cause):
        read_json({"equity": 9000, "positions": [CCXT | {"collateral": 800} | fields]})


def binance_account(total, **mode):
    assets = [{"asset": "USDT", "marginBalance": "700"}, {"asset": "USDC", "marginBalance": "9000"}]
    positions = [
        {"symbol": symbol, "positionAmt": "-2", "notional": "-300", "isolatedWallet": "0"}
        for symbol in ("SUSDT", "SUSDC", "TUSDT_261225")
    ]
    return {"totalMarginBalance": total, "assets": assets, "positions": positions, **mode}


@pytest.mark.parametrize("mode", [{}, {"multiAssetsMargin": False}])
def test_each_currency_margins_its_own_positions_in_single_asset_mode(mode):
    book = read_json(binance_account("700", **mode))
    assert held(book) == [("desk:USDT", -2, 700), ("desk:USDT", -2, 700), ("desk:USDC", -2, 9000)]
    assert book.users.to_list() == ["desk", "desk"]
    book = read_json(binance_account("9699", **dict.fromkeys(mode, True)))
    assert (book.equity.tolist(), "USDC, USDT are taken to share" in " ".join(book.notes)) == ([9699], True)


@pytest.mark.parametrize(("adjusted", "cross_equity"), [("", 3000), ("39000", 34_000)])
def test_okxs_other_coins_back_nothing_in_futures_mode(adjusted, cross_equity):
    details = [{"ccy": "BTC", "eq": "0.5"}, {"ccy": "USDT", "eq": "9000"}]
    balance = {"data": [{"totalEq": "40000", "adjEq": adjusted, "details": details}]}
    assert read_json({"positions": POSITIONS["okx"], "balance": balance}).equity.tolist() == [cross_equity, 6000]


@pytest.mark.parametrize(
    ("info", "equity"), [(BALANCES["bybit"], 40_000), (binance_account("700", multiAssetsMargin=False), 9000)]
)
def test_ccxts_balance_gives_the_venues_own_equity_and_not_its_total(info, equity):
    Path("book").mkdir()
    Path("book/positions.json").write_text(json.dumps([CCXT | {"symbol": "S/USDC:USDC", "marginMode": "cross"}]))
    Path("book/accounts.json").write_text(json.dumps({"info": info, "USDC": {"total": 5}, "total": {"USDC": 5}}))
    assert adlcli.read_book("book").equity.tolist() == [equity]


def test_a_venue_is_not_named_by_fields_that_others_borrowed():
    position = {"symbol": "S-USDT", "positionSide": "SHORT", "positionAmt": "4", "markPrice": "150"}
    book = read_json({"equity": 900, "data": [position]})
    assert (held(book), "Binance" in " ".join(book.notes)) == ([("desk", -4, 900)], False)
    with pytest.raises(adlcli.InputError, match="inverse"):
        read_json({"equity": 900, "data": [position | {"symbol": "S-USD"}]})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "content",
    [
        honest_export(0).head(6).write_csv(),
        json.dumps([CCXT | {"collateral": 800, "liquidationPrice": 179, "info": {"position": {"szi": "-40"}}}]),
        json.dumps(binance_account("700")),
        json.dumps({"equity": 9000, "body": json.dumps({"columns": list(CCXT), "data": [list(CCXT.values())]})}),
    ],
    ids=["table", "ccxt", "wallets", "frame in a string"],
)
def test_damaged_figures(content):
    refused = 0
    for seed in range(4 * len(SEEDS)):
        Path("book").write_bytes(mutated(content.encode(), random.Random(seed)))
        try:
            book = adlcli.read_book("book")
            assert np.isfinite([*book.size, *book.equity, *book.price]).all(), seed
            assert "nan" not in " ".join(book.notes).split(), seed
        except adlcli.AdlError:
            refused += 1
    assert refused


@pytest.mark.parametrize("raw", [{"marginType": "ISOLATED"}, {"tradeMode": 1}, {"isolated": True}])
def test_a_mode_that_only_the_raw_reply_gives_keeps_a_position_isolated(raw):
    Path("desk").mkdir()
    Path("desk/accounts.csv").write_text("account,equity\ndesk,90000\n")
    prices = {"entryPrice": 150, "markPrice": 160, "unrealizedPnl": -100, "collateral": 200, "initialMargin": 300}
    position = {"symbol": "SOL/USDT:USDT", "side": "short", "contracts": 10, "contractSize": 1, "leverage": 5}
    Path("desk/positions.json").write_text(json.dumps([position | prices | {"marginMode": None, "info": raw}]))
    assert adlcli.read_book("desk").equity.tolist() == [200]


@pytest.mark.parametrize("symbol", ["SOL/ETH:ETH", "SOLBTC", "XRP-EUR", "BTC/JPY:JPY"])
def test_a_pair_in_another_currency_is_not_read_as_dollars(symbol):
    with pytest.raises(adlcli.InputError, match=r"is priced in (ETH|BTC|EUR|JPY)"):
        read(f"account,coin,size,price,equity / a,ADAUSDT,5,2,90 / a,{symbol},5,0.05,90")


def test_coins_that_end_like_a_currency_and_a_book_all_in_euros_are_read():
    assert len(read("account,coin,size,price,equity / a,WBTC,1,9,90 / a,STETH,1,9,90 / a,ETH,1,9,90").coins) == 3
    assert "read each $ as EUR" in " ".join(read("account,coin,size,price,equity / a,SOL/EUR,5,2,90").notes)


def test_a_plainly_named_profit_shows_contracts():
    columns = "account,coin,qty,entry_price,mark_price,equity,pnl"
    with pytest.raises(adlcli.InputError, match="contract_size"):
        read(f"{columns} / a,SOL,700,150,152,5000,14")
    assert held(read(f"{columns} / a,SOL,700,150,152,5000,1371.5")) == [("a", 700, 5000)]


def test_an_accounts_whole_profit_on_each_row_is_no_contradiction():
    columns = "account,coin,size,entry_price,price,equity,unrealized_pnl"
    assert len(read(f"{columns} / a,SOL,10,100,150,900,300 / a,ADA,-400,1,1.5,900,300").size) == 2
    with pytest.raises(adlcli.InputError, match="unrealized_pnl"):
        read(f"{columns} / a,SOL,10,100,150,900,4000 / a,ADA,-400,1,1.5,900,4000")


@pytest.mark.parametrize(("equity", "is_doubted"), [("700", True), ("9500", False)])
def test_a_levered_long_that_nothing_liquidates_is_warned_of(equity, is_doubted):
    position = {"coin": "SOL", "szi": "60", "entryPx": "150", "positionValue": "9000", "unrealizedPnl": "0"}
    position |= {"leverage": {"type": "cross", "value": 20}, "liquidationPx": None, "marginUsed": "450"}
    summary = {"accountValue": equity}
    state = {"marginSummary": summary, "crossMarginSummary": summary, "assetPositions": [{"position": position}]}
    book = read_json(state)
    assert book.equity.tolist() == [float(equity)]
    assert ("may hold more equity" in " ".join(book.notes)) == is_doubted


@pytest.mark.parametrize(("price", "equity"), [("0.317", 8980.98), ("0.01", 700)])
def test_a_liquidation_price_near_zero_is_a_proof_unless_it_is_one_tick(price, equity):
    book = read(f"account,coin,size,price,equity,notional,liquidation_price / a,SOL,60,150,700,9000,{price}")
    assert book.equity.tolist() == pytest.approx([equity])
