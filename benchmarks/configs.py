"""What the default config gains over the paper's, out of sample, on the same fresh scenarios."""

from dataclasses import replace

import numpy as np

import adlcli
from adlcli.evaluation.risk_reduction import margin_of_error
from adlcli.risk.loss import Losses
from benchmarks.measure import heading, reference_book, row

# Plain Monte Carlo, so that the test favours neither sampler, with seeds that neither config solves on.
FRESH = ("evaluate.sets=50", "evaluate.scenarios=2048", "evaluate.sampler=independent", "evaluate.first_seed=1000")


def run() -> None:
    heading(
        "Out-of-sample loss by config",
        "Book",
        "default",
        "paper",
        "paper less default, 95% interval",
        "Of the loss removed",
    )
    for name in ("whales-2026-03-09", "wave1-shape", "wave3-shape"):
        book = replace(reference_book(name), scenarios=None)
        allocations = [adlcli.solve(book, config=config).closed for config in ("default", "paper")]
        sets = adlcli.RiskModel(book, adlcli.load_config(overrides=FRESH)).evaluation_sets()
        scored = (Losses(book, scenarios, threads=2) for scenarios in sets)
        default, paper, nothing = np.array(
            [[each.expected(closed) for closed in (*allocations, None)] for each in scored]
        ).T
        gain, margin = (paper - default).mean(), margin_of_error(paper - default)
        interval = f"${gain:,.0f} (${gain - margin:,.0f} to ${gain + margin:,.0f})"
        row(
            name,
            f"${default.mean():,.0f}",
            f"${paper.mean():,.0f}",
            interval,
            f"{gain / (nothing - default).mean():.2%}",
        )
