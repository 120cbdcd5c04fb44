"""The stage `solve`."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from adlcli.errors import InputError
from adlcli.pipeline.outputs import output_path, write_table
from adlcli.pipeline.stamps import write_stamped
from adlcli.pipeline.subject import BookLike, Settings, Subject, open_subject, request_of
from adlcli.pipeline.workspace import Place
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.registry import RISK_OPTIMAL, require_method
from adlcli.risk.model import RiskModel
from adlcli.storage import transaction
from adlcli.tables.writer import table_bytes


def store_allocation(subject: Subject, solution: Solution) -> Path:
    assert subject.folder is not None
    folder, name = subject.folder / "allocations", f"{solution.method}.parquet"
    details = solution.to_json() | {
        "config": subject.request.config.recorded(),
        "targets": dict(subject.request.targets),
    }
    with transaction(folder) as staging:
        files = {name: table_bytes(solution.allocation, ".parquet")}
        write_stamped(staging, f"{solution.method}.json", subject.basis, files, details)
    return folder / name


def _model_for(subject: Subject, start: Solution | None) -> RiskModel:
    """The earlier solution's, where that has already drawn what this one would."""
    if start and start.model and subject.model.same_draws(start.model):
        return start.model.for_book(subject.book)
    return subject.model


def solve(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    out: Place = None,
    start: Solution | None = None,
    **settings: Unpack[Settings],
) -> Solution:
    """One method's allocation on a book or a wave. Check `status`: only 'optimal' comes with a certificate.

    `start`, the solution of a book much like this one, gives the same answer sooner.
    """
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start is a {type(start).__name__}; give what an earlier call of solve returned.")
    require_method(method)
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    with open_subject(book, wave, request) as subject:
        solution = allocate(subject.book, method, _model_for(subject, start), request.options, start=start)
        if path:
            write_table(path, solution.allocation, solution.simulated)
        elif subject.folder:
            path = store_allocation(subject, solution)
        return replace(solution, path=path)
