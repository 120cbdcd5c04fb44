"""The command `serve`: a settlement for each line of changes."""

import sys
from collections.abc import Mapping
from typing import BinaryIO, Unpack

from adlcli.api.instance import BookLike, Settings, request_of
from adlcli.api.settle import book_and_rule
from adlcli.core import progress
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.settlement.protocol import lines_of
from adlcli.settlement.result import Served
from adlcli.settlement.server import Server
from adlcli.settlement.shock import Shock
from adlcli.settlement.terms import DEFAULT_MAX_GAP, DEFAULT_PROTECTION, Terms
from adlcli.settlement.warm_up import warm_up

READY = "Ready: reading one JSON request per line."


def serve(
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
    requests: BinaryIO | None = None,
    replies: BinaryIO | None = None,
    **settings: Unpack[Settings],
) -> Served:
    """Keep a book in memory, and answer each JSON line of changes with a line of its settlement, until they end.

    This is for programs in other languages. In Python, call `Book.updated` and `settle(start=...)` instead.

    Args:
        book: A `Book`, a path, or `example:NAME`.
        method: The rule that chooses the counterparties.
        wave: A wave of a stored event, in place of `book`.
        shock: As for `settle`. It moves the marks once, before the first request.
        fund: The insurance fund's balance in dollars, for the requests that give none.
        protect: What a counterparty keeps: "margin", "zero" or "none".
        max_gap: The furthest that a fill price may lie from the mark, as a share of the mark.
        fill_prices: Dollars per unit by coin, for the requests that give none.
        score: Whether to work out `loss`, which takes a pass over every account in every scenario.
        requests: The bytes to read. Default: standard input.
        replies: Where to write, with a flush after each line. Default: standard output.
        **settings: The shared settings. `targets` are for the requests that give none.

    Returns:
        How many requests were read, and how many were refused.

    Example:
        >>> import adlcli, io, json
        >>> requests, replies = io.BytesIO(b'{"id": 7, "prices": {"ETH": 2500}}'), io.BytesIO()
        >>> served = adlcli.serve("example:small-exchange", "pro-rata", requests=requests, replies=replies)
        >>> reply = json.loads(replies.getvalue())
        >>> reply["id"], reply["bankrupt_accounts"]
        (7, 2)
    """
    request = request_of(settings)
    terms = Terms(
        fund=fund, protect=protect, max_gap=max_gap, targets=request.targets, fill_prices=fill_prices or {}, score=score
    )
    whole, rule = book_and_rule(book, wave, method, request, shock=shock)
    for note in whole.notes:
        progress.announce(f"Note: {note}")
    warm_up(whole, rule, terms)
    progress.announce(READY)

    server, replies = Server(whole, rule, terms), replies or sys.stdout.buffer
    shown = progress.display.set(None)  # a progress bar starts a thread, which a block has no time for
    try:
        for line in lines_of(requests or sys.stdin.buffer):
            replies.write(server.answer(line))
            replies.flush()
    finally:
        progress.display.reset(shown)
    return Served(requests=server.requests, refused=server.refused, simulated=whole.simulated, notes=whole.notes)
