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
    """Try account splitting and a wash trade from `accounts` accounts, and the target given in two parts."""
    with open_subject(book, wave, request := request_of(settings)) as subject:
        return audit_book(subject.book, method, subject.model, request.options, accounts)
