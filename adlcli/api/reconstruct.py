"""The command `reconstruct`."""

from pathlib import Path

from adlcli.core.config import Config, load_config
from adlcli.reconstruction.other_adl import notes_on_other_adl
from adlcli.reconstruction.results import Reconstruction
from adlcli.workspace.caveats import other_adl_of
from adlcli.workspace.event import Place, open_event
from adlcli.workspace.waves import WaveNames, choose_waves, ensure_books, self_check


def reconstruct(
    wave: WaveNames = None, *, date: str | None = None, data_dir: Place = None, config: str | Path | Config = "default"
) -> Reconstruction:
    """Rebuild every account just before each wave, and store each wave's book.

    Args:
        wave: A wave's name such as "tau1", several names, or "all". By default, the first three waves.
        date: The event's day in UTC, as "2025-10-10", or "demo". By default, the event that was fetched last.
        data_dir: The folder in which events are kept. By default, `ADL_DATA_DIR` or "data".
        config: "default", "paper", the path of a TOML file, or a `Config`.

    Returns:
        The folder of the books, and each wave's coverage: how much of its ADL the book holds, in fills and dollars,
        and what was left out or assumed.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=100, coins=3, waves=2).folder
        >>> _ = adlcli.fetch("2025-10-10", from_dir=raw)
        >>> rebuilt = adlcli.reconstruct("tau1")
        >>> rebuilt.waves[0].position_breaks
        0
        >>> adlcli.read_book(rebuilt.folder / "tau1").simulated
        True
    """
    settings = load_config(config)
    with open_event(date, data_dir) as event:
        coverages = ensure_books(event, choose_waves(event, wave), settings)
        return Reconstruction(
            date=event.manifest["date"],
            simulated=event.simulated,
            folder=event.folder / "waves",
            waves=tuple(coverages),
            self_check=self_check(event, settings),
            notes=tuple(notes_on_other_adl(other_adl_of(event))),
        )
