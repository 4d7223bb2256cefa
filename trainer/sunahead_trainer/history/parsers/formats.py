"""Turns a file into sheets, and knows what the well-known formats leave unsaid."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pyarrow as pa

from sunahead_agent.settings.history import HistorySettings, Label
from sunahead_trainer.history.parsers.files import Allowance, File, NoHistory
from sunahead_trainer.history.parsers.sheets import Sheet, text_sheet
from sunahead_trainer.history.parsers.text import to_utf8
from sunahead_trainer.history.parsers.typed_sheets import excel_sheets, parquet_sheet, table_sheet


@dataclass(frozen=True)
class Format:
    """What all files of one kind have in common, and so do not say. The default stands for any other file."""

    name: str = ""
    mark: str = ""
    """A pattern that the start of such a file matches, with every separator made a comma."""
    zone: Literal["UTC", "standard"] | None = None
    """The zone of stamps without an offset. "standard" is the site's zone without daylight saving."""
    label: Label | None = None
    columns: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """The variable and unit of each column that is read, where the names do not tell."""
    on_change: bool = False
    typical_year: bool = False
    reader: Callable[[str], pd.DataFrame] | None = None
    """pvlib's reader, for a format whose layout is no plain table."""


def _iotools() -> Any:
    import pvlib.iotools  # half a second, which most files do not need

    return pvlib.iotools


