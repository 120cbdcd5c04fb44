"""Solves each request on standard input with whichever adlcli it finds, through the public API alone."""

import json
import sys
import time
import tracemalloc
from functools import cache
from typing import Any

import numpy as np

import adlcli

read_book = cache(adlcli.read_book)
PRICE_MOVE = 0.002  # This is the deviation of each price's move from one block to the next.


def _next_block(book: Any, seed: int, settings: dict[str, Any]) -> dict[str, Any]:
    earlier = adlcli.solve(book, **settings)
    moves = np.random.default_rng(seed).normal(0, PRICE_MOVE, len(book.coins))
    prices = dict(zip(book.coins, (book.price * (1 + moves)).tolist(), strict=True))
    began = time.perf_counter()
    solution = adlcli.solve(book.repriced(prices), start=earlier, **settings)
    return {"seconds": time.perf_counter() - began, "status": solution.status}


def answer(
    book: str, next_block: int | None = None, trace_memory: bool = False, seed: int | None = None, **settings: Any
) -> dict[str, Any]:
    held = read_book(book)
    if seed is not None:
        settings["config"] = adlcli.load_config(overrides=[f"solve.seed={seed}"])
    if next_block is not None:
        return _next_block(held, next_block, settings)
    if trace_memory:
        tracemalloc.start()
    solution = adlcli.solve(held, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": solution.solve_seconds, "status": solution.status, "peak_mb": peak / 1e6}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(**json.loads(line)) | {"source": adlcli.__file__}), flush=True)
