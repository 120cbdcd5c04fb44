"""The command `rank`."""

from dataclasses import replace
from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.core.account_names import require_account_name
from adlcli.settlement.ranking import Ranking, ordered_method, rank_book
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, write_table


def rank(
    book: BookLike = None,
    method: str = "min-variance",
    *,
    wave: str | None = None,
    account: str | None = None,
    out: Place = None,
    **settings: Unpack[Settings],
) -> Ranking:
    """Give every position the one to five lights that say how early it would be closed.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        method: A method that has an order: min-variance, a water-filling or a queue.
        wave: A wave of the event, such as "tau1".
        account: An account's id or a user's address, to ask how near it is to being closed.
        out: A .csv or .parquet file for the table.
        **settings: The shared settings. Those of the price model count; targets and solvers play no part.

    Returns:
        Each position's score, its percentile as a share of its side's size from 0 to 1, and its lights.

    Example:
        >>> import adlcli
        >>> (near,) = adlcli.rank("example:four-shorts", "queue-binance", account="3").nearness
        >>> near.place, near.queue_length, near.reached_after, near.lights
        (2, 4, 10.0, 3)
    """
    ordered = ordered_method(method)
    if account is not None:
        require_account_name(account)
    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    with open_instance(book, wave, request) as instance:
        ranking = rank_book(instance.book, ordered, instance.model, account)
    if path:
        write_table(path, ranking.positions, ranking.simulated)
    return replace(ranking, path=path)
