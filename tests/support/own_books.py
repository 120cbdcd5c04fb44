"""A rebuilt book, held against the simulated exchange's own."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl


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
