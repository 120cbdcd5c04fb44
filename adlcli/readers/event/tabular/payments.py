"""Funding and ledger entries as a table: the API's, with `delta` in one cell, in dotted columns or spread flat."""

import re
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from adlcli.core.errors import InputError
from adlcli.readers.event import schema
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.ledger import Delta, OwnEntry, add_own_entries
from adlcli.readers.event.origin import Origin, stated_user
from adlcli.readers.event.tabular.kind import Kind, has_header, optional_text, users_of
from adlcli.tables.columns import plain
from adlcli.tables.json_text import unreadable
from adlcli.tables.table import Table

_NUMBERS = ("usdc", "amount", "fee", "nonce", "netWithdrawnUsd", "commission", "nSamples")
_WHOLE = ("nonce", "nSamples")
_TEXTS = ("type", "destination", "sourceDex", "destinationDex", "token", "vault", "coin")
_FIELDS = (*_NUMBERS, *_TEXTS, "toPerp")
_SPELLINGS = {plain(f"delta.{name}"): name for name in _FIELDS} | {"fundingamount": "usdc"}
_A_PAYMENT = re.compile(r"(?:funding)?(?:payment|amount|pnl)(?:usdc?)?|funding(?:usdc?)?|usdcamount")
_SENDER = "delta.user"


def _with_sender_apart(table: Table) -> Table:
    """Spread flat, a transfer's `user` is its sender, who need not be the user whose ledger this is."""
    if has_header(table, "destination", "netwithdrawnusd") and not table.has(_SENDER):
        return replace(table, headers=[_SENDER if plain(header) == "user" else header for header in table.headers])
    return table


def _delta_fields(table: Table) -> dict[str, list[Any]]:
    fields: dict[str, list[Any]] = {}
    for name in filter(table.has, _NUMBERS):
        convert = int if name in _WHOLE else float
        fields[name] = [None if np.isnan(each) else convert(each) for each in table.numbers(name, required=False)]
    for name in _TEXTS:
        fields[name] = optional_text(table, name).to_list()
    for name in filter(table.has, ("sourceDex", "destinationDex")):
        fields[name] = [dex or "" for dex in fields[name]]  # the main dex's name is empty
    fields["user"] = optional_text(table, _SENDER).to_list()
    fields["toPerp"] = optional_text(table, "toPerp").str.to_lowercase().str.strip_suffix(".0").to_list()
    fields["type"] = table.text("type").to_list() if table.has("type") else [schema.FUNDING] * len(table)
    return fields


def _read(table: Table, origin: Origin, into: Collection) -> None:
    if table.has(_SENDER) and not table.has("user") and not stated_user(origin, into):
        raise InputError(
            f"{table.name} has transfers, but does not say whose ledger it is: a transfer's user is its sender. "
            "Add an 'address' column, put the address in the file's name, or pass --user."
        )
    _require_received_as_positive(table)
    fields, entries = _delta_fields(table), []
    users, times, hashes = users_of(table, origin, "cash", into), table.times("time"), optional_text(table, "hash")
    for row, (user, time, digest) in enumerate(zip(users, times.tolist(), hashes, strict=True)):
        try:
            delta = msgspec.convert({name: values[row] for name, values in fields.items()}, Delta, strict=False)
        except msgspec.ValidationError as error:
            raise unreadable(table.place(row), error) from None
        entries.append(OwnEntry(user=user, time=time, delta=delta, hash=digest, place=table.place(row)))
    add_own_entries(table.name, entries, into)


def _read_stored(table: Table, origin: Origin, into: Collection) -> None:
    name = "other_cash" if table.has("dex") else "cash"
    blocks = table.numbers("block", required=False)
    columns = {
        "time": table.times("time"),
        "user": users_of(table, origin, "cash", into),
        "amount": table.numbers("amount"),
        "kind": table.text("kind"),
        "coin": optional_text(table, "coin"),
        "block": [None if np.isnan(block) or abs(block) > 2**62 else int(block) for block in blocks],
        "dex": optional_text(table, "dex"),
    }
    into.add(name, table.name, schema.conform(name, columns))


def holds_funding(table: Table) -> bool:
    """Tell whether the rows are funding payments, whose sizes and prices must not pass for a snapshot."""
    if has_header(table, "entrypx", "entryprice", "positionvalue", "unrealizedpnl", "startposition"):
        return False
    has_amount = table.has("usdc") or any(_A_PAYMENT.fullmatch(plain(header)) for header in table.headers)
    return has_amount and has_header(table, "fundingrate") and table.has("coin")


def _has_no_trades(table: Table) -> bool:
    return not table.has("price") or holds_funding(table)


def _is_a_ledger(table: Table) -> bool:
    return _has_no_trades(table) and any(table.has(name) for name in ("usdc", "netWithdrawnUsd", "destination"))


def _with_payment_named(table: Table) -> Table:
    """Under another name, the amount is taken only where the size and the rate are there to check its sign."""
    found = [index for index, header in enumerate(table.headers) if _A_PAYMENT.fullmatch(plain(header))]
    if table.has("usdc") or len(found) != 1 or not (has_header(table, "szi") and holds_funding(table)):
        return table
    return replace(table, headers=["usdc" if index in found else each for index, each in enumerate(table.headers)])


def _require_received_as_positive(table: Table) -> None:
    """Refuse funding that is signed as a cost, which shows because longs pay at a positive rate."""
    for prefix in ("", "delta."):
        if has_header(table, plain(f"{prefix}szi")) and table.has(f"{prefix}fundingRate", "usdc"):
            factors = (table.numbers(name, required=False) for name in ("usdc", f"{prefix}szi", f"{prefix}fundingRate"))
            sign = np.prod([np.sign(factor) for factor in factors], axis=0)
            has_shorts = (table.numbers(f"{prefix}szi", required=False) < 0).any()
            if (sign > 0).sum() > 1 and not (sign < 0).any() and has_shorts:
                table.refuse(sign > 0, "usdc", "has the sign of a cost. Give funding as positive if it was received.")


LEDGER = Kind(
    title="ledger entries",
    gives="cash",
    needs=("time", "type"),
    takes=("user", "hash", _SENDER, *_FIELDS),
    read=_read,
    accepts=_is_a_ledger,
    spellings=_SPELLINGS,
    prepare=_with_sender_apart,
)
FUNDING = Kind(
    title="funding payments",
    gives="cash",
    needs=("time", "coin", "usdc"),
    takes=("user", "hash", "nSamples"),
    read=_read,
    accepts=lambda table: _has_no_trades(table) and not has_header(table, "payment"),
    prepare=_with_payment_named,
    spellings=_SPELLINGS,
)
STORED_CASH = Kind(
    title="cash, as a workspace stores it",
    gives="cash",
    needs=tuple(schema.SCHEMAS["cash"]),
    takes=("dex",),
    read=_read_stored,
    accepts=lambda table: table.headers in (list(schema.SCHEMAS["cash"]), list(schema.SCHEMAS["other_cash"])),
)
