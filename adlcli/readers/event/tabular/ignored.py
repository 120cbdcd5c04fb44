"""The columns that a kind does not read. They are named, and one that could change another's meaning stops the run."""

import re
from functools import partial
from pathlib import PurePath

from adlcli.core.text import listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.origin import ADDRESS, NICKNAME_KEYS, OTHER_PARTY, Origin, stated_user
from adlcli.readers.event.tabular.kind import Kind, has_header
from adlcli.tables import unmapped
from adlcli.tables.columns import plain
from adlcli.tables.table import Table
from adlcli.tables.unmapped import Rule, Unmapped, refuse_doubtful_columns
from adlcli.tables.words import SIDES

# These come from the exchange's, Reservoir's, Allium's and Binance's own layouts, where their meaning is documented.
_PUBLISHED = frozenset(
    """closedpnl realizedpnl hash txhash oid orderid cloid clientorderid crossed twapid builder builderfee deployerfee
    prioritygas assetclass basesymbol quotesymbol isliquidation liquidation collateraltoken totallongnotional
    totalshortnotional funding openinterest prevdaypx dayntlvlm premium midpx impactbidpx impactaskpx open high low
    volume volumequote quotevolume count tradecount takerbuyvolume takerbuyquotevolume takervolume takerquote ignore
    opentime o h l v n type returnonequity szi fundingrate deltaszi deltafundingrate""".split()  # noqa: SIM905
)
_NAMES_A_ZONE = re.compile(r"timezone|^tz$|^zone$|utcoffset")
_NAMES_A_USER = re.compile(r"^(?:user|wallet|trader|whale|vault|client|customer|acct|account)(?:id|name|label|no)?$")
_NAMES_A_FEE = re.compile(r"^(?:total|trading|trade)?(?:fees?|commissions?)(?:paid|amount|cost|usdc?)?$")
_TICKER = re.compile("k?[a-z]{2,10}")
_UTC = {"utc", "z", "+00:00", "0"}


def account_for_ignored(table: Table, kind: Kind, origin: Origin, into: Collection) -> None:
    """Refuse a column that could change the meaning of the others, and name the rest in a note."""
    meanings = (*kind.needs, *kind.takes)
    used = {table.index(name) for name in meanings if table.has(name)}
    ignored = [index for index, header in enumerate(table.headers) if index not in used and header]
    unknown = [index for index in ignored if plain(table.headers[index]) not in _PUBLISHED]
    refuse_doubtful_columns(table, unknown, _rules(table, kind, origin, into), meanings)
    names = listed([table.headers[index][:40] for index in ignored], 30)
    if unknown:
        into.note(kind.gives, f"{PurePath(table.name).name}, read as {kind.title}: ignored the columns {names}.")
    elif ignored:
        into.remarks.append(f"Ignored these columns of {kind.title}, which adl does not need: {names}.")


def _rules(table: Table, kind: Kind, origin: Origin, into: Collection) -> list[Rule]:
    """Choose the rules for what this kind of table could be missing."""
    rules: list[Rule] = [_time_zone]
    if "size" in kind.needs:
        rules += [unmapped.inverse_contract, unmapped.size_in_money, unmapped.size_in_contracts]
        # A fill's direction passes for a side, but says "Auto-Deleveraging" where it matters most.
        has_side = has_header(table, "side") if kind.gives == "fills" else table.has("side")
        if not has_side:
            rules += [unmapped.shorts_apart, unmapped.side, _side_of_the_order_book]
    if kind.gives == "snapshot_positions":
        rules.append(unmapped.margin_mode)
    if "user" in kind.takes and not table.has("user"):
        rules.append(partial(_user, stated=stated_user(origin, into)))
    if kind.gives == "fills" and not table.has("fee"):
        rules.append(_fee)
    if kind.gives == "candles" and not table.has("coin"):
        rules.append(_coin)
    return rules


def _time_zone(column: Unmapped) -> str | None:
    if _NAMES_A_ZONE.search(plain(column.name)) and not column.values <= _UTC:
        return "could be the zone of the times. Write the times in UTC or with their offset, and remove it"
    return None


def _side_of_the_order_book(column: Unmapped) -> str | None:
    """Hyperliquid writes B for a buy and A for a sale, which in other tables are only labels."""
    is_side = all(value.isalpha() and value in SIDES for value in column.values)
    return unmapped.doubt_about_side(column) if is_side else None


def _user(column: Unmapped, stated: str | None) -> str | None:
    """`stated` is the user to whom the whole file is said to belong."""
    name = plain(column.name)
    if all(map(ADDRESS.fullmatch, column.values)):
        is_user = not OTHER_PARTY.search(name) and column.values != {stated}
    else:
        is_user = len(column.values) > 1 and (name in NICKNAME_KEYS or bool(_NAMES_A_USER.search(name)))
    return f"could be the user. If so, pass {column.option('user')}" if is_user else None


def _fee(column: Unmapped) -> str | None:
    if _NAMES_A_FEE.search(plain(column.name)):
        return f"could be the fee, in dollars and positive if paid. If so, pass {column.option('fee')}"
    return None


def _coin(column: Unmapped) -> str | None:
    if all(map(_TICKER.fullmatch, column.values)):
        return f"could be the coin. If so, pass {column.option('coin')}"
    return None
