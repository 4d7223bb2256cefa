"""Spells settings and lists of names for messages, so that a user can paste them into the site file."""

import re
from collections.abc import Iterable, Mapping

from sunahead_agent.settings.history import Column

SET_COMBINE = 'set combine = "sum" under [history]'
_MOST_LISTED = 100


def setting_text(variable: str, setting: Column) -> str:
    """Spell a line for [history.columns], with all of the setting that is not the default."""
    column = setting.column
    names = f"[{', '.join(map(_name, column))}]" if isinstance(column, tuple) else _name(column)
    keys = [f"column = {names}"]
    if setting.unit:
        keys.append(f"unit = {quoted(setting.unit)}")
    if setting.counter:
        keys.append("counter = true")
    if setting.sign != 1:
        keys.append(f"sign = {setting.sign}")
    if setting.scale != 1:
        keys.append(f"scale = {setting.scale!r}")
    return f"{variable} = {{ {', '.join(keys)} }}"


def set_column(variable: str, setting: Column) -> str:
    """Spell the advice to read a variable in this way."""
    return f"set {setting_text(variable, setting)} under [history.columns]"


def set_where(where: Mapping[str, str]) -> str:
    """Spell the advice to keep only the rows that have these texts in these columns."""
    pairs = ", ".join(f"{quoted(column)} = {quoted(text)}" for column, text in where.items())
    return f"set where = {{ {pairs} }} under [history]"


def listed(names: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Quote the names, and say how many there are beyond the first `most`."""
    quotes = [repr(name) for name in names]
    more = f" and {len(quotes) - most} more" if len(quotes) > most else ""
    return ", ".join(quotes[:most]) + more or "none"


def quoted(text: str) -> str:
    """Spell text as a TOML string."""
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _name(column: int | str) -> str:
    return str(column) if isinstance(column, int) else quoted(column)
