"""The command `audit`."""

from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.evaluation.audit.checks import Audit, audit_book
from adlcli.policies.registry import RISK_OPTIMAL


def audit(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    accounts: int | None = None,
    **settings: Unpack[Settings],
) -> Audit:
    """Try splits, a wash trade, a hedge and a top-up from `accounts` accounts, and the target given in parts."""
    request = request_of(settings)
    with open_instance(book, wave, request) as instance:
        return audit_book(instance.book, method, instance.model, request.options, accounts)
