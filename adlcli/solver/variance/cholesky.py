"""Cholesky factors of many small principal submatrices of one matrix, in arithmetic that runs exactly as written."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from adlcli.core.arrays import Floats, Ints, offsets
from adlcli.jit.kernels import exact_kernel, exact_part, run_chunks, unsigned

LEAST_PIVOT = 1e-14  # of the diagonal: less is rounding noise
CHUNK_WORK = 2_000_000  # cubed block sizes, summed, that repay a thread
MOST_CHUNKS = 8


@exact_part
def _substitute(factor: Floats, values: Floats, first: int) -> None:
    """Solve in place for a right-hand side that is zero before `first`. Only the entries from `first` are found."""
    tail = values[first:]
    for row in range(len(tail)):
        known, value = factor[(first + row) * (first + row + 1) // 2 + first :], tail[row]
        for column in range(row):
            value -= known[column] * tail[column]
        tail[row] = value * known[row]
    for row in range(len(tail) - 1, -1, -1):
        known = factor[(first + row) * (first + row + 1) // 2 + first :]
        value = tail[row] * known[row]
        tail[row] = value
        for column in range(row):
            tail[column] -= known[column] * value


@exact_kernel
def _factorise(matrix: Floats, index: Ints, added: Floats, start: Ints, factor_start: Ints, factors: Floats) -> bool:
    """A factor's rows lie end to end, and its diagonal is inverted. Returns whether every pivot was sound."""
    sound = True
    for block in range(len(start) - 1):
        chosen, factor = index[start[block] : start[block + 1]], factors[factor_start[block] :]
        for row in range(len(chosen)):
            new = factor[row * (row + 1) // 2 :]
            diagonal = matrix[chosen[row], chosen[row]] + added[start[block] + row]
            pivot = diagonal
            for column in range(row):
                entry, earlier = matrix[chosen[row], chosen[column]], factor[column * (column + 1) // 2 :]
                for k in range(column):
                    entry -= earlier[k] * new[k]
                new[column] = entry * earlier[column]
                pivot -= new[column] * new[column]
            if not pivot > LEAST_PIVOT * abs(diagonal):
                pivot, sound = LEAST_PIVOT * abs(diagonal) + 1e-300, False
            new[row] = 1 / np.sqrt(pivot)
    return sound


@exact_kernel
def _solve(start: Ints, factor_start: Ints, factors: Floats, values: Floats) -> None:
    for block in range(len(start) - 1):
        _substitute(factors[factor_start[block] :], values[start[block] : start[block + 1]], 0)


@exact_kernel
def _add_inverses(
    index: Ints, weight: Floats, start: Ints, factor_start: Ints, factors: Floats, total: Floats, work: Floats
) -> None:
    """Each pair of indices is added on one side of the diagonal only."""
    for block in range(len(start) - 1):
        chosen = index[start[block] : start[block + 1]]
        values = work[: len(chosen)]
        for column in range(len(chosen)):
            values[column] = weight[start[block]]
            _substitute(factors[factor_start[block] :], values, column)
            for row in range(column, len(chosen)):
                total[chosen[column], chosen[row]] += values[row]
                values[row] = 0.0


class BlockCholesky:
    """Factorised diagonal blocks. Block b is matrix[i, i] + diag(added), for i = index[start[b]:start[b+1]]."""

    def __init__(self, matrix: Floats, *, index: Ints, start: Ints, added: Floats, threads: int = 1) -> None:
        sizes = start[1:] - start[:-1]
        self._order, self._index, self._threads = len(matrix), unsigned(index), threads
        factor_start, work = offsets(sizes * (sizes + 1) // 2), offsets(sizes * sizes * sizes)
        self._factors = np.empty(factor_start[-1])
        # Sums are kept per chunk, and the chunks depend on the data alone, so any thread count gives the same bits.
        chunks = min(2 * int(work[-1] // (2 * CHUNK_WORK)), MOST_CHUNKS, len(sizes)) or 1
        edges = [*work.searchsorted(np.arange(chunks) * (work[-1] // chunks)), len(sizes)]
        self._chunks = [(start[low : high + 1], factor_start[low:high]) for low, high in pairwise(edges)]
        sound = self._for_each_chunk(lambda chunk: _factorise(matrix, self._index, added, *chunk, self._factors))
        self.is_positive_definite = all(sound)

    @classmethod
    def of(cls, matrix: Floats) -> "BlockCholesky":
        """Factorise the whole matrix as one block."""
        size = len(matrix)
        return cls(matrix, index=np.arange(size), start=np.array([0, size]), added=np.zeros(size))

    def _for_each_chunk(self, work: Callable[[tuple[Ints, Ints]], Any]) -> list[Any]:
        results: list[Any] = [None] * len(self._chunks)

        def take_turns(first: int, stride: int) -> None:
            results[first::stride] = [work(chunk) for chunk in self._chunks[first::stride]]

        run_chunks(len(self._chunks), self._threads, take_turns)
        return results

    def solve(self, values: Floats) -> Floats:
        solution = values.copy()
        self._for_each_chunk(lambda chunk: _solve(*chunk, self._factors, solution))
        return solution

    def summed_inverses(self, weight: Floats) -> Floats:
        """Sum the blocks' inverses, each in the rows and columns of its indices. `weight` is equal within a block."""

        def of_chunk(chunk: tuple[Ints, Ints]) -> Floats:
            total = np.zeros((self._order, self._order))
            _add_inverses(self._index, weight, *chunk, self._factors, total, np.zeros(self._order))
            return total

        half = reduce(np.add, self._for_each_chunk(of_chunk))
        whole = half + half.T
        np.fill_diagonal(whole, half.diagonal())
        return whole
