"""Says what the reader understood: columns, units, zone, label, step, span and gaps."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sunahead_agent.times import DAY, HOUR, MINUTE, format_time
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.history.advice import listed, setting_text
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.sources import Source
from sunahead_trainer.history.table import seconds

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_UNUSED = 6


def summary(sources: Sequence[Source], table: pd.DataFrame) -> str:
    """Describe how each file was read, with files of one kind together, and then what the table holds."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for source in sources:
        alike.setdefault((source.kind, *_how(source)), []).append(source.name)
    lines = []
    for (kind, *how), names in alike.items():
        others = len(set(names)) - 1
        lines += [f"{names[0]}{f' and {others} more' if others else ''}: {kind}", *how]
    times = seconds(table.index)
    lines.append(f"Span: {format_time(times[0])} to {format_time(times[-1])}, {len(table)} rows")
    lines += [_line(variable, _coverage(variable, times, table[variable].to_numpy())) for variable in table]
    return "\n".join(lines)


def duration(length: float) -> str:
    """Spell a length in seconds with the largest unit that suits it."""
    for unit, size, fewest in (("days", DAY, 2), ("h", HOUR, 2), ("min", MINUTE, 1)):
        if length >= fewest * size:
            return f"{round(length / size, 1):g} {unit}"
    return f"{length:g} s"


def _line(key: str, text: str) -> str:
    return f"  {key:<18} {text}"


def _how(source: Source) -> list[str]:
    """Describe how one sheet was read, a line for each matter."""
    unused = listed(source.unused, _MOST_UNUSED) if source.unused else ""
    if not source.measures:
        return [_line("not used", unused or "all of it")]
    order = f", {_ORDERS[source.order]} ({source.order_why})" if source.order else ""
    lines = [_line("time", f"column {source.time!r}{order}"), _line("zone", source.clock.why)]
    if all(measure.on_change for measure in source.measures):
        lines.append(_line("label", "a stamp marks a change; the value holds until the next one"))
    else:
        lines.append(_line("label", f"a stamp marks the {source.clock.label} of its interval"))
    for variable, parts in itertools.groupby(source.measures, lambda measure: measure.variable):
        lines += [
            _line("" if number else variable, "+ " * bool(number) + _column(part))
            for number, part in enumerate(parts)
        ]
    if unused:
        lines.append(_line("not used", unused))
    return lines + [_line("could be read", setting_text(*offer)) for offer in source.offers.items()]


def _column(measure: Measure) -> str:
    kind = ", a counter" if measure.counter else " per interval" if measure.unit.energy else ""
    unit = f" in {measure.unit.name}" if measure.unit.name else ""
    unit += " (assumed)" * measure.assumed
    held = ", held and averaged" if measure.on_change and not measure.counter else ""
    remarks = f" ({'; '.join(measure.remarks)})" if measure.remarks else ""
    return f"column {measure.name!r}{unit}{kind}{held}{remarks}"


def _coverage(variable: str, times: np.ndarray, values: np.ndarray) -> str:
    """Describe one variable's step, range and gaps."""
    known = ~np.isnan(values)
    if not known.any():
        return "no values"
    extent = f"{np.nanmin(values) + 0:.8g} to {np.nanmax(values):.8g} {VARIABLES[variable].unit}".strip()
    times = times[known]
    step = usual_step(times)
    if not step:
        return f"one value, {extent}"
    gaps = np.diff(times) - step
    count = (gaps > step / 2).sum()
    text = "no gaps"
    if count:
        share = gaps[gaps > step / 2].sum() / (np.ptp(times) + step)
        longest = f"{duration(gaps.max())} from {format_time(times[gaps.argmax()])}"
        text = f"gaps: {count}, {share:.1%} of the time, the longest {longest}"
    return f"step {duration(step)}, {extent}, {text}"
