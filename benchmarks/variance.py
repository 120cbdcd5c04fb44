"""min-variance: its speed, its distance from a generic QP, its RR, and what the audit and a year's backtest say."""

from statistics import median

import adlcli
from adlcli import Book
from benchmarks.measure import CHECKOUT, SHARED_BOOKS, heading, reference_book, reference_folder, row, scratch
from benchmarks.release import RELEASE, solver_of, unpack_release
from tests.support.running import DATE, OFFLINE
from tests.support.variance import generic_least_variance, plain_removed

DATA = SHARED_BOOKS.parent / "data"
REAL_BOOKS = ("whales-2026-03-09", "makers-2026-07-13")
BOOKS = (*REAL_BOOKS, "hedged", "wave1-shape")
COMPARED = ("risk-optimal", "min-variance", "water-filling", "pro-rata")
TURNS = 9
SPEED_TARGET = 8  # times the release's risk-optimal
SHORTFALL_TARGET = 1e-5  # of the variance that Clarabel removes


def speed() -> None:
    release = unpack_release()
    if release is None:
        return
    heading(
        f"min-variance against release {RELEASE}'s risk-optimal, at 1,024 scenarios but for dense",
        *("Book", "Release", "min-variance", "Water-filling", "Times as fast", "Target", ""),
    )
    with solver_of(release) as old, solver_of(CHECKOUT) as new:
        for name in ("wave1-shape", "makers-2026-07-13", "dense"):
            folder, scenarios = reference_folder(name), None if name == "dense" else 1024
            turns = [
                (
                    old(folder, scenarios=scenarios)["seconds"],
                    new(folder, method="min-variance")["seconds"],
                    adlcli.solve(reference_book(name), "water-filling").solve_seconds,
                )
                for _ in range(TURNS + 1)
            ][1:]  # The first turn warms all three up.
            times = [f"{1000 * median(seconds):.1f} ms" for seconds in zip(*turns, strict=True)]
            ratio = median(was / now for was, now, _ in turns)
            if name == "wave1-shape":
                row(name, *times, f"{ratio:.1f}", SPEED_TARGET, met=ratio >= SPEED_TARGET)
            else:
                row(name, *times, f"{ratio:.1f}", "", "")


def real_waves(name: str) -> list[Book]:
    data, config = scratch() / f"variance-{name}", adlcli.load_config(overrides=OFFLINE)
    adlcli.fetch(DATE, from_dir=DATA / f"{name}-{DATE}", data_dir=data, config=config)
    waves = adlcli.reconstruct("all", data_dir=data, config=config).waves
    folder = adlcli.calibrate("all", data_dir=data, config=config).folder
    return [book for wave in waves if (book := adlcli.read_book(folder / wave.wave)).target.any()]


def against_a_generic_qp(groups: dict[str, list[Book]]) -> None:
    heading(
        "min-variance against Clarabel, at worst, as a share of the variance removed",
        *("Books", "Certified", "Proven gap", "Short of Clarabel", "Target", ""),
    )
    for name, books in groups.items():
        certified, gaps, shortfalls = 0, [], []
        for book in books:
            ours = adlcli.solve(book, "min-variance", continuous=True)
            assert ours.variance is not None and ours.variance_bound is not None
            generic = plain_removed(book, generic_least_variance(book)[0])
            certified += ours.status == "optimal"
            gaps.append((ours.variance - ours.variance_bound) / abs(generic))
            shortfalls.append((generic - plain_removed(book, ours.closed)) / abs(generic))
        met = certified == len(books) and max(shortfalls) <= SHORTFALL_TARGET
        row(
            name,
            f"{certified} of {len(books)}",
            f"{max(gaps):.0e}",
            f"{max(shortfalls):.0e}",
            SHORTFALL_TARGET,
            met=met,
        )


def risk_reduction() -> None:
    heading("RR on fresh scenarios", "Book", *COMPARED[1:])
    for name in (*BOOKS, "dense"):
        scores = adlcli.evaluate(reference_book(name), methods=COMPARED).methods
        row(name, *(f"{scores[method].rr:.3f}" for method in COMPARED[1:]))


def audit() -> None:
    heading("The audit of min-variance: the most notional that an account is spared", "Book", "Attempt", "Gain", "How")
    for name in REAL_BOOKS:
        result = adlcli.audit(reference_book(name), "min-variance")
        for kind, check in (result.checks | result.incentives).items():
            row(name, kind, f"${check.gain:,.0f}", check.how or "")


def backtest() -> None:
    heading("A year of real prices, weekly: loss removed", "Book", "Method", "Mean", "Beyond risk-optimal", "Interval")
    for name in REAL_BOOKS:
        year = DATA / "prices" / "binance-1h-year.parquet"
        records = adlcli.backtest(reference_book(name), year, models="lognormal", methods=COMPARED).models["lognormal"]
        for method in COMPARED:
            each = records.methods[method]
            interval = f"${each.over_optimal_low or 0:,.0f} to ${each.over_optimal_high or 0:,.0f}"
            row(name, method, f"${each.removed:,.0f}", f"${each.over_optimal:,.0f}", interval)


def run() -> None:
    speed()
    if not DATA.is_dir():
        print("\nSkipped: the rest of min-variance's figures need the reference books and the real data.")
        return
    groups = {name: [reference_book(name)] for name in BOOKS}
    against_a_generic_qp(groups | {f"The real {name}' waves": real_waves(name) for name in ("traders", "vaults")})
    risk_reduction()
    audit()
    backtest()
