"""Fills as a table: ours, Reservoir's, and the API's saved as CSV."""

import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.errors import InputError
from adlcli.core.text import counted, listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.fills import SplitFills, add_fills, compact
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.schema import ADL, USDC, addresses, conform, size_tolerance
from adlcli.readers.event.tabular.kind import (
    Kind,
    coins_of,
    coins_with_dex,
    has_header,
    optional_text,
    positive_or_unknown,
    split_by_dex,
    users_of,
)
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

WHERE_TO_GET_START = (
    "start_position is the size held before the fill. The API's userFills has it as startPosition: "
    "adl fetch --address 0x... gets them."
)
_BUYS, _SALES = ["Open Long", "Close Short", "Short > Long"], ["Open Short", "Close Long", "Long > Short"]
_LIQUIDATED = [f"Liquidated {mode} {side}" for mode in ("Cross", "Isolated") for side in ("Long", "Short")]
_LABELS = {plain(label): label for label in (*_BUYS, *_SALES, *_LIQUIDATED, ADL, "Buy", "Sell")} | {"adl": ADL}
_ONLY_TRADES = re.compile(r"^(?:tid|oid|crossed|is(?:maker|taker)|(?:trade|fill|exec|order)id)$")
_MOSTLY_TRADES = re.compile(r"^(?:px|sz|(?:tx)?hash|closedpnl)$|fee|commission|^(?:trade|fill|exec)")
_MOSTLY_POSITIONS = re.compile(r"entry|leverage|margin|unreali[sz]ed|equity|accountvalue|^mark(?!et)|^szi$|^position")


def sign_of_trades(table: Table) -> str | None:
    """Say what shows that the rows are trades, which must not pass for positions. Return None if nothing does."""
    for header in table.headers:
        if _ONLY_TRADES.search(plain(header)):
            return f"it has '{header}'"
    if table.has("direction") and table.text("direction", required=False).str.contains("(?i)^(open|close|auto)").any():
        return "its rows open and close"
    if any(_MOSTLY_POSITIONS.search(plain(header)) for header in table.headers):
        return None
    for header, column in zip(table.headers, table.columns, strict=True):
        if _MOSTLY_TRADES.search(plain(header)):
            return f"it has '{header}'"
        words = "buy|sell|b|a" if "side" in plain(header) else "buy|sell"
        if column.dtype == pl.String and column.count() and column.str.contains(f"(?i)^({words})$").all():
            return "its rows buy and sell"
    if re.search("trades|fills", PurePath(table.name).name, re.IGNORECASE):
        return "by its name"
    if table.has("user", "time", "price") and not table.has("notional"):
        rows = pl.DataFrame({"user": table.text("user"), "time": table.text("time")})
        if rows.n_unique() > rows["user"].n_unique():
            return "a user has rows at several times, and none has a mark_price"
    return None


def _directions(table: Table) -> pl.Series:
    """Put the labels in the exchange's own spelling, by which an ADL fill is known."""
    written = table.text("direction")
    return written.replace({label: _LABELS.get(plain(label), label) for label in written.unique()})


def _sizes(table: Table, direction: pl.Series, start: Floats, into: Collection) -> Floats:
    has_side = has_header(table, "side")  # `direction` is a side in a book, but not here
    size = table.signed_sizes() if has_side else table.numbers("size")
    selling, buying = direction.is_in(_SALES).to_numpy(), direction.is_in(_BUYS).to_numpy()
    if has_side:
        contrary = (selling & (size > 0)) | (buying & (size < 0))
        table.refuse(contrary, "direction", "contradicts its side, which must say whether the user buys or sells.")
        return size
    closed_out = direction.is_in(_LIQUIDATED).to_numpy() & (np.abs(size - start) <= size_tolerance(start))
    selling = selling | (direction == "Sell").to_numpy() | (((direction == ADL).to_numpy() | closed_out) & (start > 0))
    if selling.any() and (size >= 0).all():  # unsigned, so each row's label must tell its side
        buying = buying | (direction == "Buy").to_numpy() | ((direction == ADL).to_numpy() & (start < 0))
        buying |= direction.is_in(_LIQUIDATED).to_numpy() & (np.abs(size + start) <= size_tolerance(start))
        table.refuse(~(selling | buying), "direction", "does not tell the side. Sign the sizes, or add a side column.")
        into.count("fills", "Fills without a side, which their direction gave", len(table))
        return np.where(selling, -size, size)
    table.refuse(selling & (size > 0), "size", "is a sale, so it must be negative. Sign it, or add a side column.")
    table.refuse(buying & (size < 0), "size", "is a purchase, so it must be positive. Correct it.")
    return size


