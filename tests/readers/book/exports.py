"""One invented account as each venue reports it.

It is short 2 BTC cross (entry 61,000, mark 60,000) and long 10 ETH isolated (entry 2,900, mark 3,000, margin 5,000).
Its whole equity is 40,000: 6,000 in the ETH position and 34,000 behind the BTC one.
"""

import csv
import io


def records(fields, *rows):
    return [dict(zip(fields.split(), row.split(","), strict=True)) for row in rows]


POSITIONS = {
    "binance": records(
        "symbol positionAmt entryPrice markPrice unRealizedProfit liquidationPrice leverage marginType isolatedMargin "
        "isAutoAddMargin positionSide notional isolatedWallet updateTime",
        "BTCUSDT,-2.000,61000.0,60000.00,2000.0,76000,10,cross,0.00,false,BOTH,-120000,0,1760000000000",
        "ETHUSDT,10.000,2900.0,3000.00,1000.0,2400,6,isolated,6000.00,false,LONG,30000,5000,1760000000000",
        "XRPUSDT,0.0,0.0,0.00,0.0,0,20,cross,0.00,false,BOTH,0,0,0",
    ),
    "binance-v3": records(
        "symbol positionSide positionAmt unrealizedProfit isolatedMargin notional isolatedWallet marginAsset",
        "BTCUSDT,SHORT,-2,2000.0,0,-120000,0,USDT",
        "ETHUSDT,BOTH,10,1000.0,6000,30000,5000,USDT",
    ),
    "bybit": records(
        "positionIdx symbol side size avgPrice positionValue tradeMode autoAddMargin positionStatus leverage markPrice "
        "positionIM positionBalance tpslMode unrealisedPnl isReduceOnly",
        "0,BTCUSDT,Sell,2,61000,122000,0,0,Normal,10,60000,12200,0,Full,2000,false",
        "1,ETHUSDT,Buy,10,2900,29000,1,0,Normal,6,3000,4833.3,5000,Full,1000,false",
        "2,ETHUSDT,,0,0,,1,0,Normal,6,3000,,0,Full,,false",
    ),
    "okx": records(
        "instType instId mgnMode posSide pos avgPx markPx upl margin imr notionalUsd ccy posCcy tradeId fee lever",
        "SWAP,BTC-USDT-SWAP,cross,net,-200,61000,60000,2000,,12000,120036.1,USDT,,771,-6.1,10",
        "SWAP,ETH-USDT-SWAP,isolated,long,100,2900,3000,1000,5000,,30009.2,USDT,,772,-1.4,6",
    ),
    "bitget": records(
        "marginCoin symbol holdSide marginSize available locked total leverage openPriceAvg marginMode posMode "
        "unrealizedPL markPrice keepMarginRate totalFee assetMode",
        "USDT,BTCUSDT,short,12200,1.5,0.5,2,10,61000,crossed,hedge_mode,2000,60000,0.004,,single",
        "USDT,ETHUSDT,long,5000,10,0,10,6,2900,isolated,hedge_mode,1000,3000,0.01,,single",
    ),
    "ccxt": records(
        "symbol side contracts contractSize entryPrice markPrice notional collateral initialMargin unrealizedPnl "
        "marginMode hedged",
        "BTC/USDT:USDT,short,200,0.01,61000,60000,120000,14200,12200,2000,cross,false",
        "ETH/USDT:USDT,long,100,0.1,2900,3000,30000,6000,5000,1000,isolated,false",
    ),
}
BALANCES = {
    "binance": {"totalWalletBalance": "37000", "totalMarginBalance": "40000", "assets": [{"marginBalance": "40000"}]},
    "bybit": {"retCode": 0, "retMsg": "OK", "result": {"list": [{"totalEquity": "40000", "coin": [{"equity": "1"}]}]}},
    "okx": {"code": "0", "msg": "", "data": [{"totalEq": "40000", "isoEq": "6000", "details": [{"eq": "1"}]}]},
    "bitget": {"code": "00000", "msg": "success", "data": [{"marginCoin": "USDT", "usdtEquity": "40000"}]},
}


def reply(venue):
    rows = POSITIONS[venue]
    envelopes = {
        "bybit": {"retCode": 0, "retMsg": "OK", "result": {"category": "linear", "list": rows}, "time": 1760000000000},
        "okx": {"code": "0", "msg": "", "data": rows},
        "bitget": {"code": "00000", "msg": "success", "requestTime": 1760000000000, "data": rows},
        "ccxt": [{"info": {"symbol": "X", "positionAmt": "7"}, **row} for row in rows],
    }
    return envelopes.get(venue, rows)


def as_csv(venue, **more):
    rows = [row | more for row in POSITIONS[venue]]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
