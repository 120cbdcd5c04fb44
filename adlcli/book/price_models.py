"""A book's covariance and scenario tables, which have a column per coin."""

import numpy as np
import polars as pl

from adlcli import limits
from adlcli.arrays import Floats
from adlcli.book.model import Scenarios
from adlcli.errors import InputError
from adlcli.tables.table import Table
from adlcli.text import listed

# A matrix exported with four decimals is off by about this much, in correlation units.
ROUNDING = 1e-4


def _coin_columns(table: Table, coins: list[str]) -> list[int]:
    columns = []
    for coin in coins:
        found = [index for index, header in enumerate(table.headers) if header == coin] or [
            index
            for index, header in enumerate(table.headers)
            if header.casefold() == coin.casefold() and header not in coins
        ]
        if len(found) != 1:
            raise InputError(
                f"{table.name} has {len(found) or 'no'} columns for the coin '{coin}'; it has {listed(table.headers)}. "
                "Give one for every coin of the book."
            )
        columns.append(found[0])
    return columns


def scenarios_from(table: Table, coins: list[str]) -> Scenarios:
    if not len(table):
        raise InputError(f"{table.name} has no rows. Give at least one scenario, or remove the table.")
    limits.require_at_most(len(table), limits.SCENARIOS, f"{table.name}: the number of scenarios", "Give fewer.")
    columns = _coin_columns(table, coins)
    returns = np.column_stack([table.numbers(column) for column in columns])
    for column, values in zip(columns, returns.T, strict=True):
        table.refuse(values < -1, column, "is a fall of more than 100%. Give simple returns: -0.05 for 5% down.")
    if not table.has("weight") or table.index("weight") in columns:
        return Scenarios.equally_likely(returns)
    weights = table.numbers("weight")
    table.refuse((weights < 0) | (weights.sum() == 0), "weight", "is no weight: none may be negative, nor all zero.")
    if abs(weights.sum() - 1) > 1e-6:
        table.notes.append(f"{table.name}: the weights sum to {weights.sum():.6g}, and were scaled to 1.")
    return Scenarios(returns, weights / weights.sum())


def covariance_from(table: Table, coins: list[str]) -> Floats:
    unnamed_index = table.headers[0] in ("", "index", "__index_level_0__") and not table.has("coin")
    names = table.text(0 if unnamed_index else "coin")
    table.require_unique([names], "coin")
    row_of = {name: row for row, name in enumerate(names)}
    if missing := [coin for coin in coins if coin not in row_of]:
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
    if values[0] < -1e-10:
        table.notes.append(f"{table.name}: an eigenvalue of {values[0]:.1e}, within rounding, is taken as zero.")
    for index in np.flatnonzero(np.diag(matrix) > 400)[:1]:
        raise InputError(
            f"{table.place(rows[index])}: {coins[index]} would have a volatility above 2,000% a year. "
            "Give the annualised covariance of log returns, not of prices or percentages."
        )
    return (matrix + matrix.T) / 2


def covariance_table(coins: tuple[str, ...], covariance: Floats) -> pl.DataFrame:
    return pl.DataFrame([pl.Series("coin", coins, dtype=pl.String), *map(pl.Series, coins, covariance.T)])
