"""The status of a solve, and of a result that rests on several."""

from collections.abc import Iterable

STOPPED_EARLY = ("time_limit", "iteration_limit", "stalled")  # the statuses of a solver without a certificate


def overall_status(statuses: Iterable[str]) -> str:
    """Return the first status without a certificate; or else 'optimal' if any solver ran; or else 'feasible'."""
    overall = "feasible"
    for status in statuses:
        if status in STOPPED_EARLY:
            return status
        if status == "optimal":
            overall = status
    return overall


def uncertified_note(method: str, status: str) -> str:
    return f"{method} stopped without a certificate ({status}), so its figures are not final."
