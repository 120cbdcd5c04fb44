"""A simulated event laid out as each source documents its own files and replies."""

import hashlib
import io
import json
import tarfile
import zipfile
from collections import defaultdict
from datetime import UTC, datetime

import polars as pl
import pyarrow

ARCHIVE = "clearinghouse_snapshot_20251010.tar.xz"
CONTEXTS = "asset_ctxs_20251010.csv.lz4"
KLINE_HEADER = "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,x,ignore\n"


def only(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def events(folder, kind):
    for path in sorted(folder.glob(f"*_{kind}.json")):
        for line in path.read_text().splitlines():
            yield from json.loads(line)["events"]


def lz4_frame(content):
    return pyarrow.compress(content, "lz4", asbytes=True)


def packed(members, mode="w:xz"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def in_parts(name, content):
    size = len(content) // 3 + 1
    return {f"{name}.part-a{letter}": content[n * size : (n + 1) * size] for n, letter in enumerate("abc")}


def blob_id(content):
    return hashlib.sha1(f"blob {len(content)}\0".encode() + content).hexdigest()


def mirror_files(folder):
    paths = sorted([*folder.glob("2?_*.json"), *folder.glob("*_1760*.json")], reverse=True)
    members = {f"snapshot/{path.name}": path.read_bytes() for path in paths}
    members["snapshot/spot_balances__758750000_1760126694218.json"] = b'[{"user": "0x1", "balances": []}]'
    return in_parts(ARCHIVE, packed(members)) | {CONTEXTS: (folder / CONTEXTS).read_bytes()}


def snapshot_positions(folder):
    markets = json.loads(only(folder, "perp_positions_by_market_*").read_text())
    rows = [
        held | {"market": market["market_name"].split(":")[1]} for market in markets for held in market["positions"]
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def s3_objects(folder):
    """By bucket and key."""
    values = only(folder, "account_value_snapshot_*")
    name = "date=2025-10-10/" + values.stem.removeprefix("account_value_snapshot_") + ".parquet"
    positions = snapshot_positions(folder).rename({"notional_size": "notional"})
    kind = pl.when("is_cross").then(pl.lit("cross")).otherwise(pl.lit("isolated"))
    positions = positions.with_columns(leverage_type=kind, account_mode=pl.lit("default")).drop("is_cross")
    accounts = pl.read_json(values).with_columns(dex=pl.lit("hyperliquid"), collateral_token=pl.lit("USDC"))
    accounts = pl.concat([accounts, accounts.head(3).with_columns(dex=pl.lit("xyz"))])
    objects = {
        ("hydromancer-reservoir", f"by_dex/hyperliquid/snapshots/perp/{name}"): parquet(positions),
        ("hydromancer-reservoir", f"global/snapshots/account_values/{name}"): parquet(accounts),
        ("hyperliquid-archive", "asset_ctxs/20251010.csv.lz4"): (folder / CONTEXTS).read_bytes(),
    }
    for kind, prefix in (("fills", "node_fills_by_block"), ("misc", "misc_events_by_block")):
        for hour in (20, 21):
            content = lz4_frame((folder / f"{hour}_{kind}.json").read_bytes())
            objects["hl-mainnet-node-data", f"{prefix}/hourly/20251010/{hour}.lz4"] = content
    return objects


def binance_files(folder, scale=None):
    """Monthly files. `scale` multiplies a coin's prices, or with None leaves the coin out."""
    months = defaultdict(list)
    for bar in json.loads((folder / "candles.json").read_text()):
        if factor := (scale or {}).get(bar["s"], 1):
            symbol, close = bar["s"].replace("k", "1000") + "USDT", float(bar["c"]) * factor
            month = f"{datetime.fromtimestamp(bar['t'] / 1000, UTC):%Y-%m}"
            months[symbol, month].append(f"{bar['t']},1,1,1,{close},0,{bar['T']},0,0,0,0,0\n")
    files = {}
    for (symbol, month), rows in months.items():
        name = f"{symbol}-1h-{month}"
        path = f"data/futures/um/monthly/klines/{symbol}/1h/{name}.zip"
        files[path] = zipped({f"{name}.csv": KLINE_HEADER * month.endswith("10") + "".join(rows)})
        files[f"{path}.CHECKSUM"] = f"{hashlib.sha256(files[path]).hexdigest()}  {name}.zip\n".encode()
    return files


class Api:
    """The REST API over a simulated event, with pages small enough to end inside a millisecond."""

    def __init__(self, folder, page=200):
        self.page, self.newest_first, self.without_candles = page, False, set()
        self.meta = json.loads((folder / "meta.json").read_text())
        self.bars = json.loads((folder / "candles.json").read_text())
        self.rows = defaultdict(list)
        for user, fill in events(folder, "fills"):
            if fill.get("twapId"):
                self.rows["userTwapSliceFillsByTime", user].append({"fill": fill, "twapId": fill["twapId"]})
            else:
                self.rows["userFillsByTime", user].append(fill)
        for event in events(folder, "misc"):
            moment = datetime.fromisoformat(event["time"][:23]).replace(tzinfo=UTC)
            entry = {"time": round(moment.timestamp() * 1000), "hash": event["hash"]}
            for paid in event["inner"].get("Funding", {}).get("deltas", []):
                delta = {"type": "funding", "coin": paid["coin"], "usdc": paid["funding_amount"], "nSamples": None}
                self.rows["userFunding", paid["user"]].append(entry | {"delta": delta})
            for user in (update := event["inner"].get("LedgerUpdate", {})).get("users", []):
                self.rows["userNonFundingLedgerUpdates", user].append(entry | {"delta": update["delta"]})
        self.users = sorted({user for _, user in self.rows} | set(snapshot_positions(folder)["user"]))
        self.states, self.modes, self.spot_balances = {}, {}, {}

    def __call__(self, request):
        asked = json.loads(request.body)
        if asked["type"] == "candleSnapshot" and asked["req"]["coin"] in self.without_candles:
            return 500, {}, b"null"
        return 200, {"Content-Type": "application/json"}, json.dumps(self.reply(asked)).encode()

    def reply(self, asked):
        match asked["type"]:
            case "meta":
                return self.meta
            case "clearinghouseState":
                empty = {"marginSummary": {"accountValue": "0.0"}, "assetPositions": [], "time": self.bars[-1]["T"]}
                return self.states.get(asked["user"], empty)
            case "userAbstraction":
                return self.modes.get(asked["user"], "default")
            case "spotClearinghouseState":
                return {"balances": self.spot_balances.get(asked["user"], [])}
            case "candleSnapshot":
                wanted, length = asked["req"], int(asked["req"]["interval"][:-1]) * 3_600_000
                return [
                    bar | {"t": bar["T"] + 1 - length, "i": wanted["interval"]}
                    for bar in self.bars
                    if bar["s"] == wanted["coin"] and (bar["T"] + 1) % length == 0
                    if wanted["startTime"] <= bar["t"] <= wanted["endTime"]
                ]
        rows = self.rows[asked["type"], asked["user"]]
        rows = [row for row in rows if asked["startTime"] <= row.get("fill", row)["time"] <= asked["endTime"]]
        return (rows[::-1] if self.newest_first else rows)[: self.page]
