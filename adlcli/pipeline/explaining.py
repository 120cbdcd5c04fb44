"""The command `explain`."""

from typing import Unpack

from adlcli.evaluation.explain import Explanation, explain_account
from adlcli.pipeline.subject import BookLike, Settings, open_subject, request_of


def explain(
    book: BookLike = None, *, account: str, wave: str | None = None, **settings: Unpack[Settings]
) -> Explanation:
    """What each method takes from one account, and why."""
    with open_subject(book, wave, request := request_of(settings)) as subject:
        return explain_account(subject.book, account, subject.model, request.options)
