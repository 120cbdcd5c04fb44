"""What each ledger entry does to perp cash: one explicit rule per type."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import polars as pl
from msgspec import Meta, Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Amount, Count
from adlcli.readers.event.schema import DAY_MS, FUNDING, conform, is_main_perp
from adlcli.tables.times import EARLIEST_MS, LATEST_MS

# Spot-side entries, and `liquidation`, whose cash the fills already carry.
NO_PERP_CASH = frozenset(
    ("liquidation spotTransfer rewardsClaim spotGenesis cStakingTransfer accountActivationGas deployGasAuction").split()  # noqa: SIM905
)
CashRow = tuple[int, str, float, str, str | None, int | None]


class Delta(Struct, rename="camel"):
    type: Annotated[str, Meta(max_length=80)]
    usdc: Amount | dict[str, object] | None = None
    amount: Amount | None = None
    fee: Amount | None = None
    nonce: Count | None = None
    to_perp: bool | None = None
    user: str | None = None
    destination: str | None = None
    source_dex: str | None = None
    destination_dex: str | None = None
    token: str | int | None = None
    vault: str | None = None
    net_withdrawn_usd: Amount | None = None
    commission: Amount | None = None
    coin: str | None = None
    n_samples: Count | None = None


def _movements(delta: Delta, users: Sequence[str]) -> Sequence[tuple[str | None, float | None]] | None:
    """Who gains how much, or None for a type without a rule. A field that the rule needs but lacks shows as None."""
    usdc = delta.usdc if isinstance(delta.usdc, float) else None
    owner = users[0] if users else None
    members = [user for user in users if user.lower() != (delta.vault or "").lower()][:1]

    def paid(amount: float | None, extra: float | None = None) -> float | None:
        return None if amount is None else -amount - (extra or 0.0)

    match delta.type:
        case "deposit":
            return [(owner, usdc)]
        case "withdraw":
            return [(owner, paid(usdc, delta.fee))]
        case "accountClassTransfer":
            return [(owner, None if delta.to_perp is None else usdc if delta.to_perp else paid(usdc))]
        case "internalTransfer" | "subAccountTransfer":
            return [(delta.user, paid(usdc, delta.fee)), (delta.destination, usdc)]
        case "send":
            ends = [
                (delta.source_dex, delta.user, paid(delta.amount)),
                (delta.destination_dex, delta.destination, delta.amount),
            ]
            return [(user, amount) for dex, user, amount in ends if dex == "" and delta.token == "USDC"]
        case "vaultDeposit" | "vaultCreate":
            return [(delta.vault, usdc), *((member, paid(usdc, delta.fee)) for member in members)]
        case "vaultWithdraw":
            net = delta.net_withdrawn_usd
            return [(delta.user, net), (delta.vault, paid(net, delta.commission))]
        case "vaultLeaderCommission":
            return [(delta.user or owner, usdc)]
        case "vaultDistribution":
            return [(delta.vault, paid(usdc)), *((member, usdc) for member in members)]
    return [] if delta.type in NO_PERP_CASH else None


def cash_rows(
    delta: Delta, users: Sequence[str], time: int, block: int | None, place: str, into: Collection
) -> list[CashRow]:
    if delta.type == FUNDING and users:
        if not isinstance(delta.usdc, float):
            raise InputError(f"{place}: a funding payment lacks its amount, usdc. Export it again.")
        if (delta.n_samples or 0) > 1 or (delta.n_samples and time % DAY_MS == 0):
            into.count("cash", "Funding rows left out because they are whole days' sums stamped 00:00")
            return []
        return [(time, users[0], delta.usdc, FUNDING, delta.coin, block)] if is_main_perp(delta.coin or "") else []
    movements = _movements(delta, users)
    if movements is None:
        into.count("cash", f"Ledger entries of the unknown type '{delta.type}', not applied")
        return []
    if delta.type == "vaultDistribution" and block is not None and len(movements) == 1:
        # On the tape, each recipient's entry debits the vault already.
        into.count("cash", "Vault distributions that name no recipient, not applied")
        return []
    if delta.type == "withdraw":  # debited when requested, which is the nonce, and logged minutes later
        requested = (delta.nonce or 0) // (1000 if (delta.nonce or 0) > 1e14 else 1)
        if EARLIEST_MS <= requested < LATEST_MS:
            time, block = min(requested, time), None
        else:
            into.count("cash", "Withdrawals placed at their log time, for want of a nonce that is a time")
    rows: list[CashRow] = []
    for user, amount in movements:
        if user is None or amount is None:
            raise InputError(f"{place}: a '{delta.type}' ledger entry lacks its user or its amount. Export it again.")
        rows.append((time, user.lower(), amount, delta.type, None, block))
    return rows


class OwnEntry(NamedTuple):
    """An entry of one user's own ledger, as the API gives it."""

    user: str
    time: int
    delta: Delta
    hash: str | None
    place: str


def add_own_entries(name: str, entries: Sequence[OwnEntry], into: Collection) -> None:
    rows, seen = [], set()
    for entry in entries:
        # Pages overlap. A coin is funded once at a time, and a real hash names one transaction.
        identity = (entry.user, entry.time, entry.hash, msgspec.json.encode(entry.delta))
        if identity in seen and (entry.delta.type == FUNDING or (entry.hash or "").strip("0x")):
            into.count("cash", "Repeated funding and ledger entries left out")
            continue
        seen.add(identity)
        moved = cash_rows(entry.delta, [entry.user], entry.time, None, entry.place, into)
        # The other side of a transfer has it in its own ledger.
        own = [(time, entry.user, *rest) for time, user, *rest in moved if user.lower() == entry.user.lower()]
        if moved and not own:
            into.count("cash", "Ledger entries that move none of their own user's perp cash, not applied")
        rows += own
    into.add("cash", name, cash_frame(rows))


def cash_frame(rows: Sequence[Sequence[object]]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=conform("cash").schema, orient="row")
