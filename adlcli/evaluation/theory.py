"""What the paper derives without sampling: one asset under GBM, and the joint targets under one factor."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.book import Book
from adlcli.core.results import Result
from adlcli.policies.joint_factor import joint_factor_targets
from adlcli.policies.water_filling import levelled
from adlcli.risk.gbm import OneAssetRisk, one_asset_risk
from adlcli.risk.measures import SpectralRisk
from adlcli.risk.model import RiskModel, factor_leverage


@dataclass(frozen=True, eq=False)
class Theory(Result):
    """The paper's closed forms on one book."""

    beta: float  # the level of CVaR
    nothing_closed: OneAssetRisk | None  # these two need a book with one coin and a covariance
    after_minimax: OneAssetRisk | None
    factor: dict[str, float]  # each coin's move in dollars when the factor rises by one standard deviation
    level: float | None  # the common factor leverage
    implementable: bool  # whether any allocation reaches it
    missed_exposure: float  # dollars of factor exposure by which the nearest allocation misses
    accounts: pl.DataFrame  # those that can move: factor leverage now, its joint target, and the nearest reachable
    simulated: bool
    notes: tuple[str, ...]


def theory_of(book: Book, model: RiskModel, beta: float | None) -> Theory:
    beta = float(model.config.evaluate.beta if beta is None else beta)
    SpectralRisk.mixing({beta: 1})  # refuses a level outside [0, 1)
    joint = joint_factor_targets(book, model.factor)
    before = after = None
    if len(book.coins) == 1 and book.covariance is not None and book.covariance[0, 0] > 0:
        deviation = float(np.sqrt(model.log_covariance[0, 0]))
        before = one_asset_risk(book, deviation, beta)
        after = one_asset_risk(book, deviation, beta, levelled(book, factor=None))
    movers = np.unique(book.holder[book.movable])
    accounts = {
        "account": book.accounts.gather(movers),
        "factor_leverage": factor_leverage(book, model.factor)[movers],
        "target_leverage": joint.leverage[movers],
        "reachable_leverage": factor_leverage(book, model.factor, joint.closed)[movers],
    }
    factor = dict(zip(book.coins, model.factor.tolist(), strict=True))
    return Theory(
        beta=beta,
        nothing_closed=before,
        after_minimax=after,
        factor=factor,
        level=joint.level,
        implementable=joint.implementable,
        missed_exposure=joint.missed_exposure,
        accounts=pl.DataFrame(accounts),
        simulated=book.simulated,
        notes=book.notes,
    )
