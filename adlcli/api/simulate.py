"""The command `simulate`."""

from pathlib import Path

from adlcli.core import limits
from adlcli.core.errors import InputError
from adlcli.core.storage import json_bytes, recover, transaction
from adlcli.readers.event.importer import SIMULATED_MARKER
from adlcli.simulator.event import Simulation
from adlcli.simulator.result import Simulated
from adlcli.sources.published import DATE
from adlcli.workspace.event import day_start

FILLS_PER_ACCOUNT = 4
LEAST_ACCOUNTS, LEAST_ACCOUNTS_PER_COIN = 20, 8
MOST_COINS = MOST_WAVES = 500
# These are named by time and block, so an earlier simulation's would be read along with the new ones.
_DATED_FILES = ("account_value_snapshot_", "perp_positions_by", "asset_ctxs_")


def simulate(
    out: str | Path,
    *,
    accounts: int = 62_000,
    fills: int | None = None,
    seed: int = 0,
    coins: int = 75,
    waves: int = 24,
    date: str = DATE,
) -> Simulated:
    """Write a simulated event in the exchange's raw formats, for `fetch(from_dir=out)`.

    Args:
        out: A new or empty folder, or one that holds an earlier simulation.
        accounts: How many accounts the snapshot has.
        fills: About how many fills the tape has. By default, four for each account.
        seed: The same seed gives the same files.
        coins: How many coins there are, up to one for every eight accounts.
        waves: How many waves of ADL there are.
        date: The day on the timestamps, as "2025-10-10".

    Returns:
        The folder, and the numbers of accounts, coins, fills and waves that were written.

    Example:
        >>> import adlcli
        >>> simulated = adlcli.simulate("raw", accounts=100, coins=3, waves=2)
        >>> simulated.accounts, simulated.coins, simulated.waves
        (100, 3, 2)
    """
    fills = FILLS_PER_ACCOUNT * accounts if fills is None else fills
    ranges = {
        "accounts": (accounts, LEAST_ACCOUNTS, limits.SIMULATED_ACCOUNTS),
        "fills": (fills, 1, limits.SIMULATED_FILLS),
        "coins": (coins, 1, MOST_COINS),
        "waves": (waves, 1, MOST_WAVES),
        "seed": (seed, 0, 2**63),
    }
    for name, (value, least, most) in ranges.items():
        if not least <= value <= most:
            raise InputError(f"--{name} is {value:,}; give a number from {least:,} to the limit of {most:,}.")
    folder, day = Path(out).expanduser(), day_start(date)
    earlier = [path for path in folder.glob("*") if not path.name.startswith(".")]
    if earlier and folder / SIMULATED_MARKER not in earlier:
        raise InputError(
            f"{folder} holds other files, which simulated ones must not mix with. Give a new or empty folder."
        )
    recover(folder)
    with transaction(folder) as staging:
        simulation = Simulation(staging, day, accounts, min(coins, accounts // LEAST_ACCOUNTS_PER_COIN), seed)
        written = simulation.run(fills, waves)
        result = Simulated(
            folder=folder,
            date=date,
            seed=seed,
            accounts=accounts,
            coins=len(simulation.market.coins),
            fills=written,
            waves=waves,
        )
        (staging / SIMULATED_MARKER).write_bytes(json_bytes(result.to_json() | {"folder": None}))
        names = {path.name for path in staging.iterdir()}
    for path in earlier:
        if path.name not in names and path.name.startswith(_DATED_FILES):
            path.unlink()
    return result
