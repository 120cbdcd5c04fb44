"""Every failure that a user can act on, with the exit code that the command gives for it."""

import difflib
from collections.abc import Iterable

MOST_CHOICES_LISTED = 20


class AdlError(Exception):
    """The root of the errors that adl raises on purpose."""

    exit_code = 2


class InputError(AdlError):
    """A file, option or config is wrong, ambiguous or past a limit."""


class NotApplicableError(InputError):
    """The book lacks something that this method needs."""


class InfeasibleError(AdlError):
    """The solvent accounts hold too little to clear the target."""

    exit_code = 3


class SourceError(AdlError):
    """A remote source could not be reached, or kept sending bad data."""

    exit_code = 4


class UncertifiedError(AdlError):
    """A solver stopped without proving its allocation optimal."""

    exit_code = 5


def unknown_choice(kind: str, given: str, choices: Iterable[str], where: str = "") -> InputError:
    """Make the error for a name that is not among `choices`, with the nearest one that is."""
    valid = list(choices)
    by_folded = {choice.casefold(): choice for choice in valid}
    # Scoring every id of a large book takes seconds; a shared start or end narrows it.
    pool = list(by_folded)
    if len(pool) > 2000:
        folded = given.casefold()
        pool = [name for name in pool if name[:6] == folded[:6] or name[-4:] == folded[-4:]][:2000] or pool[:2000]
    nearest = difflib.get_close_matches(given.casefold(), pool, n=1, cutoff=0)
    message = f"{where + ': ' if where else ''}unknown {kind} '{given}'."
    if nearest:
        message += f" Did you mean '{by_folded[nearest[0]]}'?"
    if 1 < len(valid) <= MOST_CHOICES_LISTED:
        message += f" Choices: {', '.join(valid)}."
    return InputError(message)
