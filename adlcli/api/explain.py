"""The command `explain`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from adlcli.api.cascade import cascade_setup, checked_methods, real_waves
from adlcli.api.instance import BookLike, Instance, Request, Settings, open_instance, request_of
from adlcli.core.account_names import require_account_name
from adlcli.core.text import dollars
from adlcli.counterfactual.books import within_capacity
from adlcli.counterfactual.story import STAND_IN, Story, tell_story
from adlcli.counterfactual.what_if import WhatIf, WhatIfChange, compared, supposed_book
from adlcli.evaluation.explain import Explanation, explain_account
from adlcli.policies.registry import chosen_methods
from adlcli.workspace.event import open_event
from adlcli.workspace.waves import ALL, adl_fills_of


def _what_if(instance: Instance, actual: Explanation, supposing: WhatIfChange) -> WhatIf:
    book = within_capacity(supposed_book(instance.book, actual.account, supposing))
    model, options = instance.model.for_book(book), instance.request.options
    supposed = explain_account(book, actual.account, model, options, actual.asked_for)
    notes = []
    if instance.book.realized is not None:
        notes.append(STAND_IN)
    unmet = instance.book.target_notional - book.target_notional
    if unmet > 0:
        notes.append(f"With the smaller positions, {dollars(unmet)} of the target cannot be met.")
    return compared(actual, supposed, supposing, notes)


def _story(account: str, methods: Sequence[str], supposing: WhatIfChange, request: Request) -> Story:
    chosen = checked_methods(methods, request)
    with open_event(request.date, request.data_dir) as event:
        setup = cascade_setup(event, request)
        return tell_story(
            partial(real_waves, event, request, setup),
            account,
            victims=adl_fills_of(event)["liquidated_user"].drop_nulls().unique(),
            methods=chosen,
            supposing=supposing,
            setup=setup,
        )


def explain(
    book: BookLike = None,
    *,
    account: str,
    wave: str | None = None,
    methods: str | Sequence[str] | None = None,
    add_equity: float = 0.0,
    scale_position: float = 1.0,
    **settings: Unpack[Settings],
) -> Explanation | WhatIf | Story:
    """Show what each method takes from one account, and why.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        account: An account's id, or a user's address in any letter case.
        wave: A wave of the event, such as "tau1", or "all" for the trader's whole event.
        methods: The methods to explain. The default is all.
        add_equity: Asks what would be taken if the account had this many more dollars of equity.
        scale_position: Asks what would be taken if its positions were this share of their size, above 0 and up to 1.
        **settings: The shared settings.

    Returns:
        An `Explanation`; a `WhatIf` if `add_equity` or `scale_position` is given; a `Story` for `wave="all"`.

    Example:
        >>> import adlcli
        >>> explanation = adlcli.explain("example:four-shorts", account="3")
        >>> explanation.methods["water-filling"][0].why
        'Its leverage in this coin, 6.396, is above the water level of 4.808.'
    """
    request, supposing = request_of(settings), WhatIfChange(add_equity=add_equity, scale_position=scale_position)
    require_account_name(account)
    asked_for = chosen_methods(methods, default=())
    if wave == ALL and book is None:
        return replace(_story(account, asked_for, supposing, request), asked_for=tuple(asked_for))
    with open_instance(book, wave, request) as instance:
        actual = explain_account(instance.book, account, instance.model, request.options, asked_for)
        return _what_if(instance, actual, supposing) if supposing.changes_anything else actual
