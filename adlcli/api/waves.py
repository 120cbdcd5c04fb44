"""The command `waves`."""

from pathlib import Path

from adlcli.core.config import Config, load_config
from adlcli.reconstruction.other_adl import notes_on_other_adl
from adlcli.reconstruction.results import Waves
from adlcli.reconstruction.waves import waves_of
from adlcli.workspace.caveats import other_adl_of
from adlcli.workspace.event import Place, open_event
from adlcli.workspace.waves import adl_fills_of, self_check


def waves(date: str | None = None, *, data_dir: Place = None, config: str | Path | Config = "default") -> Waves:
    """List the waves of ADL in a stored event.

    Args:
        date: The event's day in UTC, as "2025-10-10", or "demo". By default, the event that was fetched last.
        data_dir: The folder in which events are kept. By default, `ADL_DATA_DIR` or "data".
        config: "default", "paper", the path of a TOML file, or a `Config`.

    Returns:
        Each wave's time, fills, users, coins and notional in dollars, with their totals. ADL on another dex or
        another day is totalled apart.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=100, coins=3, waves=2).folder
        >>> _ = adlcli.fetch("2025-10-10", from_dir=raw)
        >>> [wave.wave for wave in adlcli.waves().waves]
        ['tau1', 'tau2']
    """
    settings = load_config(config)
    with open_event(date, data_dir) as event:
        found, left_out = tuple(waves_of(adl_fills_of(event))), other_adl_of(event)
        return Waves(
            date=event.manifest["date"],
            simulated=event.simulated,
            waves=found,
            fills=sum(wave.fills for wave in found),
            notional=sum(wave.notional for wave in found),
            self_check=self_check(event, settings),
            left_out=left_out,
            notes=tuple(notes_on_other_adl(left_out)),
        )
