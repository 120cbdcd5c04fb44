"""A book's covariance and scenario tables, which have a column per coin."""

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.arrays import Floats
from adlcli.core.book import Scenarios
from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.tables.table import Table

# A matrix exported with four decimals is off by about this much, in correlation units.
ROUNDING = 1e-4
QUIETEST_YEAR = 0.2  # Few coins move less in a year, or more in a day.
_HIGHEST_VOLATILITY = 20
_FLOAT_NOISE = 1e-10
_WEIGHTS_EXACT, _WEIGHTS_ROUNDED = 1e-6, 1e-3  # Weights may miss a sum of 1 by this much.
_HIGHEST_LOWEST_RETURN = 20  # No coin gains more in its worst scenario, so a column that does holds prices.
GUESSED = "guessed_volatility"  # an optional column of a covariance table


def _coin_columns(table: Table, coins: list[str]) -> list[int]:
    columns, names = [], [name or "" for name in table.names]
    for coin in coins:
        found = [index for index, header in enumerate(names) if header == coin] or [
            index for index, header in enumerate(names) if header.casefold() == coin.casefold() and header not in coins
        ]
        if len(found) != 1:
            raise InputError(
                f"{table.name} has {len(found) or 'no'} columns for the coin '{coin}'; it has {listed(table.headers)}. "
                "Give one for every coin of the book."
            )
        columns.append(found[0])
    return columns


def scenarios_from(table: Table, coins: list[str], price: Floats) -> Scenarios:
    """Read simple returns and their weights, refusing what looks like prices or gross returns."""
    if not len(table):
        raise InputError(f"{table.name} has no rows. Give at least one scenario, or remove the table.")
    limits.require_at_most(len(table), limits.SCENARIOS, f"{table.name}: the number of scenarios", "Give fewer.")
    columns = _coin_columns(table, coins)
    returns = np.column_stack([table.numbers(column) for column in columns])
    for column, values in zip(columns, returns.T, strict=True):
        table.refuse(values < -1, column, "is a fall of more than 100%. Give simple returns: -0.05 for 5% down.")
    _require_simple_returns(table, columns, returns, price)
    table.assumed.update(dict.fromkeys(columns, "return"))  # A coin may be called WEIGHT or PROB.
    if not table.has("weight"):
        _refuse_unread_weights(table)
        return Scenarios.equally_likely(returns)
    weights = table.numbers("weight")
    table.refuse((weights < 0) | (weights.sum() == 0), "weight", "is no weight: none may be negative, nor all zero.")
    if abs(weights.sum() - 1) > _WEIGHTS_EXACT:
        table.notes.append(f"{table.name}: the weights sum to {weights.sum():.6g}, and were scaled to 1.")
    return Scenarios(returns, weights / weights.sum())


def _require_simple_returns(table: Table, columns: list[int], returns: Floats, price: Floats) -> None:
    """Prices and gross returns give themselves away: none is near zero, and they centre on today's price or on 1."""
    lowest, middle = returns.min(axis=0), np.median(returns, axis=0)
    near_price = (lowest > price / 20) & (middle > price / 2) & (middle < price * 2)
    are_prices = (near_price & ((price > 2) | near_price.all() & (len(returns) > 2))) | (
        lowest > _HIGHEST_LOWEST_RETURN
    )
    are_gross = ((lowest > 0) & (middle > 0.8) & (middle < 1.5)).all()
    if are_prices.any() or are_gross:
        kind, fix = ("a gross return", "subtract 1") if are_gross else ("a price", "divide by today's and subtract 1")
        cause = f"looks like {kind}, but scenarios are simple returns, such as -0.05 for 5% down: {fix}."
        table.refuse(np.arange(len(table)) == 0, columns[int(are_prices.argmax())], cause)
    if np.median(np.abs(returns)) > 1:
        table.notes.append(f"Warning: most moves in {table.name} are above 100%. Give simple returns: 0.05 for 5%.")


