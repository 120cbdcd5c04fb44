"""What each ledger entry does to a user's USDC: one explicit rule per type."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import polars as pl
from msgspec import Meta, Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Amount, Count
from adlcli.readers.event.schema import DAY_MS, FUNDING, SCHEMAS, SPOT, USDC, is_main_perp
from adlcli.tables.times import EARLIEST_MS, LATEST_MS

MAIN = ""  # the main dex's name
NONCE_IN_MICROSECONDS_FROM = 1e14
# These move no perp cash: they are on the spot side, or the fills carry their cash, as for a liquidation.
NO_PERP_CASH = frozenset({
    "liquidation", "spotTransfer", "rewardsClaim", "spotGenesis", "cStakingTransfer", "accountActivationGas",
    "deployGasAuction",
})  # fmt: skip
CashRow = tuple[int, str, float, str, str | None, int | None, str]  # the columns of the table `other_cash`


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


def dex_of(coin: str) -> str:
    return MAIN if is_main_perp(coin) else coin.partition(":")[0] or SPOT


def _paid(amount: float | None, extra: float | None = None) -> float | None:
    return None if amount is None else -amount - (extra or 0.0)


def _main_movements(delta: Delta, users: Sequence[str]) -> Sequence[tuple[str | None, float | None]] | None:
    """List who gains how much on the main dex, with None for a field that is lacking. An unknown type gives None."""
    usdc = delta.usdc if isinstance(delta.usdc, float) else None
    owner = users[0] if users else None
    members = [user for user in users if user.lower() != (delta.vault or "").lower()][:1]
    match delta.type:
        case "deposit":
            return [(owner, usdc)]
        case "withdraw":
            return [(owner, _paid(usdc, delta.fee))]
        case "accountClassTransfer":
            return [(owner, None if delta.to_perp is None else usdc if delta.to_perp else _paid(usdc))]
        case "internalTransfer" | "subAccountTransfer":
            return [(delta.user, _paid(usdc, delta.fee)), (delta.destination, usdc)]
        case "send":
            ends = [
                (delta.source_dex, delta.user, _paid(delta.amount)),
                (delta.destination_dex, delta.destination, delta.amount),
            ]
            return [(user, amount) for dex, user, amount in ends if dex == MAIN and delta.token == USDC]
        case "vaultDeposit" | "vaultCreate":
            return [(delta.vault, usdc), *((member, _paid(usdc, delta.fee)) for member in members)]
        case "vaultWithdraw":
            net = delta.net_withdrawn_usd
            return [(delta.user, net), (delta.vault, _paid(net, delta.commission))]
        case "vaultLeaderCommission":
            return [(delta.user or owner, usdc)]
        case "vaultDistribution":
            return [(delta.vault, _paid(usdc)), *((member, usdc) for member in members)]
    return [] if delta.type in NO_PERP_CASH else None


def _other_movements(delta: Delta, users: Sequence[str]) -> Sequence[tuple[str | None, float | None, str]]:
    """List who gains how much USDC in spot or on another dex, and where."""
    owner = users[0] if users else None
    if delta.type == "accountClassTransfer" and isinstance(delta.usdc, float):
        return [(owner, -delta.usdc if delta.to_perp else delta.usdc, SPOT)]
    if delta.token != USDC:
        return []
    match delta.type:
        case "send":
            ends = [
                (delta.user, _paid(delta.amount), delta.source_dex),
                (delta.destination, delta.amount, delta.destination_dex),
            ]
            return [(user, amount, dex) for user, amount, dex in ends if dex]
        case "spotTransfer":
            return [(delta.user, _paid(delta.amount, delta.fee), SPOT), (delta.destination, delta.amount, SPOT)]
        case "rewardsClaim":
            return [(owner, delta.amount, SPOT)]
        case "accountActivationGas" | "deployGasAuction":
            return [(owner, _paid(delta.amount), SPOT)]
    return []


def _funding_rows(delta: Delta, user: str, time: int, block: int | None, place: str, into: Collection) -> list[CashRow]:
    if not isinstance(delta.usdc, float):
        raise InputError(f"{place}: a funding payment lacks its amount, usdc. Export it again.")
    if (delta.n_samples or 0) > 1 or (delta.n_samples and time % DAY_MS == 0):
        into.count("cash", "Funding rows left out because they are whole days' sums stamped 00:00")
        return []
    return [(time, user, delta.usdc, FUNDING, delta.coin, block, dex_of(delta.coin or ""))]


def _requested_at(withdrawal: Delta) -> int | None:
    """A withdrawal is debited when it is requested, which its nonce tells, and is logged minutes later."""
    nonce = withdrawal.nonce or 0
    requested = nonce // 1000 if nonce > NONCE_IN_MICROSECONDS_FROM else nonce
    return requested if EARLIEST_MS <= requested < LATEST_MS else None


def cash_rows(
    delta: Delta, users: Sequence[str], time: int, block: int | None, place: str, into: Collection
) -> list[CashRow]:
    """Turn one ledger entry into a row for each balance that it moves."""
    if delta.type == FUNDING and users:
        return _funding_rows(delta, users[0], time, block, place, into)
    movements = _main_movements(delta, users)
    if movements is None:
        into.count("cash", f"Ledger entries of the unknown type '{delta.type}', not applied")
        return []
    if delta.type == "vaultDistribution" and block is not None and len(movements) == 1:
        # On the tape, each recipient's entry debits the vault already.
        into.count("cash", "Vault distributions that name no recipient, not applied")
        return []
    if delta.type == "withdraw":
        requested = _requested_at(delta)
        if requested is None:
            into.count("cash", "Withdrawals placed at their log time, for want of a nonce that is a time")
        else:
            time, block = min(requested, time), None
    rows: list[CashRow] = []
    for user, amount in movements:
        if user is None or amount is None:
            raise InputError(f"{place}: a '{delta.type}' ledger entry lacks its user or its amount. Export it again.")
        rows.append((time, user.lower(), amount, delta.type, None, block, MAIN))
    for user, amount, dex in _other_movements(delta, users):
        if user is None or amount is None:
            into.count("cash", "Transfers outside the main dex that lack their user or amount, not applied")
        else:
            rows.append((time, user.lower(), amount, delta.type, None, block, dex))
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
            into.count("cash", "Repeated funding and ledger entries left out", is_routine=True)
            continue
        seen.add(identity)
        moved = cash_rows(entry.delta, [entry.user], entry.time, None, entry.place, into)
        # The other side of a transfer has it in its own ledger.
        own = [(time, entry.user, *rest) for time, user, *rest in moved if user.lower() == entry.user.lower()]
        if moved and not own:
            into.count("cash", "Ledger entries that move none of their own user's perp cash, not applied")
        rows += own
    add_cash(name, rows, into)


def add_cash(name: str, rows: Sequence[Sequence[object]], into: Collection) -> None:
    """Add one file's `CashRow`s: the main dex's to `cash`, and the rest to `other_cash`."""
    frame = pl.DataFrame(rows, schema=SCHEMAS["other_cash"], orient="row")
    other = frame.filter(pl.col("dex") != MAIN)
    into.add("cash", name, frame.filter(dex=MAIN).drop("dex"))
    if other.height:
        into.add("other_cash", name, other)
