"""Nested values saved as text: JSON, or what Python prints for a dict. They are parsed, never evaluated."""

import re
from typing import Any

from adlcli.core import limits
from adlcli.readers.event.decoding import parse

# A closing quote is optional, so that an unclosed string is passed over once and left for the parser to refuse.
_TOKEN = re.compile(
    r"""'(?P<text>(?:[^'\\]++|\\.)*+)(?P<end>'?)|"(?:[^"\\]++|\\.)*+"?|\b(?:True|False|None|nan|NaN)\b"""
)
_WORDS = {"True": "true", "False": "false", "None": "null", "nan": "null", "NaN": "null"}
_ESCAPE = re.compile(r"""\\.|\"""")
_REQUOTED = {"\\'": "'", '"': '\\"'}


def _as_json_token(token: re.Match[str]) -> str:
    if token["text"] is None:
        return _WORDS.get(token[0], token[0])
    text = _ESCAPE.sub(lambda escape: _REQUOTED.get(escape[0], escape[0]), token["text"])
    return f'"{text}"' if token["end"] else f'"{text}'


def as_json(text: str) -> str:
    """Python's quotes and constants in JSON's spelling. Anything else stays, and so is no valid JSON."""
    return _TOKEN.sub(_as_json_token, text)


def parse_cell(text: str, place: str) -> Any:
    limits.require_at_most(len(text), limits.TABLE_LINE_BYTES, f"{place}: the cell's length", "Save it as JSON.")
    return parse(as_json(text).encode(errors="replace"), Any, place)