def _surfrad(text: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:  # this reader takes only a path
        path = Path(folder, "day.dat")
        path.write_text(re.sub(r"[,;\t]", " ", text), "ascii", "replace")
        table, _ = _iotools().read_surfrad(path)
    names = [name for name in table if f"{name}_flag" in table]
    return pd.DataFrame({name: table[name].mask(table[f"{name}_flag"] == 1) for name in names})


def _epw(text: str) -> pd.DataFrame:
    table, _ = _iotools().read_epw(io.StringIO(text))
    return table.drop(columns=["year", "month", "day", "hour", "minute"])


def _tmy3(text: str) -> pd.DataFrame:
    table, _ = _iotools().read_tmy3(io.StringIO(text), map_variables=False)
    return table.iloc[:, 2:]


def _nsrdb(text: str) -> pd.DataFrame:
    table, _ = _iotools().read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    return table.drop(columns=["Year", "Month", "Day", "Hour", "Minute"])


def _midc(text: str) -> pd.DataFrame:
    table = _iotools().read_midc(io.StringIO(text), raw_data="DOY" in text.partition("\n")[0])
    return table.drop(columns=[name for name in table if re.fullmatch(r"DATE.*|Year|DOY|[A-Z]ST", name)])


def _standard(*variables: str) -> dict[str, tuple[str, str]]:
    return {variable: (variable, "") for variable in variables}


_WEATHER = _standard("ghi", "dni", "dhi", "temp_air", "relative_humidity", "wind_speed", "wind_direction")
_DWD = {
    **dict.fromkeys(("GS_10", "FG_LBERG"), ("ghi", "J/cm2")),
    **dict.fromkeys(("DS_10", "FD_LBERG"), ("dhi", "J/cm2")),
    **dict.fromkeys(("TT_10", "TT_TU"), ("temp_air", "C")),
    **dict.fromkeys(("RF_10", "RF_TU"), ("relative_humidity", "%")),
    **dict.fromkeys(("FF_10", "F"), ("wind_speed", "m/s")),
    **dict.fromkeys(("DD_10", "D"), ("wind_direction", "degrees")),
    **dict.fromkeys(("PP_10", "P0"), ("pressure", "hPa")),
}
_PVGIS = {
    "P": ("power", "W"),
    "G(i)": ("poa_global", "W/m2"),
    "T2m": ("temp_air", "C"),
    "WS10m": ("wind_speed", "m/s"),
}
_NSRDB = Format("NSRDB", r"(?m)^.*Year,Month,Day,Hour,Minute,(?=.*\bGHI\b)(?=.*\bDNI\b)", "standard")
INFLUXDB = Format("InfluxDB", r"^#(group|datatype),|(?m:^,result,table,)")
HOME_ASSISTANT = Format("Home Assistant", r"^entity_id,state,last_changed", on_change=True)
FORMATS = (
    Format(
        "SURFRAD",
        r"^.*\n[ ,]*[\d.-]+[ ,]+[\d.-]+[ ,]+\d+[ ,]+m[ ,]+version",
        label="end",
        columns=_WEATHER | _standard("pressure"),
        reader=_surfrad,
    ),
    Format(
        "EPW",
        r"^LOCATION,.*\nDESIGN CONDITIONS",
        label="start",  # as pvlib gives it
        columns=_WEATHER | {"atmospheric_pressure": ("pressure", "Pa")},
        typical_year=True,
        reader=_epw,
    ),
    Format("TMY3", r"(?m)^Date .*,Time .*,ETR \(", "standard", "end", typical_year=True, reader=_tmy3),
    replace(_NSRDB, mark=r"^Source,Location ID,", reader=_nsrdb),
    _NSRDB,
    Format("MIDC", r"^(DATE \(MM/DD/YYYY\)|.*Year,DOY),[A-Z]ST,", label="end", reader=_midc),
    Format("TOA5", r"^TOA5,"),
    Format("DWD", r"^STATIONS_ID, *MESS_DATUM,", "UTC", "end", _DWD),
    Format(
        "CAMS",
        r"(?m)^(# )?Observation period,TOA,",
        columns={"GHI": ("ghi", "Wh/m2"), "DHI": ("dhi", "Wh/m2"), "BNI": ("dni", "Wh/m2")},
    ),
    Format(
        "Renewables.ninja",
        r"(?m)^time,local_time,electricity\b|^# Renewables\.ninja Solar PV",
        "UTC",
        "start",
        {"electricity": ("power", "kW"), "temperature": ("temp_air", "C")},
    ),
    Format(
        "KNMI",
        r"(?m)^(# ?)?STN, *YYYYMMDD, *HH?,",
        "UTC",
        "end",
        {"Q": ("ghi", "J/cm2"), "U": ("relative_humidity", "%"), "DD": ("wind_direction", "degrees")},
    ),
    Format("PVGIS", r"(?m)^time,(P,)?Gb?\(i\),", "UTC", columns=_PVGIS),
    HOME_ASSISTANT,
    INFLUXDB,
)
_MARK_LINES = 100
"""The lines in which a format's mark is sought. CAMS has some seventy lines of comments."""


def sheets_of(file: File, history: HistorySettings, allowance: Allowance) -> Iterator[tuple[Sheet, Format]]:
    """Yield each table in the file, with its format. The kind of file is told by its first bytes."""
    if file.data.startswith(b"PAR1"):
        sheets = [parquet_sheet(file, allowance)]
    elif file.data.startswith(b"PK\x03\x04"):
        sheets = excel_sheets(file, history.sheet, allowance)
    elif file.data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"SQLite")):
        raise NoHistory(f"{file.name}: an old Excel file, a PDF or a database. Save it as .xlsx or CSV.")
    else:
        yield from _text_sheets(file, history, allowance)
        return
    for sheet in sheets:
        yield sheet, _format("\n".join(",".join(row) for row in sheet.head(_MARK_LINES)))


def _format(head: str) -> Format:
    head = re.sub(r"[;\t]", ",", head.replace('"', "")).lstrip("\n")
    return next((known for known in FORMATS if re.search(known.mark, head)), Format())


def _text_sheets(
    file: File, history: HistorySettings, allowance: Allowance
) -> Iterator[tuple[Sheet, Format]]:
    data, encoding = to_utf8(file.data, history)
    allowance.spend(file.name, rows=data.count(b"\n"))
    lines = data[:16384].decode(errors="replace").split("\n")[:_MARK_LINES]
    known = _format("\n".join(line[:2000] for line in lines))
    if known.reader:
        try:
            with warnings.catch_warnings(action="ignore"):
                table = pa.Table.from_pandas(known.reader(data.decode()).rename_axis("time").reset_index())
        except Exception:  # it was saved again in some way, and is read like any other table
            known = replace(known, columns={})
        else:
            yield table_sheet(file.name, "read with pvlib", table), known
            return
    if known is INFLUXDB:  # each of its tables has a header of its own
        line = 1
        for part in re.split(rb"(?m)(?<=\n\n)(?=[#,])|(?<=,\n)(?=#group)", data):
            yield text_sheet(file.name, part, encoding, line), known
            line += part.count(b"\n")
        return
    yield text_sheet(file.name, data, encoding), known