def _fees(table: Table) -> Floats:
    fee = np.nan_to_num(table.numbers("fee", required=False))
    in_dollars = optional_text(table, "fee_token").str.to_uppercase().is_in(["USDC", "USD"]).fill_null(True)
    table.refuse(~in_dollars.to_numpy() & (fee != 0), "fee_token", "is not USDC. Give the fee in dollars.")
    return fee


def _shared_columns(table: Table, origin: Origin, into: Collection) -> dict[str, Any]:
    """Read the columns that the main dex's fills and the other markets' have alike."""
    direction, start = _directions(table), table.numbers("start_position")
    return {
        "time": table.times("time"),
        "user": users_of(table, origin, "fills", into),
        "size": _sizes(table, direction, start, into),
        "start_position": start,
        "direction": direction,
        "trade_id": optional_text(table, "trade_id").str.strip_suffix(".0").cast(pl.Int64, strict=False).fill_null(0),
        "liquidated_user": addresses(optional_text(table, "liquidated_user")),
        "liquidation_mark_px": positive_or_unknown(table, "liquidation_mark"),
        "liquidation_method": optional_text(table, "liquidation_method").str.to_lowercase(),
    }


def _main_fills(table: Table, origin: Origin, into: Collection) -> pl.DataFrame:
    columns = _shared_columns(table, origin, into)
    unknown = columns["direction"].filter(~columns["direction"].is_in(list(_LABELS.values())))
    labels = listed([label[:40] for label in unknown.unique().sort()])
    into.count("fills", f"Fills labelled {labels}, taken as ordinary trades", len(unknown))
    columns |= {"coin": coins_of(table), "price": table.numbers("price", positive=True), "fee": _fees(table)}
    return conform("fills", columns)


def _other_fills(table: Table, origin: Origin, into: Collection) -> pl.DataFrame:
    """A fault in these rows is noted and does not stop the run, since they matter to unified accounts alone."""
    if not len(table):
        return conform("other_fills")
    try:
        columns = _shared_columns(table, origin, into) | {
            "coin": coins_with_dex(table),
            "price": table.numbers("price"),
            "fee": np.nan_to_num(table.numbers("fee", required=False)),
            "fee_token": optional_text(table, "fee_token").str.to_uppercase().replace("USD", USDC).fill_null(USDC),
            "closed_pnl": table.numbers("closed_pnl", required=False),
        }
    except InputError as error:
        into.note("fills", f"Could not read {counted(len(table), 'fill')} of spot and other dexes. {error}")
        return conform("other_fills")
    return conform("other_fills", columns)


def _read(table: Table, origin: Origin, into: Collection) -> None:
    main, other = split_by_dex(table)
    fills = SplitFills(main=compact(_main_fills(main, origin, into)), other=compact(_other_fills(other, origin, into)))
    add_fills(table.name, fills, into)


def _with_twins_apart(table: Table) -> Table:
    """Here `direction` is the fill's label and no second side, and a mark beside a price is its liquidation's."""
    renamed = {"direction": "dir"}
    if has_header(table, "liquidateduser") and has_header(table, "px", "price"):
        renamed |= {"markpx": "liquidation_mark_px", "method": "liquidation_method"}
    table = replace(table, headers=[renamed.get(plain(header), header) for header in table.headers])
    if has_header(table, "isbuy") and table.has("start_position") and not has_header(table, "side"):
        index, columns, headers = table.index("is_buy"), list(table.columns), list(table.headers)
        headers[index], columns[index] = "side", pl.Series(np.where(table.flags("is_buy"), "B", "A"))
        return replace(table, headers=headers, columns=columns)
    return table


FILLS = Kind(
    title="fills",
    gives="fills",
    needs=("time", "coin", "price", "size", "start_position", "direction"),
    takes=(
        "user", "side", "fee", "fee_token", "trade_id", "dex", "closed_pnl",
        "liquidated_user", "liquidation_mark", "liquidation_method",
    ),
    read=_read,
    prepare=_with_twins_apart,
    spellings={
        "liquidationliquidateduser": "liquidated_user",
        "liquidationuser": "liquidated_user",
        "liquidationmarkprice": "liquidation_mark_px",
        "realizedpnl": "closed_pnl",
        "liquser": "liquidated_user",
        "liqmarkpx": "liquidation_mark_px",
        "liqmethod": "liquidation_method",
        **dict.fromkeys(("startpos", "startingposition", "positionbefore"), "start_position"),
        **dict.fromkeys(("executionprice", "fillprice", "fillpx"), "price"),
        **dict.fromkeys(("sizetokens", "sizecoin", "fillsize", "fillsz"), "size"),
    },
)  # fmt: skip
