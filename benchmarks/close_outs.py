"""The release's books and this version's, each against the simulated exchange's own."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

import adlcli
from benchmarks.measure import CHECKOUT, heading, in_new_process, row, scratch
from benchmarks.release import RELEASE, unpack_release

DATE, WAVES = "2025-10-10", ("tau1", "tau2", "tau3", "tau8")  # the simulator keeps its books of these


@dataclass(frozen=True)
class Faults:
    victims_kept: int  # accounts being closed out that are in the book
    victims_notional: float
    wrong_accounts: int  # the others that are missing, spurious, or off by more than a cent
    largest_error: float


def faults(raw: Path, wave: Path) -> Faults:
    """Of the stored book in the folder `wave`, which was rebuilt from the simulated files in `raw`."""
    accounts, positions, markets = (
        pl.read_parquet(wave / f"{name}.parquet") for name in ("accounts", "positions", "markets")
    )
    victims = pl.read_parquet(raw / "own-books" / f"closed-out-{wave.name}.parquet")
    kept = positions.join(victims, "account", how="semi").join(markets, "coin")

    own = pl.read_parquet(raw / "own-books" / f"{wave.name}.parquet").join(markets, "coin")
    profit = (pl.col("size") * (pl.col("price") - pl.col("entry_price"))).sum()
    truth = own.group_by("account").agg(true=pl.col("collateral").first() + profit).filter(pl.col("true") > 0)
    both = accounts.join(victims, "account", how="anti").join(truth, "account", how="full")
    error = (both["equity"].fill_null(0) - both["true"].fill_null(0)).abs()
    return Faults(
        victims_kept=kept["account"].n_unique(),
        victims_notional=float((kept["size"] * kept["price"]).abs().sum()),
        wrong_accounts=int((error > 0.01).sum()),
        largest_error=float(error.to_numpy().max()),
    )


def rebuilt_by(source: Path, raw: Path, data: Path) -> Path:
    """The folder of the waves that the package in `source` rebuilds."""
    for stage in (("fetch", "--date", DATE, "--from", str(raw)), ("reconstruct", "--wave", "all")):
        in_new_process("-m", "adlcli", *stage, "--data-dir", str(data), source=source)
    return data / DATE / "waves"


def run() -> None:
    release = unpack_release()
    if release is None:
        return
    raw = adlcli.simulate(scratch() / "close-outs", accounts=5000, coins=30, waves=8, seed=1).folder
    heading(
        "Rebuilt books against the simulator's own, 5,000 accounts",
        *("Version", "Wave", "Victims in the book", "Their notional", "Other accounts wrong", "Largest error", ""),
    )
    for name, source in ((f"Release {RELEASE}", release), ("This version", CHECKOUT)):
        waves = rebuilt_by(source, raw, scratch() / f"close-outs-{source.name}")
        for wave in WAVES:
            found = faults(raw, waves / wave)
            cells = [name, wave, found.victims_kept, f"${found.victims_notional:,.0f}", found.wrong_accounts]
            cells.append(f"${found.largest_error:,.2f}")
            is_right = not (found.victims_kept or found.wrong_accounts)
            if source == CHECKOUT:
                row(*cells, met=is_right)
            else:
                row(*cells, "right" if is_right else "wrong")
