"""Text in and out: decoding what people save, and keeping their text inert where it is shown."""

import codecs
import re
from datetime import UTC, datetime, timedelta
from typing import SupportsInt

from adlcli.core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_URL = re.compile(r"(?P<scheme>\w+://)(?:[^/\s]*@)?(?P<place>[^?\s]*)(?:\?\S*)?")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def marked_encoding(head: bytes) -> str | None:
    """Find the encoding that a byte-order mark declares, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def decode(data: bytes, name: str, encoding: str = "auto") -> tuple[str, str | None]:
    """Return the text, and a note if its encoding had to be assumed."""
    known = marked_encoding(data) or (None if encoding == "auto" else encoding)
    try:
        return data.decode(known or "utf-8").lstrip("\ufeff"), None
    except LookupError:
        raise InputError(f"tables.encoding: unknown encoding '{encoding}'. Try cp1252 or shift_jis.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{name} is not valid {known} ({error}). Save it again as UTF-8.") from None
    note = f"{name} is not UTF-8; read as Windows-1252. If names look wrong, pass --set tables.encoding=NAME."
    try:
        return data.decode("cp1252"), note
    except UnicodeError:
        return data.decode("latin-1"), note


def printable(text: str) -> str:
    """Spell out control characters, which could otherwise steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def without_credentials(text: str) -> str:
    """Drop the user, password and query from every URL in the text."""
    return _URL.sub(r"\g<scheme>\g<place>", text)


def iso_time(epoch_ms: int) -> str:
    return (EPOCH + timedelta(milliseconds=int(epoch_ms))).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def epoch_ms(moment: datetime) -> int:
    """A moment without a zone is UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // timedelta(milliseconds=1)


def counted(amount: SupportsInt, noun: str) -> str:
    count = int(amount)
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def dollars(amount: float | None) -> str:
    """Cents are shown only where they matter beside the amount."""
    if amount is None:
        return "-"
    return f"{'-' if amount <= -0.005 else ''}${abs(amount):,.{2 if abs(amount) < 1e6 else 0}f}"


def ratio(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{round(share, 3) + 0.0:.1%}"


def whole_number(count: int) -> str:
    return f"{count:,}"


def dollars_without_needless_cents(amount: float | None) -> str:
    """Write an amount for a table of large ones, where cents are shown only below $1,000."""
    if amount is None or abs(amount) < 1000:
        return dollars(amount)
    return f"{'-' if amount < 0 else ''}${abs(amount):,.0f}"


class RoutineNote(str):
    """A note that does not bear on trusting a result. A terminal counts these, and lists them only on request."""

    __slots__ = ()


def routine(note: str) -> str:
    """Mark a note as routine. It stays an ordinary string in JSON, in reports and for callers."""
    return RoutineNote(note)
