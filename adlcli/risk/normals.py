"""Standard normal draws, independent or from a scrambled Sobol sequence.

The Sobol points are bit for bit those of scipy.stats.qmc, which takes longer to import than a small book to solve.
"""

import warnings
import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from adlcli.core.arrays import Floats
from adlcli.core.config import Sampler

BITS = 30
WORTH_IMPORTING_SCIPY = 1 << 15  # quantiles; for fewer, the standard library is done before scipy has loaded
Words = NDArray[np.uint32]
_HIGH_BIT_FIRST = np.arange(BITS - 1, -1, -1, dtype=np.uint32)


def standard_normals(count: int, dimensions: int, sampler: Sampler, seed: int) -> Floats:
    if sampler == "independent":
        return np.random.default_rng(seed).standard_normal((count, dimensions))
    points = sobol_points(count, dimensions, seed) + 2.0 ** -(BITS + 1)  # the middle of a grid cell: 0 has no quantile
    if points.size < WORTH_IMPORTING_SCIPY:
        return np.fromiter(map(NormalDist().inv_cdf, points.ravel().tolist()), np.float64).reshape(points.shape)
    from scipy.special import ndtri

    return ndtri(points)


def sobol_points(count: int, dimensions: int, seed: int) -> Floats:
    generator = np.random.default_rng(seed)
    try:
        directions = _directions(dimensions)
    except (OSError, KeyError, zipfile.BadZipFile):  # a scipy that keeps its table elsewhere
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # any count is valid, though a power of two balances best
            return qmc.Sobol(dimensions, rng=generator).random(count)
    shift, directions = _scrambled(directions, generator.spawn(1)[0])
    # In Gray-code order, each doubling mirrors the points so far and flips one more direction.
    points = shift[None, :]
    for bit in range((count - 1).bit_length()):
        points = np.concatenate([points, points[::-1] ^ directions[:, bit]])
    return points[:count].astype(np.float64) * 2.0**-BITS


def _table_path() -> Path:
    """Find Joe and Kuo's direction numbers, as scipy ships them. Finding a package does not import it."""
    scipy = find_spec("scipy")
    if scipy is None or scipy.origin is None:
        raise FileNotFoundError("scipy")
    return Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz"


@cache
def _directions(dimensions: int) -> Words:
    """Make the direction numbers, dimension x bit, by Bratley and Fox's recurrence."""
    with np.load(_table_path()) as table:
        polynomials, first_numbers = table["poly"][:dimensions].tolist(), table["vinit"][:dimensions].tolist()
    directions = np.ones((dimensions, BITS), dtype=np.uint32)
    for dimension in range(1, dimensions):
        polynomial = polynomials[dimension]
        degree = polynomial.bit_length() - 1
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        numbers = first_numbers[dimension][:degree]
        while len(numbers) < BITS:
            following = numbers[-degree]
            for lag in lags:
                following ^= numbers[-lag] << lag
            numbers.append(following)
        directions[dimension] = numbers
    return directions << _HIGH_BIT_FIRST


def _scrambled(directions: Words, generator: np.random.Generator) -> tuple[Words, Words]:
    """Draw a random digital shift, and the directions under a random triangular map of their bits."""
    shift_bits = generator.integers(2, size=directions.shape, dtype=np.uint32)
    shift = shift_bits @ (np.uint32(1) << _HIGH_BIT_FIRST[::-1])
    triangle = np.tril(generator.integers(2, size=(*directions.shape, BITS), dtype=np.uint32))
    triangle[:, range(BITS), range(BITS)] = 1
    masks = triangle @ (np.uint32(1) << _HIGH_BIT_FIRST)
    parity = np.bitwise_count(directions[:, :, None] & masks[:, None, :]) & 1
    return shift, parity @ (np.uint32(1) << _HIGH_BIT_FIRST)
