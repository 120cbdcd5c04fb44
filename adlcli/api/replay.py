"""The command `replay`, which runs every stage in turn and ends in the report."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Unpack

from adlcli.api.fetch import checked_source, event_window, fetch_whole_event, local_files
from adlcli.api.instance import Request, Settings, request_of
from adlcli.api.report import PAGE, publish, require_chart_folder
from adlcli.api.report_data import event_page
from adlcli.api.simulate import simulate
from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.storage import scratch_folder
from adlcli.display.report.result import Report
from adlcli.readers.event.importer import files_under
from adlcli.sources.published import DATE
from adlcli.workspace.event import DEMO, MANIFEST, Place, data_folder, last_fetched, open_event
from adlcli.workspace.fetching.completing import ask_again
from adlcli.workspace.fetching.from_folder import fetch_from_folder
from adlcli.workspace.fetching.job import Consent, Job
from adlcli.workspace.waves import WaveNames, choose_waves, ensure_books


@contextmanager
def _compiling_meanwhile() -> Iterator[None]:
    """Compile the solver on another core while the event is fetched. The other process only fills the cache."""
    command = [sys.executable, "-P", "-c", "from adlcli.policies.rehearsal import compile_solver; compile_solver()"]
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, **silent) as helper:
        try:
            yield
            with progress.task("Compiling the solver (first run only)"):
                helper.wait()
        finally:
            helper.kill()


def replay(
    *,
    demo: bool = False,
    wave: WaveNames = None,
    source: str | None = None,
    from_dir: Place = None,
    yes: Consent = False,
    seed: int = 0,
    accounts: int | None = None,
    charts: Place = None,
    **settings: Unpack[Settings],
) -> Report:
    """Run every stage on an event: fetch or simulate it, then rebuild, calibrate, solve, evaluate and report.

    An event that is stored is not fetched again, but what a source failed to give is asked for once more.

    Args:
        demo: Use a simulated event, which needs no network.
        wave: The waves to score: a name such as "tau1", several names, or "all". By default, the first three.
        source: Where to fetch from, as for `fetch`. Naming one fetches even an event that is stored.
        from_dir: A folder or a file to import first.
        yes: Whether to pay for the source "s3", or a function that says so once the cost has been shown.
        seed: The demo's seed.
        accounts: How many accounts the demo has. By default, about as many as the paper's event.
        charts: A folder in which to save each chart as a PNG file too.
        **settings: The shared settings. `date` names the event, and `history` gives bars to use in place of its own.

    Returns:
        The report's path, each wave's scores and coverage, and the cascade through all the waves.

    Example:
        >>> import adlcli
        >>> report = adlcli.replay(demo=True, accounts=100, wave="tau1", scenarios=64)
        >>> report.report.name, report.simulated
        ('report.html', True)
    """
    request = request_of(settings)
    if demo and (source or from_dir or request.date not in (None, DEMO)):
        raise InputError("--demo makes its own event. Drop --date, --source and --from, or drop --demo.")
    if not demo and (seed or accounts):
        raise InputError("--seed and --accounts shape the simulated event. Add --demo, or drop them.")
    require_chart_folder(charts)
    date = DEMO if demo else request.date or last_fetched(request.data_dir)
    if date is None:
        raise InputError(
            "Name an event, as in adl replay --date 2025-10-10, or try the simulated one: adl replay --demo."
        )
    if demo:
        _store_demo(request, wave, seed, accounts)
    elif source or from_dir or not (data_folder(request.data_dir) / date / MANIFEST).exists():
        _fetch(request, date, source, from_dir, yes)
    else:
        with open_event(date, request.data_dir) as event:
            ask_again(Job(event, event.manifest["date"], request.config, consent=yes))
    with open_event(date, request.data_dir) as event:
        page = event_page(event, wave, request, store_cascade=True)
        return publish(page, event.folder / PAGE, charts, request.inputs())


def _store_demo(request: Request, wave: WaveNames, seed: int, accounts: int | None) -> None:
    with (
        open_event(DEMO, request.data_dir, create=True) as event,
        scratch_folder(event.folder) as raw,
        _compiling_meanwhile(),
    ):
        size: dict[str, Any] = {} if accounts is None else {"accounts": accounts}
        simulate(raw, seed=seed, **size)
        fetch_from_folder(Job(event, DATE, request.config, local=files_under(raw)))
        ensure_books(event, choose_waves(event, wave), request.config)


def _fetch(request: Request, date: str, source: str | None, from_dir: Place, yes: Consent) -> None:
    if date == DEMO:
        raise InputError("The demo is made by adl replay --demo. For a real event, name its day, as --date 2025-10-10.")
    source = checked_source(source, date, from_dir=from_dir)
    if source == "api":
        raise InputError("The source 'api' needs addresses. Run adl fetch --address 0x... first, and then adl replay.")
    local = local_files(from_dir)
    with open_event(date, request.data_dir, create=True) as event, _compiling_meanwhile():
        job = Job(event, date, request.config, local=local, consent=yes)
        fetch_whole_event(job, source, event_window(source, date), needs_snapshot=True)
