"""Reads one stamp for each row of a sheet, from the columns that hold its time."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import DateOrder
from sunahead_trainer.history.parsers.dates import order_in_header
from sunahead_trainer.history.parsers.day_counts import FORMS, seconds_into_day
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.stamps import Stamps, read_numbers_as_stamps, read_stamps
from sunahead_trainer.history.parsers.time_columns import TimeColumns
from sunahead_trainer.history.parsers.time_parts import midnights, time_of_day


def read_time(sheet: Sheet, time: TimeColumns, settings: Settings, order: DateOrder | None) -> Stamps:
    """Read one stamp for each row from `time.start`. `order` is that of day and month, if known."""
    cells = {role: sheet.columns[number][time.start :] for role, number in time.roles.items()}
    role, number = next(iter(time.roles.items()))
    zone = settings.site.zone
    if role in ("epoch", "serial"):
        stamps = read_numbers_as_stamps(cells[role], "epoch" if role == "epoch" else "serial")
    elif role in ("stamp", "date"):
        hint = order_in_header(sheet.columns[number][: time.start].to_pylist())
        stamps = read_stamps(cells[role], order, hint, zone, sheet.place(time.start))
    else:
        if "year" not in cells and settings.history.year is None:
            raise InputError(_no_year(sheet, time))
        stamps = Stamps(midnights(cells, settings.history.year), np.full(len(sheet) - time.start, np.nan))
    clock = stamps.clock
    if form := next((form for form in FORMS if form in cells), None):
        return stamps._replace(clock=clock + seconds_into_day(form, cells[form], clock, zone))
    if "clock" in cells:
        if role == "date":  # a date that is written once holds for the times under it
            clock = np.where(pc.equal(cells[role], "").to_numpy(), pd.Series(clock).ffill(), clock)
        dated = pc.binary_join_element_wise("1970-01-01", cells["clock"], " ")
        of_day = read_stamps(pc.if_else(pc.equal(cells["clock"], ""), "", dated), None, None, zone, "")
        return stamps._replace(clock=clock + of_day.clock, offsets=of_day.offsets)
    return stamps._replace(clock=np.round(clock + time_of_day(cells), 3))


def _no_year(sheet: Sheet, time: TimeColumns) -> str:
    texts = [*(cell for row in sheet.head(time.start) for cell in row), sheet.name.rpartition("/")[2]]
    year = re.search(r"(?<!\d)(19[7-9]\d|20[0-6]\d)(?!\d)", " ".join(texts))
    advice = (
        f"if it is {year[0]}, set year = {year[0]} under [history]" if year else "give `year` under [history]"
    )
    return f"{sheet.name}: counts the days of the year, but has no column for the year: {advice}."
