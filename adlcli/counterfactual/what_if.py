"""What if a trader had held more equity, or smaller positions: on one book, or through an event."""

from dataclasses import dataclass, field, replace

import numpy as np

from adlcli.core.arrays import Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.results import Result
from adlcli.core.text import dollars
from adlcli.counterfactual.differences import Differences
from adlcli.counterfactual.real import RealWave
from adlcli.evaluation.explain import Explanation

MOST_EQUITY = 1e15


@dataclass(frozen=True)
class WhatIfChange:
    """The change to a trader that a what-if supposes."""

    add_equity: float = 0.0  # dollars
    scale_position: float = 1.0  # the share of each position that is kept

    def __post_init__(self) -> None:
        if not 0 <= self.add_equity <= MOST_EQUITY:
            raise InputError(f"--add-equity is {self.add_equity:g}; give dollars, zero or more, such as 5000.")
        if not 0 < self.scale_position <= 1:
            raise InputError(
                f"--scale-position is {self.scale_position:g}; give the share kept, above 0 and up to 1: 0.5 is half."
            )

    @property
    def changes_anything(self) -> bool:
        return self.add_equity != 0 or self.scale_position != 1

    def __str__(self) -> str:
        parts = []
        if self.add_equity:
            parts.append(f"{dollars(self.add_equity)} more equity")
        if self.scale_position != 1:
            parts.append(f"positions {100 * self.scale_position:g}% as large")
        return " and ".join(parts)


@dataclass(frozen=True)
class WhatIfOutcome:
    """What one method takes from the trader as they were, and as supposed."""

    notional: float  # dollars
    notional_if: float  # dollars
    spared: bool  # it takes nothing from them as supposed


@dataclass(frozen=True, eq=False)
class WhatIf(Result):
    """Whether an account of one book would have been spared, with more equity or smaller positions.

    Example:
        >>> import adlcli
        >>> what_if = adlcli.explain("example:four-shorts", account="3", add_equity=50_000)
        >>> what_if.methods["water-filling"].spared, what_if.methods["pro-rata"].spared
        (True, False)
    """

    account: str
    supposing: WhatIfChange
    methods: dict[str, WhatIfOutcome]
    actual: Explanation  # of the account as it is
    supposed: Explanation  # of the account with the change
    skipped: dict[str, str]  # the reason for each method that does not apply or fails
    simulated: bool
    notes: tuple[str, ...]


def supposed_book(book: Book, account: str, supposing: WhatIfChange) -> Book:
    """Change the account, and drop the realized allocation, which was not made on the changed book."""
    is_account = (book.accounts == account).to_numpy()
    size = np.where(is_account[book.holder], book.size * supposing.scale_position, book.size)
    return replace(book, equity=book.equity + supposing.add_equity * is_account, size=size, realized=None)


def compared(actual: Explanation, supposed: Explanation, supposing: WhatIfChange, notes: list[str]) -> WhatIf:
    methods = {}
    for method, closes in supposed.methods.items():
        if method in actual.methods:
            notional_if = float(sum(close.notional for close in closes))
            notional = float(sum(close.notional for close in actual.methods[method]))
            methods[method] = WhatIfOutcome(notional=notional, notional_if=notional_if, spared=notional_if == 0)
    return WhatIf(
        account=actual.account,
        supposing=supposing,
        methods=methods,
        actual=actual,
        supposed=supposed,
        skipped=actual.skipped,
        simulated=actual.simulated,
        notes=tuple(dict.fromkeys([*actual.notes, *supposed.notes, *notes])),
    )


@dataclass(eq=False)
class TraderChange:
    """Changes each account and position of a trader once, at the first wave at which they hold it."""

    slot: Ints
    supposing: WhatIfChange
    _scaled: set[int] = field(default_factory=set)
    _cross_funded: bool = False

    def __call__(self, real: RealWave, differences: Differences) -> None:
        slots = real.exchange.slots
        new = np.array([slot for slot in np.intersect1d(self.slot, real.held) if slot not in self._scaled], dtype=int)
        self._scaled.update(new.tolist())
        place = differences.followed.places(new)
        differences.trade(real, place, (self.supposing.scale_position - 1) * differences.sizes(real, place))
        isolated = slots.isolated[new]
        differences.deposit(real, place[isolated], self.supposing.add_equity)
        if not (self._cross_funded or isolated.all()):
            differences.deposit(real, place[~isolated][:1], self.supposing.add_equity)
            self._cross_funded = True
