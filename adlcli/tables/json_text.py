"""JSON as people save it: in any encoding, as several documents in a row, within a string, or as Python prints it."""

import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from adlcli.core import limits
from adlcli.core.errors import InputError
from adlcli.core.text import decode, marked_encoding
from adlcli.tables.packing import Member

Json = bytes | msgspec.Raw
Record = dict[str, Any]
FAILURES = (msgspec.DecodeError, UnicodeError, RecursionError)

_PREAMBLE = r"(?:\s*+(?:```|//|#)[^\r\n]*+)*+"  # JSON that was copied may come with a Markdown fence or a comment.
_JSON_START = re.compile(r"\ufeff?" + _PREAMBLE + r'\s*(?:\{\s*["\'}]|\[\s*[\[{\]])')
_PYTHON_START = re.compile(rb"[\s\[]*\{\s*'")
_BLANKS = re.compile(r"\s*")
# A closing quote is optional, so that an unclosed string is passed over once and left for the parser to refuse.
_TOKEN = re.compile(
    r"""'(?P<text>(?:[^'\\]++|\\.)*+)(?P<end>'?)|"(?:[^"\\]++|\\.)*+"?|\b(?:True|False|None|nan|NaN)\b"""
)
_WORDS = {"True": "true", "False": "false", "None": "null", "nan": "null", "NaN": "null"}
_ESCAPE = re.compile(r"""\\.|\"""")
_REQUOTED = {"\\'": "'", '"': '\\"'}


def is_json(head: bytes) -> bool:
    return bool(_JSON_START.match(head[:400].decode(marked_encoding(head) or "utf-8", errors="ignore")))


def unreadable(place: str, error: Exception) -> InputError:
    """Turn a parser's failure into an error that names the place and the fix."""
    if isinstance(error, RecursionError):
        return InputError(f"{place} is nested beyond the limit of about 1,000 levels. Is it an exchange's JSON?")
    if isinstance(error, msgspec.ValidationError):
        return InputError(f"{place}: {error}. Correct it; docs/importing.md shows the fields.")
    return InputError(f"{place} is not valid JSON: it is truncated or corrupt ({error}). Save it again, whole.")


def parse(content: Json, kind: Any, place: str) -> Any:
    """Decode `content` as the type `kind`. Numbers may be quoted, as exchanges send them."""
    try:
        return msgspec.json.decode(content, type=kind, strict=False)
    except FAILURES as error:
        raise unreadable(place, error) from None


def parse_keeping_digits(content: Json, place: str) -> Any:
    """Decode one document, or a list of several. Numbers stay text, so that ids and decimals keep their digits."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_record)
    documents = [document for document, _ in _documents_in_a_row(content, decoder, place)]
    return documents[0] if len(documents) == 1 else documents


def _record(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


def _documents_in_a_row(content: Json, decoder: json.JSONDecoder, place: str) -> Iterator[tuple[Any, str]]:
    """Yield the value and the text of each document, in any layout that appending to one file leaves."""
    try:
        text, start = bytes(content).decode().strip(), 0
        while start < len(text):
            document, end = decoder.raw_decode(text, start)
            yield document, text[start:end]
            blanks = _BLANKS.match(text, end)
            start = blanks.end() if blanks else end
    except (ValueError, RecursionError) as error:
        raise unreadable(place, error) from None


def whole_document(member: Member, encoding: str) -> tuple[bytes, str | None]:
    """Return the file as JSON in UTF-8, however it was saved, and a note if its encoding had to be assumed."""
    content, note = member.read_all(), None
    if marked_encoding(content) or not content.isascii():
        text, note = decode(content, member.name, encoding)
        content = text.encode(errors="replace")
    preamble = re.match(_PREAMBLE.encode(), content)
    if preamble and preamble.end():
        content = content[preamble.end() :].rstrip().removesuffix(b"```")
    if _PYTHON_START.match(content) or b": NaN" in content:  # json.dump writes NaN for what pandas left empty.
        content = _python_as_json(content.decode()).encode()
    return content.rstrip(b"\x1a"), note


def as_one_document(name: str, content: bytes) -> bytes:
    """Make several documents in one file into one array, without decoding their values if that can be avoided."""
    if _is_json_lines(content):
        lines = enumerate(content.splitlines(), 1)
        documents = [parse(line, msgspec.Raw, f"{name}, line {number}") for number, line in lines if line.strip()]
        return b"[%b]" % b",".join(map(bytes, documents))
    try:
        msgspec.json.decode(content, type=msgspec.Raw)
    except FAILURES as error:
        if "trailing characters" not in str(error):
            raise unreadable(name, error) from None
        return b"[%b]" % b",".join(text.encode() for _, text in _documents_in_a_row(content, json.JSONDecoder(), name))
    return content


def _is_json_lines(content: bytes) -> bool:
    """Only between two documents does a line end in a closing bracket, and the next begin with an opening one."""
    ends = [end for end in (content.find(b"\n"), content.find(b"\r")) if end > 0]
    if not ends:
        return False
    end = min(ends)
    before, after = content[max(end - 200, 0) : end].rstrip(), content[end : end + 200].lstrip()
    return before.endswith((b"}", b"]")) and after.startswith((b"{", b"["))


def opening(content: Json) -> bytes:
    """Return the first character, which tells an object from a list or a plain value."""
    return bytes(memoryview(content)[:4096]).lstrip()[:1]


def unquoted(content: Json, place: str) -> Json:
    """Return the JSON that a string holds, as where a reply's body was saved as text. Anything else stays."""
    if re.match(rb'"(?:[\s\[]|\\n)*\{(?:\s|\\n)*\\"', content):
        text: bytes = parse(content, str, place).encode()
        try:
            return msgspec.json.decode(text, type=msgspec.Raw)
        except FAILURES:
            pass
    return content


def parse_cell(text: str, place: str) -> Any:
    """Decode a nested value that a table holds as JSON, or as Python prints it. Nothing is evaluated."""
    limits.require_at_most(len(text), limits.TABLE_LINE_BYTES, f"{place}: the cell's length", "Save it as JSON.")
    return parse(_python_as_json(text).encode(errors="replace"), Any, place)


def _python_as_json(text: str) -> str:
    """Respell Python's quotes and constants as JSON's. Anything else stays, and so is no valid JSON."""
    return _TOKEN.sub(_as_json_token, text)


def _as_json_token(token: re.Match[str]) -> str:
    if token["text"] is None:
        return _WORDS.get(token[0], token[0])
    text = _ESCAPE.sub(lambda escape: _REQUOTED.get(escape[0], escape[0]), token["text"])
    return f'"{text}"' if token["end"] else f'"{text}'
