"""The command `replay`, which runs every stage in turn and ends in the report."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Unpack

from adlcli.api.fetch import fetch, import_folder
from adlcli.api.instance import Settings, request_of
from adlcli.api.report import PAGE, Report, publish, require_chart_folder
from adlcli.api.report_data import event_page
from adlcli.api.simulate import simulate
from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.storage import scratch_folder
from adlcli.readers.event.importer import files_under
from adlcli.sources.published import DATE
from adlcli.workspace.event import DEMO, MANIFEST, Place, data_folder, last_fetched, open_event
from adlcli.workspace.waves import WaveNames, choose_waves, ensure_books


@contextmanager
def _compiling_meanwhile() -> Iterator[None]:
    """A first run compiles the solver on another core while the event is fetched. It only fills the cache."""
    command = [sys.executable, "-P", "-c", "from adlcli.policies.optimal import compile_solver; compile_solver()"]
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
    yes: Any = False,
    seed: int = 0,
    accounts: int | None = None,
    charts: Place = None,
    **settings: Unpack[Settings],
) -> Report:
    """Fetch an event unless it is stored, or simulate the demo; then rebuild, calibrate, solve, evaluate and report."""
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
        with (
            open_event(DEMO, request.data_dir, create=True) as event,
            scratch_folder(event.folder) as raw,
            _compiling_meanwhile(),
        ):
            size: dict[str, Any] = {} if accounts is None else {"accounts": accounts}
            simulate(raw, seed=seed, **size)
            import_folder(event, DATE, files_under(raw), request.config)
            ensure_books(event, choose_waves(event, wave), request.config)
    elif source or from_dir or not (data_folder(request.data_dir) / date / MANIFEST).exists():
        with _compiling_meanwhile():
            fetch(date, source=source, from_dir=from_dir, yes=yes, data_dir=request.data_dir, config=request.config)
    with open_event(date, request.data_dir) as event:
        page = event_page(event, wave, request, store_cascade=True)
        return publish(page, event.folder / PAGE, charts, request.inputs())
