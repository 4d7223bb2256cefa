"""Reads Influx line protocol into the rows that Telegraf's JSON would have given."""

import re
from typing import Any

# Possessive throughout, so that no payload makes a match slow.
_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^\\"]|\\.)*+"|[^ ,"]++'
_LINE = re.compile(
    rf"((?:[^\\ ,]|\\.)++)((?:,{_NAME}={_NAME})*+) ++((?:,?{_NAME}=(?:{_VALUE}))++)(?: ++(-?\d++))?"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r'\\([ ,="\\])')


def parse_lines(text: str) -> list[dict[str, Any]]:
    """Return a row for each sound line. The values stay text."""
    rows = []
    for line in text.split("\n"):
        if not line.startswith("#") and (match := _LINE.fullmatch(line.strip())):
            name, tags, fields, stamp = match.groups()
            rows.append(
                {
                    "name": _unescaped(name),
                    "tags": {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(tags)},
                    "fields": {_unescaped(key): _field(value) for key, value in _FIELD.findall(fields)},
                    "timestamp": stamp,
                }
            )
    return rows


def _field(value: str) -> str:
    """Take the quotes off a string, or the `i` or `u` off an integer."""
    if value.startswith('"'):
        return _unescaped(value[1:-1])
    return value[:-1] if value[-1] in "iu" and value[:-1].lstrip("-").isdecimal() else value


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
