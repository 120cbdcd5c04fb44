"""The command `settle`: from bankrupt accounts to fills."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

from adlcli.api.instance import BookLike, Request, Settings, open_instance, request_of
from adlcli.api.solve import model_for
from adlcli.core.book import Book, with_bankrupt_restored
from adlcli.core.book_changes import with_changes
from adlcli.core.errors import InputError
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.policies.solution import Solution
from adlcli.settlement.fills import Rule, require_settling_method, settlement_of
from adlcli.settlement.result import Settlement
from adlcli.settlement.shock import Shock, returns_of, shocked_prices
from adlcli.settlement.terms import DEFAULT_MAX_GAP, DEFAULT_PROTECTION, Terms
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, write_table


def book_and_rule(
    book: BookLike, wave: str | None, method: str, request: Request, *, shock: Shock, start: Solution | None = None
) -> tuple[Book, Rule]:
    """Read the book, put its bankrupt accounts among the others, and shock it."""
    require_settling_method(method)
    returns = returns_of(shock)
    with open_instance(book, wave, replace(request, targets={})) as instance:
        whole = with_bankrupt_restored(instance.book)
        rule = Rule(method=method, model=model_for(instance, start), options=request.options)
    return with_changes(whole, prices=shocked_prices(whole, returns)), rule


def settle(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    shock: Shock = None,
    fund: float = 0.0,
    protect: str = DEFAULT_PROTECTION,
    max_gap: float = DEFAULT_MAX_GAP,
    fill_prices: Mapping[str, float] | None = None,
    score: bool = False,
    out: Place = None,
    start: Settlement | None = None,
    **settings: Unpack[Settings],
) -> Settlement:
    """Close out a book's bankrupt accounts against its solvent ones, and account for every dollar that they owe.

    Args:
        book: A `Book`, a path, or `example:NAME`.
        method: The rule that chooses the counterparties: any of `method_names()` but realized.
        wave: A wave of a stored event, in place of `book`.
        shock: A simple return by which every mark moves first, or returns by coin, with "*" for the other coins.
        fund: The insurance fund's balance, in dollars.
        protect: What a counterparty keeps: "margin" (its maintenance margin, or the share of it that it had), "zero"
            (no debt) or "none".
        max_gap: The furthest that a fill price may lie from the mark, as a share of the mark.
        fill_prices: Dollars per unit by coin, in place of the bankruptcy prices.
        score: Whether to work out `loss`, which takes a pass over every account in every scenario.
        out: A .csv or .parquet file for the fills.
        start: The settlement of a book much like this one, which gives the same answer sooner.
        **settings: The shared settings. `targets` are closed in place of the bankrupt accounts' net positions.

    Returns:
        The fills and the waterfall. What the counterparties cannot give is left unfilled, and is no error.

    Example:
        >>> import adlcli
        >>> settled = adlcli.settle("example:small-exchange", "min-variance", shock=-0.12, fund=20_000)
        >>> round(settled.fund_used), round(settled.charged), round(settled.uncovered)
        (20000, 61400, 0)
    """
    if start is not None and not isinstance(start, Settlement):
        raise InputError(f"start is a {type(start).__name__}; give what an earlier call of settle returned.")
    request, earlier = request_of(settings), start.solution if start else None
    terms = Terms(
        fund=fund, protect=protect, max_gap=max_gap, targets=request.targets, fill_prices=fill_prices or {}, score=score
    )
    path = output_path(out, inputs=request.inputs(book))
    whole, rule = book_and_rule(book, wave, method, request, shock=shock, start=earlier)
    settlement = settlement_of(whole, rule, terms, earlier)
    if path:
        write_table(path, settlement.fills, settlement.simulated)
    return replace(settlement, notes=(*settlement.notes, *whole.notes), path=path)
