"""Writes the tidy file: a CSV of `time` in UTC and one column for each variable."""

import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

_CHUNK = 200_000
"""Rows that are turned into text at a time, which bounds the memory for a long history."""


def write_tidy(table: pd.DataFrame, path: Path) -> None:
    """Write `table`, gzipped where `path` ends in .gz. On any failure `path` stays as it was."""
    if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
        _write(table, path, compressed=False)
        return
    path = path.resolve()
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        _write(table, unfinished, compressed=path.suffix.lower() == ".gz")
        with unfinished.open("rb+") as file:
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        unfinished.unlink(missing_ok=True)


def _write(table: pd.DataFrame, path: Path, compressed: bool) -> None:
    # No name and no date in the gzip header, so that the same table gives the same bytes.
    with path.open("wb") as file, gzip.GzipFile("", "wb", 6, file, mtime=0) if compressed else file as out:
        out.write(",".join(["time", *table.columns]).encode() + b"\n")
        for first in range(0, len(table), _CHUNK):
            out.write(_lines(table.iloc[first : first + _CHUNK]))


def _lines(table: pd.DataFrame) -> bytes:
    """Spell the rows as CSV, with milliseconds only where some stamp has them."""
    times = table.index.tz_convert(None).to_numpy("datetime64[ms]")
    whole = not (times.astype(np.int64) % 1000).any()
    columns = {"time": pa.array(np.datetime_as_string(times, "s" if whole else "ms", "UTC"))}
    columns |= {name: pa.array(table[name].to_numpy(float) + 0.0, from_pandas=True) for name in table}
    text = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pa.table(columns), text, options)
    return text.getvalue().to_pybytes()
