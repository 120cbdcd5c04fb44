"""The CSV exports of the exchange's web app, which lack what rolling an account forward needs."""

from adlcli.readers.event.collection import Unread
from adlcli.readers.event.tabular.fills import WHERE_TO_GET_START
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

_LOCAL_TIME = "its times are the browser's own, in no stated zone"
_FROM_THE_API = "adl fetch --address 0x... gets the same entries from the API."


def explain(table: Table) -> Unread | None:
    headers = set(map(plain, table.headers))
    if {"dir", "px", "sz", "ntl"} <= headers:
        reason = (
            f"is the web app's trade history. As fills it lacks 'start_position' and the side of an ADL fill, and "
            f"{_LOCAL_TIME}. {WHERE_TO_GET_START}"
        )
        return Unread(table.name, reason, stands_for="fills")
    if {"sz", "side", "payment", "rate"} <= headers:
        return Unread(table.name, f"is the web app's funding history: {_LOCAL_TIME}. {_FROM_THE_API}")
    if {"action", "accountvaluechange"} <= headers:
        return Unread(table.name, f"is the web app's list of transfers: {_LOCAL_TIME}. {_FROM_THE_API}")
    return None
