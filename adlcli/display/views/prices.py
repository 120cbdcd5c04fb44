"""How a calibration, a sweep and the closed forms read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.core.text import dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.backtest import backtest
from adlcli.display.views.parts import MOST_ROWS, Parts, number, shortened

if TYPE_CHECKING:
    from adlcli.evaluation.sweep import Sweep
    from adlcli.evaluation.theory import Theory
    from adlcli.risk.results import BookCalibration, Calibrations, CoinRisk


def calibrations(result: Calibrations) -> Parts:
    def share(value: float | None) -> str:
        return "-" if value is None else f"{value:.1%}"

    yield f"Covariances of {result.date} in {result.folder}: {result.model} prices, {result.volatility} volatility"
    kinds = ("full", "short", "proxy")
    rows = [
        [
            wave.wave,
            *(str(sum(coin.history == kind for coin in wave.coins.values())) for kind in kinds),
            share(wave.leading_share),
            share(wave.rank_one_error),
        ]
        for wave in result.waves
    ]
    yield TextTable("Fit", ["Wave", "Full history", "Short", "Proxy", "Leading component", "Rank-one error"], rows)
    first = result.waves[0]
    yield _coins(f"Coins at {first.wave}", first.coins)


def book_calibration(result: BookCalibration) -> Parts:
    yield f"Prices are {result.model}, with {result.volatility} volatility, from the bars closed by {result.at}"
    yield _coins("Coins", result.coins)
    yield ""
    yield f"Wrote {result.path}" if result.path else "--out covariance.csv writes the covariance table."


def _coins(title: str, coins: dict[str, CoinRisk]) -> TextTable:
    rows = [
        [name, f"{coin.volatility:.2f}", f"{coin.factor:.6g}", coin.history, f"{coin.returns:,}"]
        for name, coin in coins.items()
    ]
    return TextTable(title, ["Coin", "Volatility", "Factor move ($)", "History", "Returns"], rows)


def sweep(result: Sweep) -> Parts:
    for (method,), steps in result.steps.partition_by("method", as_dict=True).items():
        accounts = result.accounts.filter(method=method)
        names = accounts["account"].unique(maintain_order=True).to_list()
        names = names if len(names) <= 4 and max(map(len, names)) <= 12 else []  # as many as fit beside the totals
        rows = [
            [
                dollars(step["target_notional"])
                if step["target_size"] is None
                else number(step["target_size"], ",.6g"),
                *(f"${closed:,.0f}" for closed in accounts.filter(step=step["step"])["closed_notional"][: len(names)]),
                *([] if names else [f"{step['accounts_touched']:,}"]),
                f"{step['max_leverage']:,.2f}",
                *("-" if step[key] is None else f"${step[key]:,.0f}" for key in ("loss", "cvar")),
            ]
            for step in steps.iter_rows(named=True)
        ]
        headers = [
            "Target",
            *([f"From {name}" for name in names] or ["Accounts"]),
            "Highest leverage",
            "Loss",
            f"CVaR {result.beta:g}",
        ]
        yield TextTable(f"{method}, with risk from {result.risk_from or 'no price model'}", headers, rows, ())
    yield ""
    if result.cutoff_leverage is not None:
        yield (
            f"CVaR's cutoff is a leverage of {result.cutoff_leverage:.4f}. "
            f"Closing {number(result.cutoff_size, ',.6g')} brings every account down to it."
        )
    yield from (f"Wrote {path}" for path in (result.chart, result.path) if path)


def theory(result: Theory) -> Parts:
    if (before := result.nothing_closed) and (after := result.after_minimax):
        rows = [
            ["Expected loss", dollars(before.expected_loss), dollars(after.expected_loss)],
            [f"CVaR {result.beta:g}", dollars(before.cvar), dollars(after.cvar)],
            ["Cutoff leverage", number(before.cutoff_leverage, ".4f"), number(after.cutoff_leverage, ".4f")],
            ["Size to close to reach it", number(before.cutoff_budget, ",.4f"), number(after.cutoff_budget, ",.4f")],
        ]
        yield TextTable("One asset under GBM, in closed form", ["", "Nothing closed", "After the minimax rule"], rows)
    rows = [
        [coin, f"{move:,.4f}" if abs(move) >= 1 else f"{move:.4g}"]
        for coin, move in list(result.factor.items())[:MOST_ROWS]
    ]
    yield TextTable(shortened("Factor", len(result.factor), "--json has all"), ["Coin", "Move ($)"], rows)
    rows = [
        [name, *(number(round(value, 4), ",.4f") for value in values)]
        for name, *values in result.accounts.head(MOST_ROWS).iter_rows()
    ]
    yield TextTable(
        shortened("Factor leverage", result.accounts.height, "--json has all"),
        ["Account", "Now", "Joint target", "Nearest reachable"],
        rows,
    )
    verdict = (
        "implementable"
        if result.implementable
        else f"not implementable: the nearest allocation misses by {dollars(result.missed_exposure)} of factor exposure"
    )
    yield from ("", f"The joint targets, at the level {number(result.level, '.4f')}, are {verdict}.")


VIEWS = {
    "Backtest": backtest,
    "BookCalibration": book_calibration,
    "Calibrations": calibrations,
    "Sweep": sweep,
    "Theory": theory,
}
