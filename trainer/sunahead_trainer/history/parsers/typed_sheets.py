"""Sheets from files whose cells have types: Excel, Parquet, and what pvlib's readers return."""

import datetime
import io
import warnings
import zipfile
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.errors import InputError
from sunahead_agent.settings.tables import nearest
from sunahead_trainer.history.parsers.files import Allowance, File
from sunahead_trainer.history.parsers.sheets import MOST_COLUMNS, Sheet, trimmed

MOST_WORKBOOK_BYTES = 200_000_000
"""The limit for one workbook, unpacked. A workbook is read some fifty times slower than CSV."""
_BYTES_PER_CELL = 8
"""What a typed cell counts towards the limit on a history's size."""


def excel_sheets(file: File, only: str | None, allowance: Allowance) -> list[Sheet]:
    """Read every sheet of a workbook, or `only` the one of that name."""
    import openpyxl

    size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(file.data)).infolist())
    if size > MOST_WORKBOOK_BYTES:
        raise InputError(
            f"{file.name}: too large: the limit for a workbook is {MOST_WORKBOOK_BYTES // 10**6} MB, "
            "unpacked. Save it as CSV."
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)
            if only is not None and only not in book.sheetnames:
                raise InputError(
                    f"{file.name}: has no sheet {only!r}, as `sheet` under [history] names. "
                    f"{nearest(only, book.sheetnames)}"
                )
            tabs = [tab for tab in book.worksheets if only in (None, tab.title)]
            return [_worksheet(f"{file.name}, sheet {tab.title!r}", tab, allowance) for tab in tabs]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip layers raise
        raise InputError(
            f"{file.name}: not a readable Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def parquet_sheet(file: File, allowance: Allowance) -> Sheet:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(file.data))
        facts = parquet.metadata
        stored = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        size = max(stored, facts.num_rows * facts.num_columns * _BYTES_PER_CELL)
        allowance.spend(file.name, max(size - len(file.data), 0), facts.num_rows)
        return table_sheet(file.name, "Parquet", parquet.read(use_threads=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name}: not a readable Parquet file ({error}). Export it again.") from None


def table_sheet(name: str, kind: str, table: pa.Table) -> Sheet:
    """Turn a typed table into text, with its column names as the first row."""
    columns = []
    for title, values in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_nested(values.type) and not pa.types.is_binary(values.type):
            text = trimmed(pc.fill_null(values.cast(pa.string()), ""))
            columns.append(pa.chunked_array([pa.array([title]), *text.chunks]))
    return Sheet(name, kind, columns, first_line=0)


def _worksheet(name: str, tab: Any, allowance: Allowance) -> Sheet:
    tab.reset_dimensions()  # many exporters state them wrongly
    rows = []
    for row in tab.iter_rows(values_only=True):
        rows.append([_text(value) for value in row[:MOST_COLUMNS]])
        allowance.spend(name, rows=1)
    width = max(map(len, rows), default=0)
    allowance.spend(name, len(rows) * width * _BYTES_PER_CELL)
    cells = ([row[number] if number < len(row) else "" for row in rows] for number in range(width))
    return Sheet(name, "Excel", [trimmed(pa.chunked_array([column], pa.string())) for column in cells])


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):  # 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):  # stored as a fraction of a day, so 10:15 may be 10:14:59.999
        return str((value + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    return "" if value is None else str(value)
