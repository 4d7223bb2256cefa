"""Turns TOML tables into frozen dataclasses, checking keys and types against the annotations.

A dataclass checks its own values in `__post_init__` and raises `BadSetting`.
"""

import dataclasses
import difflib
import math
import types
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, TypeVar

T = TypeVar("T")
_KINDS = {
    str: "text in quotes",
    Path: "a path in quotes",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
}
"""How an error names each plain type."""


class BadSetting(Exception):
    """A wrong setting. `problem` goes on from the dotted `key` to make a sentence, and adds the remedy."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem


def nearest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest of `known`, or all of them."""
    choices = list(known)
    spelt = {choice.lower(): choice for choice in reversed(choices)}
    close = difflib.get_close_matches(word.lower(), list(spelt), n=1)
    return f'Did you mean "{spelt[close[0]]}"?' if close else f"Use one of: {', '.join(choices)}."


def require_range(key: str, value: float | None, lowest: float, highest: float, unit: str) -> None:
    """Raise BadSetting for `key` if its value is set and out of range."""
    if value is not None and not lowest <= value <= highest:
        raise BadSetting(key, f"is {value:g}. Give {unit} from {lowest:g} to {highest:g}.")


def read_table(kind: type[T], table: Any, folder: Path, place: str = "") -> T:
    """Build `kind` from `table`. Paths are taken relative to `folder`."""
    if not isinstance(table, dict):
        raise BadSetting(place, f"is {table!r}, but must be a table of keys and values.")
    prefix = f"{place}." if place else ""
    hints = typing.get_type_hints(kind)
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for key in table:
        if key not in fields:
            raise BadSetting(prefix + key, f"is not a setting. {nearest(key, fields)}")
    for key, field in fields.items():
        if key not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise BadSetting(prefix + key, "is missing. Add it.")
    values = {key: _read_value(hints[key], value, folder, prefix + key) for key, value in table.items()}
    try:
        return kind(**values)
    except BadSetting as error:
        raise BadSetting(prefix + error.key, error.problem) from None


def _read_value(hint: Any, value: Any, folder: Path, place: str) -> Any:
    """Read a TOML value as the annotated type `hint`. `place` is its dotted key, for errors."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return _read_either(
            [option for option in arguments if option is not type(None)], value, folder, place
        )
    if origin is Literal:
        if value not in arguments:
            raise BadSetting(place, f"cannot be {value!r}. {nearest(str(value), arguments)}")
        return value
    if origin is tuple:
        if not isinstance(value, list):
            raise BadSetting(place, f"is {value!r}, but must be a list in square brackets.")
        return tuple(
            _read_value(arguments[0], item, folder, f"{place}[{number}]")
            for number, item in enumerate(value, 1)
        )
    if origin is dict:
        if not isinstance(value, dict):
            raise BadSetting(place, f"is {value!r}, but must be a table of keys and values.")
        return {key: _read_value(arguments[1], item, folder, f"{place}.{key}") for key, item in value.items()}
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return read_table(hint, value, folder, place)
    if hint is Path and isinstance(value, str) and "\0" not in value:
        return folder / Path(value).expanduser()
    if hint is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if hint is not float and type(value) is hint:
        return value
    raise BadSetting(place, f"is {value!r}, but must be {_KINDS[hint]}.")


def _read_either(options: list[Any], value: Any, folder: Path, place: str) -> Any:
    """Read a value as the first type that fits. Where none does, the last one's complaint stands."""
    for option in options[:-1]:
        try:
            return _read_value(option, value, folder, place)
        except BadSetting:
            continue
    return _read_value(options[-1], value, folder, place)
