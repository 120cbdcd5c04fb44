"""The stage `evaluate`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from adlcli.api.instance import BookLike, Instance, Request, Settings, open_instance, request_of, wave_instance
from adlcli.api.reconstruct import ALL, WaveNames, choose_waves, ensure_books
from adlcli.api.solve import store_allocation
from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.storage import transaction
from adlcli.core.text import listed
from adlcli.evaluation.event import EventEvaluation, combine
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.scores import Evaluation, evaluate_book
from adlcli.policies.registry import require_method
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import fresh_record, write_with_record
from adlcli.workspace.event import Event, Place, open_event
from adlcli.workspace.outputs import output_path, write_table


def evaluate_instance(instance: Instance, methods: Sequence[str] | None) -> Evaluation:
    evaluation = evaluate_book(instance.book, instance.model, instance.request.options, methods)
    if instance.folder is None:
        return evaluation
    evaluation = replace(evaluation, wave=instance.folder.name, path=instance.folder / "rr.csv")
    for method, solution in evaluation.solutions.items():
        # One that `solve` stored for this book may have been made with other options, and is the user's to keep.
        if not fresh_record(instance.folder / "allocations" / f"{method}.json", instance.basis):
            store_allocation(instance, solution)
    files = {
        f"diagnostics/{name}.csv": table_bytes(table, ".csv") for name, table in vars(evaluation.diagnostics).items()
    }
    files["rr.csv"] = table_bytes(evaluation.table, ".csv")
    details = evaluation.to_json() | {"path": None, "config": instance.request.config.recorded()}
    with transaction(instance.folder) as staging:
        write_with_record(staging, "evaluation.json", instance.basis, files, details)
    return evaluation


def evaluate(
    book: BookLike = None,
    *,
    wave: str | None = None,
    methods: Sequence[str] | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> Evaluation:
    """Score every method, or `methods`, on a book or one wave, in and out of sample."""
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    for method in methods or ():
        require_method(method)
    with open_instance(book, wave, request) as instance:
        evaluation = evaluate_instance(instance, methods)
        if path:
            write_table(path, evaluation.table, evaluation.simulated)
        return replace(evaluation, path=path or evaluation.path)


def evaluate_waves(
    event: Event, names: Sequence[str], request: Request, methods: Sequence[str] | None
) -> EventEvaluation:
    coverages = ensure_books(event, names, request.config)
    scored = [coverage for coverage in coverages if coverage.retained_notional]
    if not scored:
        raise InputError(
            f"No ADL fill of {listed(list(names))} is in its book, so there is nothing to score. "
            "adl reconstruct shows why."
        )
    evaluations: dict[str, Evaluation] = {}
    burdens: dict[str, Burden] = {}
    with progress.task("Evaluating waves", len(scored)) as advance:
        for coverage in scored:
            evaluation = evaluate_instance(wave_instance(event, coverage, request), methods)
            for method, burden in evaluation.burdens.items():
                burdens[method] = burdens.get(method, Burden()) + burden
            # A hundred waves' allocations would fill the memory.
            evaluations[coverage.wave] = replace(evaluation, solutions={}, burdens={})
            advance(1)
    empty = [coverage.wave for coverage in coverages if coverage not in scored]
    notes = []
    if empty:
        notes.append(f"Not scored, since none of their ADL fills is in the book: {listed(empty)}.")
    whole = combine(evaluations, notes, burdens)
    write_table(event.folder / "rr.csv", whole.table, whole.simulated)
    return replace(whole, path=event.folder / "rr.csv")


def evaluate_event(
    wave: WaveNames = ALL, *, methods: Sequence[str] | None = None, out: Place = None, **settings: Unpack[Settings]
) -> EventEvaluation:
    """Score several waves, by default all, and total them in one table."""
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs())
    if request.targets:
        raise InputError("--target applies to one wave. Name it with --wave, or drop the target.")
    with open_event(request.date, request.data_dir) as event:
        whole = evaluate_waves(event, choose_waves(event, wave), request, methods)
        if path:
            write_table(path, whole.table, whole.simulated)
        return replace(whole, path=path or whole.path)
