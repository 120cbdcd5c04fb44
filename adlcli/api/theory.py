"""The command `theory`."""

from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.evaluation.theory import Theory, theory_of


def theory(book: BookLike = None, *, wave: str | None = None, **settings: Unpack[Settings]) -> Theory:
    """Compute what the paper derives without sampling.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        wave: A wave of the event, such as "tau1".
        **settings: The shared settings. `beta` is the level of CVaR.

    Returns:
        The joint targets under one factor and, for a book of one coin, its loss and CVaR in closed form, in dollars.

    Example:
        >>> import adlcli
        >>> theory = adlcli.theory("example:four-shorts", beta=0.98)
        >>> round(theory.nothing_closed.cutoff_leverage, 4), theory.implementable
        (4.5409, True)
    """
    request = request_of(settings)
    with open_instance(book, wave, request) as instance:
        spectrum = request.options.spectrum
        highest_beta, _ = spectrum.levels[-1]
        return theory_of(instance.book, instance.model, None if spectrum.is_expectation else highest_beta)
