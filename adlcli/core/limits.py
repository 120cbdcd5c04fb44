"""Bounds on input size, far above real use, so that a wrong file is refused before it fills memory."""

from adlcli.core.errors import InputError

MIB = 1 << 20
GIB = 1 << 30

TAPE_LINE_BYTES = 128 * MIB  # the largest real block, tau1, is about 15 MB
TABLE_LINE_BYTES = MIB
DOCUMENT_BYTES = 512 * MIB  # one JSON document, workbook or text table, unpacked
STREAM_BYTES = 64 * GIB  # one tape file or archive, unpacked
CONFIG_BYTES = MIB
TABLE_CELLS = 500_000_000
PACKING_DEPTH = 4
SCENARIOS = 1 << 20
COINS = 2_000
COLUMNS = 10 * COINS
JSON_CELLS = 50_000_000  # records times distinct fields
SCENARIO_CELLS = 1 << 27  # scenarios times coins
SOLVER_CELLS = 1 << 30  # accounts that can move times scenarios
SIMULATED_ACCOUNTS = 5_000_000
SIMULATED_FILLS = 50_000_000
THREADS = 256
SMALLEST_AMOUNT, LARGEST_AMOUNT = 1e-30, 1e30  # so that products and ratios of amounts stay finite


def require_at_most(amount: int, limit: int, what: str, fix: str) -> None:
    if amount > limit:
        raise InputError(f"{what} is {amount:,}, above the limit of {limit:,}. {fix}")
