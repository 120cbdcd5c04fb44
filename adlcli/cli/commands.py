"""The commands. Each returns its library function's result, which is then printed as tables or JSON."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import adlcli
from adlcli.cli import options
from adlcli.cli.options import (
    COMMON,
    SOLVING,
    Book,
    Charts,
    Date,
    FromDir,
    Method,
    Methods,
    Source,
    TableOut,
    Wave,
    Waves,
    Yes,
)
from adlcli.text import decode

app = typer.Typer(
    no_args_is_help=True, pretty_exceptions_enable=False, context_settings={"help_option_names": ["--help", "-h"]}
)
Command = Callable[..., Any]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"adl {adlcli.__version__}")
        raise typer.Exit


@app.callback(epilog="Example: adl replay --demo")
def adl(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Replay auto-deleveraging (ADL) events, and find the allocation that leaves the exchange the least risk."""


def command(example: str, solves: bool = False) -> Callable[[Command], Command]:
    shared = (SOLVING if solves else {}) | COMMON

    def register(function: Command) -> Command:
        def run(as_json: bool, **values: Any) -> None:
            keywords = options.library_keywords({name: values.pop(name) for name in shared if name != "as_json"})
            from adlcli.cli.terminal import Terminal

            with Terminal() as terminal:
                result = function(**values, **keywords)
            from adlcli.cli.views import present

            present(result, terminal, as_json)

        signature = options.with_shared_options(function, shared)
        run.__dict__["__signature__"] = signature
        run.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
        app.command(function.__name__, help=function.__doc__, epilog=f"Example: adl {function.__name__} {example}")(run)
        return function

    return register


def _consent(yes: bool) -> bool | Callable[[], bool]:
    return yes or (sys.stdin.isatty() and (lambda: typer.confirm("Download, at that cost?", err=True)))


@command("--demo", solves=True)
def replay(
    demo: Annotated[bool, Option("--demo", help="Use a simulated event. Needs no network.")] = False,
    wave: Waves = None,
    source: Source = None,
    from_dir: FromDir = None,
    yes: Yes = False,
    seed: Annotated[int, Option(help="The demo's seed.")] = 0,
    accounts: Annotated[int | None, Option(metavar="N", help="The demo's size. Default: the paper's.")] = None,
    charts: Charts = None,
    **shared: Any,
) -> Any:
    """Run every stage on an event, from fetching it to report.html."""
    origin: dict[str, Any] = {"demo": demo, "source": source, "from_dir": from_dir, "seed": seed, "accounts": accounts}
    return adlcli.replay(wave=wave, yes=_consent(yes), charts=charts, **origin, **shared)


@command("--date 2025-10-10 --dry-run")
def fetch(
    date: Date = None,
    source: Source = None,
    from_dir: FromDir = None,
    address: Annotated[list[str] | None, Option(metavar="0x...", help="A user, for the source 'api'; repeats.")] = None,
    addresses: Annotated[Path | None, Option(metavar="FILE", help="A file with an address on each line.")] = None,
    start: Annotated[str | None, Option(metavar="HH:MM", help="When the event began, in UTC (s3, api).")] = None,
    end: Annotated[str | None, Option(metavar="HH:MM", help="When it ended (s3, api).")] = None,
    yes: Yes = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show size, cost and licence, and stop.")] = False,
    refresh: Annotated[bool, Option("--refresh", help="Ask the API again for the replies that are stored.")] = False,
    **shared: Any,
) -> Any:
    """Download an event's tape, snapshot and prices, or import them from a folder."""
    listed = decode(addresses.read_bytes(), str(addresses))[0].replace(",", " ").split() if addresses else []
    how: dict[str, Any] = {"start": start, "end": end, "yes": _consent(yes), "dry_run": dry_run, "refresh": refresh}
    source = source or ("api" if addresses else None)
    return adlcli.fetch(date, source=source, from_dir=from_dir, addresses=[*(address or ()), *listed], **how, **shared)


@command("--date 2025-10-10")
def waves(date: Date = None, **shared: Any) -> Any:
    """List an event's ADL waves."""
    return adlcli.waves(date, **shared)


@command("--wave all")
def reconstruct(wave: Waves = None, date: Date = None, **shared: Any) -> Any:
    """Rebuild every account just before a wave, and show coverage and health."""
    return adlcli.reconstruct(wave, date=date, **shared)


