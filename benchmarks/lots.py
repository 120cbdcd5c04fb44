"""Whole lots: coarse ones against HiGHS's branch and bound, and how often fine ones differ between warm and cold."""

import numpy as np

import adlcli
from benchmarks.measure import SHARED_BOOKS, heading, reference_book, row
from tests.support.lots import best_in_lots, coarse_book, in_dollar_lots

TARGET = 0.9995
BLOCKS = 100
PRICE_MOVE = 0.002


def warm_against_cold(blocks: int = BLOCKS) -> None:
    heading(
        "risk-optimal in lots of about $1, warm against cold", "Book", "Blocks", "Blocks that differ", "Noise, lots"
    )
    for name in ("whales-2026-03-09", "makers-2026-07-13"):
        book, random = in_dollar_lots(reference_book(name)), np.random.default_rng(0)
        earlier, differing, noise = adlcli.solve(book), 0, []
        for _ in range(blocks):
            prices = book.price * random.normal(1, PRICE_MOVE, len(book.coins))
            moved = book.repriced(dict(zip(book.coins, prices.tolist(), strict=True)))
            warm, cold = (adlcli.solve(moved, start=start, continuous=True).closed for start in (earlier, None))
            noise.append((np.abs(warm - cold) / moved.lot_size[moved.coin]).sum())
            differing += not np.array_equal(adlcli.solve(moved, start=earlier).closed, adlcli.solve(moved).closed)
        row(name, blocks, differing, f"{np.median(noise):.0e} in the median, {max(noise):.0e} at most")


def run() -> None:
    warm_against_cold()
    heading("Coarse lots", "Book", "Risk", "Best in whole lots", "Ours", "RR", "Time", "Target", "")
    books = {f"seed {seed} (simulated)": coarse_book(seed) for seed in range(5)}
    if SHARED_BOOKS.is_dir():
        books["coarse-lots"] = adlcli.read_book(SHARED_BOOKS / "coarse-lots")
    for name, book in books.items():
        for beta in (0.0, 0.9):
            ours = adlcli.solve(book, risk="cvar", beta=beta) if beta else adlcli.solve(book)
            assert ours.loss is not None and ours.loss_nothing_closed is not None
            best = best_in_lots(book, beta)
            rr = (ours.loss_nothing_closed - ours.loss) / (ours.loss_nothing_closed - best)
            figures = f"{best:,.2f}", f"{ours.loss:,.2f}", f"{rr:.5f}", f"{ours.solve_seconds:.2f} s"
            row(name, f"CVaR {beta}" if beta else "expected", *figures, TARGET, met=rr >= TARGET)
