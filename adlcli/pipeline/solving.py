"""The stage `solve`."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from adlcli.pipeline.outputs import output_path, write_table
from adlcli.pipeline.stamps import write_stamped
from adlcli.pipeline.subject import BookLike, Settings, Subject, open_subject, request_of
from adlcli.pipeline.workspace import Place
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.registry import RISK_OPTIMAL, require_method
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


def solve(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> Solution:
    """One method's allocation on a book or a wave. Check `status`: only 'optimal' comes with a certificate."""
    require_method(method)
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    with open_subject(book, wave, request) as subject:
        solution = allocate(subject.book, method, subject.model, request.options)
        if path:
            write_table(path, solution.allocation, solution.simulated)
        elif subject.folder:
            path = store_allocation(subject, solution)
        return replace(solution, path=path)
