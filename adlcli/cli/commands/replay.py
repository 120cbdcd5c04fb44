"""The command `replay`."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command, consent
from adlcli.cli.options import Charts, FromDir, Source, Waves, Yes


@command("--demo", solves=True)
def replay(
    demo: Annotated[bool, Option("--demo", help="Use a simulated event. Needs no network.")] = False,
    wave: Waves = None,
    source: Source = None,
    from_dir: FromDir = None,
    yes: Yes = False,
    seed: Annotated[int, Option(metavar="K", help="The demo's seed.")] = 0,
    accounts: Annotated[int | None, Option(metavar="N", help="The demo's size. Default: the paper's.")] = None,
    charts: Charts = None,
    **shared: Any,
) -> Any:
    """Run every stage on an event, from fetching it to report.html."""
    origin: dict[str, Any] = {"demo": demo, "source": source, "from_dir": from_dir, "seed": seed, "accounts": accounts}
    return adlcli.replay(wave=wave, yes=consent(yes), charts=charts, **origin, **shared)
