"""The command `explain`."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

from adlcli.api.cascade import checked_methods, real_waves, setting_of
from adlcli.api.instance import BookLike, Instance, Settings, open_instance, request_of
from adlcli.api.reconstruct import ALL, adl_fills_of
from adlcli.core.errors import InputError
from adlcli.core.text import dollars
from adlcli.counterfactual.books import within_capacity
from adlcli.counterfactual.story import STAND_IN, Story, tell_story
from adlcli.counterfactual.what_if import Supposition, WhatIf, compared, supposed_book
from adlcli.evaluation.explain import Explanation, explain_account
from adlcli.workspace.event import open_event


def _what_if(instance: Instance, actual: Explanation, supposing: Supposition) -> WhatIf:
    book = within_capacity(supposed_book(instance.book, actual.account, supposing))
    supposed = explain_account(book, actual.account, instance.model.for_book(book), instance.request.options)
    notes = []
    if instance.book.realized is not None:
        notes.append(STAND_IN)
    unmet = instance.book.target_notional - book.target_notional
    if unmet > 0:
        notes.append(f"With the smaller positions, {dollars(unmet)} of the target cannot be met.")
    return compared(actual, supposed, supposing, notes)


def explain(
    book: BookLike = None,
    *,
    account: str,
    wave: str | None = None,
    methods: Sequence[str] | None = None,
    add_equity: float = 0.0,
    scale_position: float = 1.0,
    **settings: Unpack[Settings],
) -> Explanation | WhatIf | Story:
    """What each method takes from one account, and why; with `wave="all"`, the trader's whole event.

    `add_equity` (dollars) and `scale_position` (the share kept) ask whether they would then have been spared.
    """
    request, supposing = request_of(settings), Supposition(add_equity, scale_position)
    if not account.strip():
        raise InputError("--account is empty. Give an account's id, or a user's address.")
    if wave == ALL and book is None:
        chosen = checked_methods(methods, request)
        with open_event(request.date, request.data_dir) as event:
            setting = setting_of(event, request)
            return tell_story(
                partial(real_waves, event, request, setting),
                account,
                victims=adl_fills_of(event)["liquidated_user"].drop_nulls().unique(),
                methods=chosen,
                supposing=supposing,
                setting=setting,
            )
    if methods:
        raise InputError("--method goes with --wave all. On one wave or book, every method is shown.")
    with open_instance(book, wave, request) as instance:
        actual = explain_account(instance.book, account, instance.model, request.options)
        return _what_if(instance, actual, supposing) if supposing.changes_anything else actual
