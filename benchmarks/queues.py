"""How well each queue explains the real ADL fills, and the fit of `queue-hyperliquid-fitted`."""

import sys
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import adlcli
from adlcli import Book
from adlcli.evaluation.agreement import CHANCE, pooled, queue_agreements
from adlcli.policies.methods.queues import FITTED_EXPONENT, QUEUES
from benchmarks.measure import SHARED_BOOKS, heading, row, scratch
from tests.support.queue_fit import EXPONENTS, best_exponent, pairs_right, with_exponent

DATA = SHARED_BOOKS.parent / "data"


def books_of(name: str) -> dict[str, Book]:
    data = scratch() / name
    adlcli.fetch("2025-10-10", from_dir=DATA / f"{name}-2025-10-10", data_dir=data)
    rebuilt = adlcli.reconstruct("all", data_dir=data)
    if name == "traders":
        raw, kept = (sum(getattr(wave, key) for wave in rebuilt.waves) for key in ("raw_notional", "retained_notional"))
        heading("The real traders", "Figure", "Raw", "Retained", "Share", "Target", "")
        row("ADL notional", f"${raw:,.0f}", f"${kept:,.0f}", f"{kept / raw:.4%}", "99%", met=kept >= 0.99 * raw)
    return {wave.wave: adlcli.read_book(rebuilt.folder / wave.wave) for wave in rebuilt.waves}


def _without(book: Book, coin: str) -> Book:
    """Leave one coin's target and fills out. Its positions stay, since they count in their accounts' leverage."""
    if coin not in book.coins:
        return book
    assert book.realized is not None
    realized = np.where(book.coin == book.coin_index(coin), 0.0, book.realized)
    return replace(book.with_targets({coin: 0}), realized=realized)


def _agreement(samples: Mapping[str, list[Book]]) -> None:
    heading("Pair agreement, and in brackets overlap", "Waves", "Pairs", *QUEUES, "Chance (pro rata)")
    for name, books in samples.items():
        found = pooled([queue_agreements(book) for book in books])
        first = next(iter(found.values()))
        cells = (f"{each.pair_agreement:.3f} ({each.overlap:.3f})" for each in found.values())
        row(name, f"{first.pairs:,}", *cells, f"{CHANCE} ({first.pro_rata_overlap:.3f})")


def _fit(first: Book, later: list[Book], vaults: list[Book]) -> None:
    heading("Pair agreement by the exponent of the return", "Exponent", "tau1 (fitted on)", "Later waves", "Vaults")
    for exponent in EXPONENTS:
        row(exponent, *(f"{pairs_right(with_exponent(exponent), books):.3f}" for books in ([first], later, vaults)))
    print(f"\nThe best on tau1 is {best_exponent([first])}; the method uses {FITTED_EXPONENT}.")


def _hype(books: Mapping[str, Book]) -> None:
    """If a score is the exchange's, nobody who was spared has a high one."""
    heading("HYPE", "Wave", "Queue", "Hit", "Spared", "Pair agreement", "Hit, and above everyone spared")
    for wave in ("tau1", "tau2"):
        book = books[wave]
        assert book.realized is not None
        rows = book.candidates[book.coin_index("HYPE")]
        hit, alone = book.realized[rows] != 0, book.with_targets({coin: 0 for coin in book.coins if coin != "HYPE"})
        for name, queue in QUEUES.items():
            score = queue.formula(book, rows)
            above = np.count_nonzero(score[hit] > score[~hit].max())
            row(wave, name, hit.sum(), (~hit).sum(), f"{pairs_right(queue, [alone]):.3f}", above)


def run() -> None:
    if not DATA.is_dir():
        print("\nSkipped: the real fills are not distributed.", file=sys.stderr)
        return
    traders, vaults = books_of("traders"), list(books_of("vaults").values())
    first, *later = traders.values()
    samples = {f"Traders, {wave}": [traders[wave]] for wave in ("tau1", "tau2", "tau3")}
    samples |= {"Traders, all but tau1": later, "Traders, all": [first, *later]}
    samples["Traders, all, without HYPE"] = [_without(book, "HYPE") for book in traders.values()]
    _agreement(samples | {"Vaults, all": vaults})
    _fit(first, later, vaults)
    _hype(traders)
