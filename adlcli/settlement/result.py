"""The result of a settlement."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.policies.solution import Solution


@dataclass(frozen=True)
class CoinSettlement:
    """How one coin was settled."""

    target: float  # the size to close; a negative one closes shorts
    unfilled: float  # the part of the target that no counterparty could give, with the same sign
    price: float  # the fill price, in dollars per unit
    mark: float  # dollars per unit


@dataclass(frozen=True, eq=False)
class Settlement(Result):
    """The fills that close out a book's bankrupt accounts, and who pays for their deficit.

    `deficit` is the sum of `fund_used`, `charged` and `uncovered`. `fills` has a row for each counterparty's position
    that is reduced: `account`, `coin`, the `size` closed (signed like the position), the fill `price`, the unsigned
    `notional` at that price, and the account's `equity_after` all its fills.

    Example:
        >>> import adlcli
        >>> settled = adlcli.settle("example:small-exchange", "pro-rata", shock=-0.12, fund=20_000)
        >>> settled.bankrupt_accounts, round(settled.deficit), list(settled.coins)
        (3, 81400, ['BTC', 'ETH'])
    """

    method: str
    status: str  # 'optimal' if the method's choice is certified, and 'feasible' if the method has no certificate
    bankrupt_accounts: int
    deficit: float  # dollars that the bankrupt accounts owe
    fund_used: float  # dollars; negative if given fill prices recover more than the deficit, and the fund gains
    charged: float  # dollars that the counterparties pay, by being closed away from the mark
    uncovered: float  # dollars that nobody pays
    unfilled_notional: float  # dollars of the targets left open, at the marks
    accounts_touched: int
    protect: str  # margin, zero or none
    coins: dict[str, CoinSettlement]  # the coins with a target
    fills: pl.DataFrame
    simulated: bool
    notes: tuple[str, ...]
    risk: str | None = None  # the measure that `loss` is in: expected or cvar
    loss: float | None = None  # dollars at risk in the solvent accounts after their fills; only with `score`
    lower_bound: float | None = None  # dollars: no fills within the caps leave less; for risk-optimal with `score`
    path: Path | None = None  # where the fills were written
    solution: Solution | None = field(default=None, repr=False, metadata=NOT_IN_JSON)  # serves `settle(start=)`


@dataclass(frozen=True, eq=False)
class Served(Result):
    """What `serve` did, once its input has ended.

    Example:
        >>> import adlcli, io
        >>> requests = io.BytesIO(b'{"id": 1}\\nnot JSON\\n')
        >>> served = adlcli.serve("example:small-exchange", "pro-rata", requests=requests, replies=io.BytesIO())
        >>> served.requests, served.refused
        (2, 1)
    """

    requests: int  # lines read
    refused: int  # of those, the ones that got an error
    simulated: bool
    notes: tuple[str, ...]