@command("--wave tau1")
def calibrate(wave: Waves = None, date: Date = None, **shared: Any) -> Any:
    """Estimate volatilities, the covariance and the leading factor at a wave."""
    return adlcli.calibrate(wave, date=date, **shared)


@command("--book example:four-shorts --method water-filling", solves=True)
def solve(
    wave: Wave = None, book: Book = None, method: Method = "risk-optimal", out: TableOut = None, **shared: Any
) -> Any:
    """Choose who is deleveraged, by one method."""
    return adlcli.solve(book, method, wave=wave, out=out, **shared)


@command("--book example:btc-eth", solves=True)
def evaluate(
    wave: Annotated[list[str] | None, Option(metavar="W", help="A wave, or 'all'; repeats.")] = None,
    book: Book = None,
    methods: Methods = None,
    out: TableOut = None,
    **shared: Any,
) -> Any:
    """Score every method, in and out of sample."""
    if wave and book is None and (len(wave) > 1 or wave == ["all"]):
        return adlcli.evaluate_event(wave, methods=methods, out=out, **shared)
    return adlcli.evaluate(book, wave=wave[0] if wave else None, methods=methods, out=out, **shared)


@command("--book example:btc-eth --out report.html", solves=True)
def report(
    wave: Waves = None,
    book: Book = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: report.html in the event's folder.")] = None,
    charts: Charts = None,
    **shared: Any,
) -> Any:
    """Write one self-contained page on an event or a book."""
    return adlcli.write_report(book, wave=wave, out=out, charts=charts, **shared)


@command("--book example:four-shorts --account 3", solves=True)
def explain(
    account: Annotated[str, Option(metavar="A", help="An account's id, or a user's address.")],
    wave: Wave = None,
    book: Book = None,
    **shared: Any,
) -> Any:
    """Show what each method takes from one account, and why."""
    return adlcli.explain(book, account=account, wave=wave, **shared)


@command("--book example:btc-eth --chart sweep.png", solves=True)
def sweep(
    wave: Wave = None,
    book: Book = None,
    methods: Methods = None,
    steps: Annotated[int, Option(metavar="N", help="Steps from zero to the largest target.")] = 20,
    up_to: Annotated[float | None, Option(metavar="X", help="End at X times the target. Default: at capacity.")] = None,
    out: TableOut = None,
    chart: Annotated[
        Path | None, Option(metavar="FILE", help=".png, .svg or .pdf. Default: sweep.png in --data-dir.")
    ] = None,
    **shared: Any,
) -> Any:
    """Show allocations, leverage and risk as the target grows."""
    chart = chart or shared["data_dir"] / "sweep.png"
    return adlcli.sweep(book, wave=wave, methods=methods, steps=steps, up_to=up_to, out=out, chart=chart, **shared)


@command("--book example:four-shorts --method queue-binance", solves=True)
def audit(
    wave: Wave = None,
    book: Book = None,
    method: Method = "risk-optimal",
    accounts: Annotated[
        int | None, Option(metavar="N", help="Accounts to try from. Default: 20, or 4 on a large book.")
    ] = None,
    **shared: Any,
) -> Any:
    """Try to game a method: split an account, wash-trade, or give the target in two parts."""
    return adlcli.audit(book, method, wave=wave, accounts=accounts, **shared)


@command("--book example:four-shorts --beta 0.98", solves=True)
def theory(wave: Wave = None, book: Book = None, **shared: Any) -> Any:
    """Show the closed forms for one coin, and the joint targets under one factor."""
    return adlcli.theory(book, wave=wave, **shared)


@command("--out simulated --accounts 500")
def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    accounts: Annotated[int, Option(metavar="N", help="Accounts in the snapshot.")] = 62_000,
    fills: Annotated[int | None, Option(metavar="N", help="About this many fills. Default: four an account.")] = None,
    seed: Annotated[int, Option(metavar="K", help="The same seed gives the same files.")] = 0,
    coins: Annotated[int, Option(metavar="N", help="At most one for every eight accounts.")] = 75,
    waves: Annotated[int, Option(metavar="N", help="ADL waves.")] = 24,
    date: Annotated[str, Option(metavar="DAY", help="The day on its timestamps.")] = "2025-10-10",
    **shared: Any,
) -> Any:
    """Write a simulated event in the exchange's raw formats, for fetch --from."""
    return adlcli.simulate(out, accounts=accounts, fills=fills, seed=seed, coins=coins, waves=waves, date=date)
