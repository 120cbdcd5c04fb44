"""Import and reconstruct at the real event's size, on simulated files."""

import json
import sys
import tempfile
from pathlib import Path

import polars as pl

from adlcli.readers.event.schema import SCHEMAS
from benchmarks.measure import heading, in_new_process, row

SIZE = ("--accounts", "440000", "--fills", "6000000", "--waves", "100", "--coins", "180")


def plain_import(folder: Path, out: Path) -> None:
    """The baseline: the fills table by a json.loads loop, in batches, which is quicker than one long list."""
    frames, rows = [], []
    for path in sorted(folder.glob("*_fills.json")):
        with path.open("rb") as lines:
            for line in lines:
                block = json.loads(line)
                for user, fill in block["events"]:
                    coin = fill["coin"]
                    if coin[0] in "@#" or "/" in coin or ":" in coin:
                        continue
                    forced = fill.get("liquidation")
                    rows.append(
                        (
                            fill["time"],
                            user,
                            coin,
                            float(fill["px"]),
                            float(fill["sz"]) * (1 if fill["side"] == "B" else -1),
                            float(fill["startPosition"]),
                            float(fill["fee"]),
                            fill["dir"],
                            block["block_number"],
                            fill["tid"],
                            forced and forced["liquidatedUser"],
                            forced and float(forced["markPx"]),
                            forced and forced["method"],
                        )
                    )
                if len(rows) > 3_000:
                    frames.append(pl.DataFrame(rows, SCHEMAS["fills"], orient="row"))
                    rows = []
    pl.concat([*frames, pl.DataFrame(rows, SCHEMAS["fills"], orient="row")]).write_parquet(out, compression_level=1)


def run() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        raw, data, baseline = (Path(scratch, name) for name in ("raw", "data", "baseline.parquet"))
        in_new_process("-m", "adlcli", "simulate", "--out", str(raw), *SIZE)
        tape = Path(scratch, "tape")
        tape.mkdir()
        for path in raw.glob("*_fills.json"):
            (tape / path.name).hardlink_to(path)
        fetch = ("-m", "adlcli", "fetch", "--date", "2025-10-10", "--json", "--from")
        plain = in_new_process("-m", "benchmarks.event", str(raw), str(baseline))
        fills = in_new_process(*fetch, str(tape), "--data-dir", str(Path(scratch, "fills-only")))
        whole = in_new_process(*fetch, str(raw), "--data-dir", str(data))
        if not pl.read_parquet(baseline).equals(pl.read_parquet(data / "2025-10-10" / "inputs" / "fills.parquet")):
            raise RuntimeError("The baseline built another table than the import did.")
        rebuild = ("-m", "adlcli", "reconstruct", "--data-dir", str(data), "--json", "--wave")
        in_new_process(*rebuild, "tau1", "--set", "reconstruct.stale_after_seconds=1")  # compiles; its book goes stale
        rebuilt = in_new_process(*rebuild, "all")
        gigabytes = sum(path.stat().st_size for path in raw.glob("*.json")) / 1e9
    tables, waves = json.loads(whole.output)["tables"], json.loads(rebuilt.output)["waves"]
    size = (
        f"{tables['snapshot_accounts']:,} accounts, {tables['snapshot_positions']:,} positions, "
        f"{tables['fills']:,} fills"
    )
    heading(
        f"A simulated event: {size}, {gigabytes:.1f} GB of JSON, {len(waves)} waves",
        "Step",
        "Time",
        "Peak",
        "Ratio",
        "Target",
        "",
    )
    row("json.loads loop, the fills", f"{plain.seconds:.1f} s", f"{plain.peak_gb:.2f} GB", "", "", "")
    steps = (
        ("fetch --from, the fills", fills, plain.seconds / fills.seconds, "times as fast as the loop", 2),
        ("fetch --from, every file", whole, None, "", 0),
        ("reconstruct --wave all", rebuilt, whole.seconds / rebuilt.seconds, "times as fast as that import", 1),
    )
    for name, step, ratio, against, target in steps:
        compared = ("", "3 GB") if ratio is None else (f"{ratio:.2f} {against}", f"{target}; 3 GB")
        row(
            name,
            f"{step.seconds:.1f} s",
            f"{step.peak_gb:.2f} GB",
            *compared,
            met=(ratio or 0) >= target and step.peak_gb < 3,
        )


if __name__ == "__main__":
    plain_import(*map(Path, sys.argv[1:]))
