"""How a calibration reads."""

from adlcli.core.text import percent
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts
from adlcli.risk.calibration import FULL, PROXY, SHORT
from adlcli.risk.results import BookCalibration, Calibrations, CoinRisk


def calibrations(result: Calibrations) -> Parts:
    yield f"Covariances of {result.date} in {result.folder}: {result.model} prices, {result.volatility} volatility"
    kinds = (FULL, SHORT, PROXY)
    rows = [
        [
            wave.wave,
            *(str(sum(coin.history == kind for coin in wave.coins.values())) for kind in kinds),
            percent(wave.guessed_share),
            percent(wave.leading_share),
            percent(wave.rank_one_error),
        ]
        for wave in result.waves
    ]
    yield TextTable(
        "Fit",
        ["Wave", "Full history", "Short", "Proxy", "Guessed notional", "Leading component", "Rank-one error"],
        rows,
    )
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


VIEWS = {"BookCalibration": book_calibration, "Calibrations": calibrations}
