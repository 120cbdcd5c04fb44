"""The command `solve`."""

from dataclasses import replace
from typing import Unpack

from adlcli.api.instance import BookLike, Instance, Settings, open_instance, request_of
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.text import counted, dollars
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.registry import RISK_OPTIMAL, method_cache_key, method_named
from adlcli.risk.model import RiskModel
from adlcli.workspace.allocations import WaveAllocations
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, write_table


def model_for(instance: Instance, start: Solution | None) -> RiskModel:
    """Reuse the earlier solution's price model, where that has already drawn what this one would."""
    if start and start.model and instance.model.same_draws(start.model):
        return start.model.for_book(instance.book)
    return instance.model


def _on_bankrupt_accounts(book: Book) -> list[str]:
    if book.bankrupt is None:
        return []
    return [
        f"The target does not cover the {counted(len(book.bankrupt.equity), 'account')} without equity, owing "
        f"{dollars(book.bankrupt.deficit)}. adl settle closes such accounts out."
    ]


def solve(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    out: Place = None,
    start: Solution | None = None,
    **settings: Unpack[Settings],
) -> Solution:
    """Choose who is deleveraged, by one method.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        method: One of `method_names()`.
        wave: A wave of the event, such as "tau1".
        out: A .csv or .parquet file for the allocation. A wave's is stored in its workspace by default.
        start: The solution of a book much like this one, which gives the same answer sooner.
        **settings: The shared settings.

    Returns:
        The allocation and its loss in dollars. Check `status`: only "optimal" comes with a certificate.

    Example:
        >>> import adlcli
        >>> solution = adlcli.solve("example:four-shorts", targets={"BTC": -5})
        >>> solution.status, solution.accounts_touched
        ('optimal', 3)
        >>> round(solution.allocation["size"].sum(), 6)
        -5.0
    """
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start is a {type(start).__name__}; give what an earlier call of solve returned.")
    method_named(method)
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    with open_instance(book, wave, request) as instance:
        solution = allocate(instance.book, method, model_for(instance, start), request.options, start=start)
        solution = replace(solution, notes=(*solution.notes, *_on_bankrupt_accounts(instance.book)))
        if path:
            write_table(path, solution.allocation, solution.simulated)
        elif instance.folder:
            stored = WaveAllocations(instance.folder, instance.cache_key, request.config, request.targets)
            path = stored.store_solved(solution, method_cache_key(method, request.options))
        return replace(solution, path=path)
