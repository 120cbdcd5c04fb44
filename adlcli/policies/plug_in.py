"""A user's policy as a method. Its code is trusted neither to return nor to leave its arguments alone."""

import copy
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError, NotApplicableError
from adlcli.core.text import dollars
from adlcli.policies.capping import within_caps
from adlcli.policies.method import Choice, Method, Outcome, Run
from adlcli.policies.source_digest import source_digest
from adlcli.risk.model import RiskModel

Policy = Callable[[Book, RiskModel], Floats]


class PlugIn(Method):
    brief = ""
    description = "A plug-in: a rule supplied by whoever made this report."
    uses = "scenarios"
    is_plug_in = True

    def __init__(self, name: str, policy: Policy) -> None:
        self.name, self._policy = name, policy

    def choose(self, run: Run) -> Choice:
        if run.book.cap is None:
            return run.choice_of(self._call(run.book, run.model))
        proposed, spread = within_caps(run.book, self.name, partial(self._call, model=run.model))
        choice = run.choice_of(proposed)
        if not spread:
            return choice
        note = (
            f"The policy {self.name} kept passing the positions' caps, so the last {dollars(spread)} of the target "
            "is spread over the room that was left."
        )
        return replace(choice, notes=(note,))

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        return ["The policy's own rule."] * len(rows)

    def source_digest(self) -> str:
        return source_digest(self._policy)

    def _call(self, book: Book, model: RiskModel) -> Floats:
        """The policy gets copies, so whatever it writes to them reaches neither the caller nor another method."""
        own_book, own_model = copy.deepcopy((book, model))
        try:
            proposed = self._policy(own_book, own_model)
        except NotApplicableError:
            raise
        except (Exception, SystemExit) as error:  # the user's own code may raise anything
            raise InputError(
                f"The policy {self.name} failed{_place_of(error)} with {type(error).__name__}: {error}"
            ) from error
        try:
            return np.array(proposed, dtype=np.float64)
        except Exception as error:
            raise InputError(
                f"The policy {self.name} must return one finite size per position, like book.size; "
                f"it returned a {type(proposed).__name__}."
            ) from error


def _place_of(error: BaseException) -> str:
    """Name the last line of the policy's own file that ran."""
    _, *frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return ""
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at line {own[-1].lineno} of {PurePath(own[-1].filename).name}"
