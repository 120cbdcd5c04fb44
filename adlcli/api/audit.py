"""The command `audit`."""

from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.evaluation.audit.checks import Audit, audit_book
from adlcli.policies.registry import RISK_OPTIMAL, method_named


def audit(
    book: BookLike = None,
    method: str = RISK_OPTIMAL,
    *,
    wave: str | None = None,
    accounts: int | None = None,
    **settings: Unpack[Settings],
) -> Audit:
    """Try to game a method: split an account, wash-trade, hedge, top up, or give the target in parts.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        method: The method to audit.
        wave: A wave of the event, such as "tau1".
        accounts: How many accounts to try from. The default is 20, or 4 on a large book.
        **settings: The shared settings.

    Returns:
        The best attempt of each kind, with the dollars of notional that it spares the trader.

    Example:
        >>> import adlcli
        >>> wash_trade = adlcli.audit("example:four-shorts", "queue-binance").checks["wash_trade"]
        >>> wash_trade.violated, wash_trade.how
        (True, 'closes and reopens its positions at the market price')
    """
    method_named(method)
    request = request_of(settings)
    with open_instance(book, wave, request) as instance:
        return audit_book(instance.book, method, instance.model, request.options, accounts)
