"""The command `theory`."""

from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.evaluation.theory import Theory, theory_of


def theory(book: BookLike = None, *, wave: str | None = None, **settings: Unpack[Settings]) -> Theory:
    """The closed forms of a one-coin book at the level `beta`, and the joint targets under one factor."""
    request = request_of(settings)
    with open_instance(book, wave, request) as instance:
        spectrum = request.options.spectrum
        highest_beta, _ = spectrum.levels[-1]
        return theory_of(instance.book, instance.model, None if spectrum.is_expectation else highest_beta)