def _refuse_unread_weights(table: Table) -> None:
    for index in table.unread():
        if table.columns[index].dtype != pl.String and not table.columns[index].dtype.is_numeric():
            continue
        values = table.columns[index].cast(pl.Float64, strict=False).to_numpy()
        if (values > 0).all() and abs(values.sum() - 1) < _WEIGHTS_ROUNDED and np.ptp(values) > 0:
            header = table.headers[index]
            raise InputError(
                f"{table.name}, column '{header}' sums to 1, as weights do. "
                f"Pass --column {header}=weight, or --column {header}=ignore."
            )


def _note_doubtful_scale(table: Table, variances: Floats) -> None:
    volatility = np.sqrt(variances[variances > 0])
    if len(volatility) and (volatility.max() < QUIETEST_YEAR or np.median(volatility) < QUIETEST_YEAR / 2):
        table.notes.append(
            f"Warning: {table.name} gives a volatility of {np.median(volatility):.1%} a year, which looks daily or "
            "hourly. The covariance must be annual: multiply a daily one by 365, an hourly one by 8,760."
        )
    if len(variances) > 1 and (variances == 1).all():
        table.notes.append(f"Warning: {table.name} has 1 all along its diagonal, as correlations do. Give covariances.")


def _row_names(table: Table) -> pl.Series:
    unnamed_index = table.headers[0] in ("", "index", "__index_level_0__") and not table.has("coin")
    return table.text(0 if unnamed_index or table.headers[0] == "coin" else "coin")  # COIN is a ticker too.


def covariance_from(table: Table, coins: list[str]) -> Floats:
    """Read the matrix in the order of `coins`. It must be symmetric and positive semidefinite, but for rounding."""
    names = _row_names(table)
    table.require_unique([names], "coin")
    row_of = {name: row for row, name in enumerate(names)}
    missing = [coin for coin in coins if coin not in row_of]
    if missing:
        raise InputError(f"{table.name} has no row for {listed(missing)}. Give one for every coin of the book.")
    rows = [row_of[coin] for coin in coins]
    matrix = np.column_stack([table.numbers(column)[rows] for column in _coin_columns(table, coins)])

    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-30))
    correlation = matrix / np.outer(scale, scale)
    lopsided = np.abs(correlation - correlation.T)
    if lopsided.max() > ROUNDING:
        one, other = np.unravel_index(lopsided.argmax(), lopsided.shape)
        raise InputError(
            f"{table.place(rows[one])}: the covariance of {coins[one]} with {coins[other]} is {matrix[one, other]:g}, "
            f"but {matrix[other, one]:g} the other way round. Make the matrix symmetric."
        )
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < -ROUNDING:
        worst = [coins[index] for index in np.argsort(-np.abs(vectors[:, 0]))[:3]]
        raise InputError(
            f"{table.name} is not positive semidefinite: a portfolio mostly of {listed(worst)} would have a negative "
            "variance. Check those rows, or export with more digits."
        )
    if values[0] < -_FLOAT_NOISE:
        table.notes.append(f"{table.name}: an eigenvalue of {values[0]:.1e}, within rounding, is taken as zero.")
    is_too_wild = np.diag(matrix) > _HIGHEST_VOLATILITY**2
    if is_too_wild.any():
        index = int(is_too_wild.argmax())
        raise InputError(
            f"{table.place(rows[index])}: {coins[index]} would have a volatility above 2,000% a year. "
            "Give the annualised covariance of log returns, not of prices or percentages."
        )
    _note_doubtful_scale(table, np.diag(matrix))
    return (matrix + matrix.T) / 2


def guessed_coins_from(table: Table, coins: list[str]) -> tuple[str, ...]:
    """Return the coins that a covariance table marks as having the proxy's volatility, and not a measured one."""
    if not table.has(GUESSED):
        return ()
    marked = set(_row_names(table).filter(table.flags(GUESSED)))
    return tuple(coin for coin in coins if coin in marked)


def covariance_table(coins: tuple[str, ...], covariance: Floats, guessed_coins: tuple[str, ...] = ()) -> pl.DataFrame:
    """Lay out a row and a column per coin. If any coin's volatility is a guess, a last column says whose."""
    columns = [pl.Series("coin", coins, dtype=pl.String), *map(pl.Series, coins, covariance.T)]
    if guessed_coins:
        columns.append(pl.Series(GUESSED, [coin in guessed_coins for coin in coins]))
    return pl.DataFrame(columns)
