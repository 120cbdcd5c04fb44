"""The command `evaluate`, on a book, one wave or several waves."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from adlcli.api.instance import BookLike, Instance, Request, Settings, open_instance, request_of, wave_instance
from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.storage import require_known_format, transaction
from adlcli.core.text import listed
from adlcli.evaluation.event import EventEvaluation, combine
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.scores import TAIL_OPTIMAL, Evaluation, evaluate_book
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL, chosen_methods, method_cache_key
from adlcli.readers.book.files import BOOK_RECORD
from adlcli.risk.measures import SpectralRisk
from adlcli.tables.writer import table_bytes
from adlcli.workspace.allocations import BESIDE_SOLVED, EVALUATION_RECORD, WaveAllocations
from adlcli.workspace.cache import write_with_record
from adlcli.workspace.event import Event, Place, fingerprint, open_event
from adlcli.workspace.outputs import output_path, write_table
from adlcli.workspace.waves import ALL, WaveNames, choose_waves, ensure_books

SCORES_TABLE = "rr.csv"


def evaluate(
    book: BookLike = None,
    *,
    wave: str | None = None,
    methods: str | Sequence[str] | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> Evaluation:
    """Score the methods on a book or on one wave, in sample and on fresh scenarios.

    Args:
        book: A `Book`, the path of one, or `example:NAME`.
        wave: A wave of the stored event, such as "tau1", in place of `book`. Its results are stored in its folder.
        methods: One method's name, or several. By default, all. `risk-optimal` is always scored, since RR is
            measured against it.
        out: A .csv or .parquet file for the table of scores.
        **settings: The shared settings, such as `targets` and `config`.

    Returns:
        Each method's expected loss in dollars, its risk reduction (RR), and how evenly it spreads the closes.

    Example:
        >>> import adlcli
        >>> evaluation = adlcli.evaluate("example:btc-eth", methods="pro-rata")
        >>> round(evaluation.methods["pro-rata"].rr, 2)
        0.6
    """
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    named = chosen_methods(methods, default=())
    with open_instance(book, wave, request) as instance:
        evaluation = evaluate_instance(instance, named)
        if path:
            write_table(path, evaluation.table, evaluation.simulated)
        return replace(evaluation, path=path or evaluation.path)


def evaluate_event(
    wave: WaveNames = ALL,
    *,
    methods: str | Sequence[str] | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> EventEvaluation:
    """Score the methods in several waves of the stored event, and total them.

    Args:
        wave: One wave's name, several, or "all".
        methods: One method's name, or several. By default, all. `risk-optimal` is always scored.
        out: A .csv or .parquet file for the table of scores.
        **settings: The shared settings, such as `date` and `data_dir`. `targets` is refused.

    Returns:
        Each wave's `Evaluation`, and each method's loss in dollars and risk reduction (RR) over all of them.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=200, fills=2000, coins=4, waves=2)
        >>> fetched = adlcli.fetch("2025-10-10", from_dir=raw.folder)
        >>> whole = adlcli.evaluate_event(["tau1", "tau2"], methods=["realized"])
        >>> list(whole.waves), list(whole.methods)
        (['tau1', 'tau2'], ['risk-optimal', 'realized'])
    """
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs())
    named = chosen_methods(methods, default=())
    if request.targets:
        raise InputError("--target applies to one wave. Name it with --wave, or drop the target.")
    with open_event(request.date, request.data_dir) as event:
        whole = evaluate_waves(event, choose_waves(event, wave), request, named)
        if path:
            write_table(path, whole.table, whole.simulated)
        return replace(whole, path=path or whole.path)


def evaluate_instance(instance: Instance, methods: Sequence[str] | None) -> Evaluation:
    """Score a book. If it is a wave's, also store the scores and the allocations in the wave's folder."""
    evaluation = evaluate_book(instance.book, instance.model, instance.request.options, methods)
    folder = instance.folder
    if folder is None:
        return evaluation
    coverage = require_known_format(folder / BOOK_RECORD)["coverage"]
    evaluation = replace(evaluation, wave=folder.name, partial_data=not coverage["whole_exchange"])
    return _stored(evaluation, instance, folder)


def evaluate_waves(
    event: Event, names: Sequence[str], request: Request, methods: Sequence[str] | None
) -> EventEvaluation:
    """Score and total those of these waves that have a target. The caller holds the event's lock."""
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
    empty = [coverage.wave for coverage in coverages if not coverage.retained_notional]
    notes = [f"Not scored, since none of their ADL fills is in the book: {listed(empty)}."] if empty else []
    whole = combine(evaluations, notes, burdens)
    write_table(event.folder / SCORES_TABLE, whole.table, whole.simulated)
    return replace(whole, path=event.folder / SCORES_TABLE)


def _method_key(row: str, options: SolveOptions) -> dict[str, Any]:
    """Only the row of the tail's optimum is solved under the risk measure that was asked for."""
    if row == TAIL_OPTIMAL:
        return method_cache_key(RISK_OPTIMAL, options)
    return method_cache_key(row, replace(options, spectrum=SpectralRisk()))


def _stored(evaluation: Evaluation, instance: Instance, folder: Path) -> Evaluation:
    request = instance.request
    keys = {method: _method_key(method, request.options) for method in evaluation.solutions}
    allocations = WaveAllocations(folder, instance.cache_key, request.config, request.targets)
    allocations.remove_evaluated(evaluation.skipped)
    paths = {method: allocations.store_evaluated(each, keys[method]) for method, each in evaluation.solutions.items()}
    kept = [method for method, path in paths.items() if path.stem.endswith(BESIDE_SOLVED)]
    if kept:
        note = (
            f"What adl solve stored for {listed(kept)} is kept, and is not what was scored here. "
            f"That is in allocations/METHOD{BESIDE_SOLVED}.parquet."
        )
        evaluation = replace(evaluation, notes=(*evaluation.notes, note))

    files = {
        f"diagnostics/{name}.csv": table_bytes(table, ".csv") for name, table in vars(evaluation.diagnostics).items()
    }
    files[SCORES_TABLE] = table_bytes(evaluation.table, ".csv")
    config = request.config.recorded()
    cache_key = fingerprint(instance.cache_key, config["evaluate"], keys)
    with transaction(folder) as staging:
        write_with_record(staging, EVALUATION_RECORD, cache_key, files, evaluation.to_json() | {"config": config})
    solutions = {method: replace(each, path=paths[method]) for method, each in evaluation.solutions.items()}
    return replace(evaluation, solutions=solutions, path=folder / SCORES_TABLE)
