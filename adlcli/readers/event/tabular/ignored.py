"""The columns that a kind does not read. They are named, and one that could change another's meaning stops the run."""

import re
from pathlib import PurePath

import polars as pl

from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.origin import NICKNAME_KEYS, OTHER_PARTY, Origin, stated_user
from adlcli.readers.event.tabular.kind import Kind, has_header
from adlcli.tables.columns import plain
from adlcli.tables.table import SIDES, Table

# Of the exchange's, Reservoir's, Allium's and Binance's own layouts, where their meaning is documented.
_PUBLISHED = frozenset(
    """closedpnl realizedpnl hash txhash oid orderid cloid clientorderid crossed twapid builder builderfee deployerfee
    prioritygas assetclass basesymbol quotesymbol isliquidation liquidation collateraltoken totallongnotional
    totalshortnotional funding openinterest prevdaypx dayntlvlm premium midpx impactbidpx impactaskpx open high low
    volume volumequote quotevolume count tradecount takerbuyvolume takerbuyquotevolume takervolume takerquote ignore
    opentime o h l v n type returnonequity szi fundingrate deltaszi deltafundingrate""".split()  # noqa: SIM905
)
_CHANGES_UNITS = re.compile(r"multiplier|contract(?:size|val|type)|ctval|ctmult|inverse|(?:size|qty|price)unit|^unit$")
_CHANGES_TIMES = re.compile(r"timezone|^tz$|^zone$|utcoffset")
_NAMES_A_SIDE = re.compile(r"side|^is(?:buy|sell|long|short|bid|ask)|^(?:long|short|buy|sell|sign)$")
_NAMES_A_USER = re.compile(r"^(?:user|wallet|trader|whale|vault|client|customer|acct|account)(?:id|name|label|no)?$")
_NAMES_A_FEE = re.compile(r"^(?:total|trading|trade)?(?:fees?|commissions?)(?:paid|amount|cost|usdc?)?$")
_SIDES = [word for word in SIDES if word.isalpha()]
_NEUTRAL = ["1", "1.0", "utc", "z", "+00:00", "0", "false", "linear"]


def _could_be_the_user(name: str, cells: pl.Series, user: str | None) -> bool:
    """`cells` are a column's distinct values, and `user` is whose the whole file is said to be."""
    if cells.str.contains("^0x[0-9a-f]{40}$").all():
        return not OTHER_PARTY.search(name) and cells.to_list() != [user]
    return len(cells) > 1 and (name in NICKNAME_KEYS or bool(_NAMES_A_USER.search(name)))


def _danger(table: Table, kind: Kind, index: int, user: str | None) -> tuple[str, str] | None:
    """What the column could change, and what to do about it."""
    header, column = table.headers[index], table.columns[index]
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object) or not column.count():
        return None
    name, cells = plain(header), column.drop_nulls().unique().cast(pl.String).str.to_lowercase()
    has_sizes = "size" in kind.needs

    def if_it_is(meaning: str) -> str:
        return f"If it is, pass --column '{header}={meaning}'; if not, --column '{header}=ignore'."

    if _CHANGES_TIMES.search(name) and not cells.is_in(_NEUTRAL).all():
        return "the zone of the times", "Write the times in UTC or with their offset, and remove it."
    if has_sizes and _CHANGES_UNITS.search(name) and not cells.is_in(_NEUTRAL).all():
        return "the unit of the sizes or prices", "Give sizes in coins and prices in dollars, and remove it."
    has_side = has_header(table, "side") if kind.gives == "fills" else table.has("side")
    if has_sizes and not has_side and (_NAMES_A_SIDE.search(name) or cells.is_in(_SIDES).all()):
        if column.dtype == pl.Boolean or not cells.is_in(list(SIDES)).all():
            return "the side", f"Sign the sizes, or add a side column; then pass --column '{header}=ignore'."
        return "the side", if_it_is("side")
    has_mode = any(table.has(mode) for mode in ("leverage_type", "is_cross", "is_isolated"))
    says_mode = "isolated" in name or "cross" in name or cells.is_in(["isolated", "cross", "crossed"]).all()
    if kind.gives == "snapshot_positions" and not has_mode and says_mode and "margins" not in name:
        flag = "is_cross" if "cross" in name else "is_isolated"
        return "the margin mode", if_it_is("leverage_type" if cells.str.contains("^[ic]").all() else flag)
    is_personal = "user" in kind.takes and not table.has("user")
    if is_personal and _could_be_the_user(name, cells, user):
        return "the user", if_it_is("user")
    if kind.gives == "fills" and not table.has("fee") and _NAMES_A_FEE.search(name):
        return "the fee, in dollars and positive if paid", if_it_is("fee")
    if kind.gives == "candles" and not table.has("coin") and cells.str.contains("^k?[a-z]{2,10}$").all():
        return "the coin", if_it_is("coin")
    return None


def account_for_ignored(table: Table, kind: Kind, origin: Origin, into: Collection) -> None:
    used = {table.index(name) for name in (*kind.needs, *kind.takes) if table.has(name)}
    ignored = [index for index, header in enumerate(table.headers) if index not in used and header]
    unknown = [index for index in ignored if plain(table.headers[index]) not in _PUBLISHED]
    user = stated_user(origin, into) if "user" in kind.takes and not table.has("user") else None
    for index in unknown:
        danger = _danger(table, kind, index, user)
        if danger:
            what, fix = danger
            raise InputError(f"{table.name}: the column '{table.headers[index]}' could be {what}. {fix}")
    names = listed([table.headers[index][:40] for index in ignored], 30)
    if unknown:
        into.note(kind.gives, f"{PurePath(table.name).name}, read as {kind.title}: ignored the columns {names}.")
    elif ignored:
        into.remarks.append(f"Ignored these columns of {kind.title}, which adl does not need: {names}.")
