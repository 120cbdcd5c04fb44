"""The command `audit`."""

from typing import Unpack

from adlcli.evaluation.audit import Audit, audit_book
from adlcli.pipeline.subject import BookLike, Settings, open_subject, request_of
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
    with open_subject(book, wave, request) as subject:
        return audit_book(subject.book, method, subject.model, request.options, accounts)
