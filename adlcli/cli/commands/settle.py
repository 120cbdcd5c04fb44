"""The commands that settle bankrupt accounts: once, or for each block."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import STANDARD_OUTPUT, Book, Method, Wave, numbers_by_coin

_PANEL = "Settling"


def _option(*flags: str, **details: Any) -> Any:
    return Option(*flags, rich_help_panel=_PANEL, **details)


Shocks = Annotated[
    list[str] | None,
    _option("--shock", metavar="R|COIN=R", help="First move every mark, or one coin's, by this return; repeats."),
]
Fund = Annotated[float, _option(metavar="USD", help="The insurance fund's balance.")]
Protect = Annotated[str, _option(metavar="WHAT", help="What a counterparty keeps: margin, zero or none.")]
MaxGap = Annotated[float, _option(metavar="G", help="The furthest that a fill price lies from the mark, as a share.")]
FillPrices = Annotated[
    list[str] | None,
    _option("--fill-price", metavar="COIN=P", help="Close at this price, not the bankruptcy price; repeats."),
]
Score = Annotated[bool, _option("--score", help="Also give the expected loss that the fills leave.")]
FillsOut = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write the fills to this .csv or .parquet file, or give - for CSV on standard output."),
]


def _by_coin(shocks: list[str] | None, fill_prices: list[str] | None) -> dict[str, Any]:
    """Read the two repeating options as the library takes them."""
    from adlcli.settlement.shock import EVERY_COIN

    fall = "-0.2 for a fall of 20%"
    return {
        "shock": numbers_by_coin(shocks, flag="--shock", form="R or COIN=R", example=fall, bare=EVERY_COIN),
        "fill_prices": numbers_by_coin(fill_prices, flag="--fill-price", form="COIN=PRICE", example="ETH=2040"),
    }


@command("--book example:small-exchange --shock -0.12 --fund 20000", solves=True)
def settle(
    book: Book = None,
    wave: Wave = None,
    method: Method = "risk-optimal",
    shocks: Shocks = None,
    fund: Fund = 0.0,
    protect: Protect = "margin",
    max_gap: MaxGap = 0.25,
    fill_prices: FillPrices = None,
    score: Score = False,
    out: FillsOut = None,
    **shared: Any,
) -> Any:
    """Close out the bankrupt accounts: the fund, the fill prices and the fills."""
    from adlcli.cli.presenting import AsCsv
    from adlcli.jit.kernels import single_run

    piped = out == STANDARD_OUTPUT
    shared |= _by_coin(shocks, fill_prices) | {"fund": fund, "protect": protect, "max_gap": max_gap, "score": score}
    with single_run():
        settlement = adlcli.settle(book, method, wave=wave, out=None if piped else out, **shared)
    return AsCsv(settlement, settlement.fills) if piped else settlement


@command("--book example:small-exchange --method min-variance", solves=True, streams=True)
def serve(
    book: Book = None,
    wave: Wave = None,
    method: Method = "risk-optimal",
    shocks: Shocks = None,
    fund: Fund = 0.0,
    protect: Protect = "margin",
    max_gap: MaxGap = 0.25,
    fill_prices: FillPrices = None,
    score: Score = False,
    **shared: Any,
) -> None:
    """Settle block after block: a JSON line of changes in, a JSON line of fills out."""
    replies = shared.pop("replies").buffer
    shared |= _by_coin(shocks, fill_prices) | {"fund": fund, "protect": protect, "max_gap": max_gap, "score": score}
    adlcli.serve(book, method, wave=wave, replies=replies, **shared)
