"""Reads and writes a weather file: past weather forecasts, each row with the time at which it was issued."""

import gzip
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.observations.weather import LIMITS, WeatherForecast, usual_step
from sunahead_agent.settings.history import HistorySettings
from sunahead_trainer.history.parsers.text import to_utf8
from sunahead_trainer.history.table import seconds

_TIMES = ("issued", "time")
_LIGHT = ("ghi", "cloud_cover")
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_HEADER = re.compile(r"(?=.*\bissued\b)(?=.*\btime\b)", re.IGNORECASE)
"""Finds the line of column names beneath any title."""
_GZIP_MARK = b"\x1f\x8b"
_FORM = "It needs the columns `issued`, `time`, and `ghi` or `cloud_cover`; see docs/weather.md."


def read_weather(path: Path) -> list[WeatherForecast]:
    """Return the file's forecasts, oldest first. Raises InputError with the line of the first fault."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(_GZIP_MARK) else data
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "it is damaged"
        raise InputError(
            f"{path}: cannot read the weather file: {cause}. Check the path and the file."
        ) from None
    lines = to_utf8(data, HistorySettings())[0].decode().split("\n")
    lines = ["" if line.lstrip().startswith(("#", "sep=")) or not line.strip() else line for line in lines]
    filled = [number for number, line in enumerate(lines) if line]
    if not filled:
        raise InputError(f"{path}: is empty. {_FORM}")
    above = next((number for number in filled if _HEADER.match(lines[number])), filled[0])
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(lines[above:])),
            sep=max(",;\t", key=lines[above].count),
            dtype=str,
            index_col=False,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        raise InputError(f"{path}: is not a CSV table ({str(error).strip()}). {_FORM}") from None
    cells = cells.fillna("").apply(lambda column: column.str.strip()).set_axis(cells.index + above + 2)
    return weather_forecasts(cells[(cells != "").any(axis=1)], str(path), "line")


def weather_forecasts(table: pd.DataFrame, source: str, row_word: str = "row") -> list[WeatherForecast]:
    """Group a table's rows by `issued`. Errors name the `source`, and a row by `row_word` and its label."""
    table = table.rename(columns=lambda name: re.sub(r"[\s-]+", "_", str(name).strip().lower()))
    table = table.loc[:, ~table.columns.duplicated()]
    if not set(_TIMES) <= set(table.columns) or not set(_LIGHT) & set(table.columns):
        raise InputError(f"{source}: has the columns {', '.join(table.columns[:12])}. {_FORM}")

    def refuse(name: str, faulty: pd.Series, remedy: str) -> None:
        if faulty.any():
            row = int(np.argmax(faulty.to_numpy()))
            raise InputError(
                f"{source}, {row_word} {table.index[row]}: {name} is {str(table[name].iloc[row])!r}. {remedy}"
            )

    parsed = {}
    for name in _TIMES:
        parsed[name] = _instants(table[name])
        refuse(name, parsed[name].isna(), "Write it with its offset from UTC, as in 2024-06-01T10:00:00Z.")
    for name, (lowest, highest) in LIMITS.items():
        if name in table:
            text = table[name].astype(str).fillna("")
            parsed[name] = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
            given = ~text.str.lower().isin(_NO_VALUE) & table[name].notna()
            remedy = f"Give a number from {lowest} to {highest}, or leave it empty."
            refuse(name, given & ~parsed[name].between(lowest, highest), remedy)
    rows = pd.DataFrame({name: values.to_numpy() for name, values in parsed.items()})
    rows = rows.drop_duplicates(list(_TIMES), keep="last").sort_values(list(_TIMES))
    if not rows.filter(_LIGHT).notna().any(axis=None):
        raise InputError(f"{source}: has no row with a value under `ghi` or `cloud_cover`. {_FORM}")
    return _by_issue(rows)


def write_weather(forecasts: Sequence[WeatherForecast], path: Path) -> None:
    """Write a weather file, gzipped where `path` ends in .gz."""
    table = pd.concat(
        pd.DataFrame({"issued": each.issued, "time": each.ends, **each.columns}) for each in forecasts
    )
    for name in _TIMES:
        table[name] = pd.to_datetime(table[name], unit="s", utc=True)
    table.to_csv(path, index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")


def _instants(column: pd.Series) -> pd.Series:
    """Return seconds since 1970, or NaN for what is no time or has no offset. Each is parsed only once."""
    codes, texts = pd.factorize(column.astype(str).fillna("").str.upper())
    has_offset = texts.str.contains(r":\d\d(?:\.\d+)?\s?(?:Z|[+-]\d\d(?::?\d\d)?)$")
    times = pd.to_datetime(texts.where(has_offset), utc=True, format="ISO8601", errors="coerce")
    return pd.Series(seconds(times)[codes], column.index)


def _by_issue(rows: pd.DataFrame) -> list[WeatherForecast]:
    """`rows` are in order of `issued` and then of `time`."""
    issued, ends = rows["issued"].to_numpy(), rows["time"].to_numpy()
    columns = {name: rows[name].to_numpy() for name in LIMITS if name in rows}
    has_light = rows.filter(_LIGHT).notna().any(axis=1).to_numpy()
    file_step, forecasts = usual_step(ends), []
    for group in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(issued)) + 1):
        step = usual_step(ends[group]) if len(group) > 1 else file_step
        if len(kept := group[has_light[group]]):
            values = {name: column[kept] for name, column in columns.items()}
            forecasts.append(WeatherForecast(float(issued[kept[0]]), step, ends[kept], values))
    return forecasts
