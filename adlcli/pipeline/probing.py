"""The commands that look closer at one book: explain, audit, sweep and theory."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from adlcli.evaluation.audit import Audit, audit_book
from adlcli.evaluation.explain import Explanation, explain_account
from adlcli.evaluation.sweep import Sweep, sweep_book
from adlcli.evaluation.theory import Theory, theory_of
from adlcli.pipeline.solving import output_path, write_table
from adlcli.pipeline.subject import BookLike, Settings, open_subject, request_of
from adlcli.pipeline.workspace import Place
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.storage import write_file


def explain(
    book: BookLike = None, *, account: str, wave: str | None = None, **settings: Unpack[Settings]
) -> Explanation:
    """What each method takes from one account, and why."""
    with open_subject(book, wave, request := request_of(settings)) as subject:
        return explain_account(subject.book, account, subject.model, request.options)


def audit(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    accounts: int | None = None,
    **settings: Unpack[Settings],
) -> Audit:
    """Try account splitting and a wash trade from `accounts` accounts, and the target given in two parts."""
    with open_subject(book, wave, request := request_of(settings)) as subject:
        return audit_book(subject.book, method, subject.model, request.options, accounts)


def sweep(
    book: BookLike = None,
    *,
    wave: str | None = None,
    methods: Sequence[str] | None = None,
    steps: int = 20,
    up_to: float | None = None,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Sweep:
    """Grow the target from zero to `up_to` times itself, or as far as it can go. `chart` is a .png, .svg or .pdf."""
    from adlcli.report.canvas import image_bytes, image_format  # matplotlib is slow to import
    from adlcli.report.sweep_chart import sweep_chart

    path, chart = output_path(out), Path(chart).expanduser() if chart else None
    kind = image_format(chart) if chart else None
    with open_subject(book, wave, request := request_of(settings)) as subject:
        result = sweep_book(subject.book, methods, subject.model, request.options, steps, up_to)
    if chart and kind:
        write_file(chart, image_bytes(sweep_chart(result), kind, result.simulated))
    if path:
        totals = result.steps.drop("target_size", "target_notional")
        write_table(path, result.accounts.join(totals, ["method", "step"], maintain_order="left"), result.simulated)
    return replace(result, path=path, chart=chart)


def theory(book: BookLike = None, *, wave: str | None = None, **settings: Unpack[Settings]) -> Theory:
    """The closed forms of a one-coin book at the level `beta`, and the joint targets under one factor."""
    with open_subject(book, wave, request := request_of(settings)) as subject:
        spectrum = request.options.spectrum
        return theory_of(subject.book, subject.model, None if spectrum.is_expectation else spectrum.levels[-1][0])
