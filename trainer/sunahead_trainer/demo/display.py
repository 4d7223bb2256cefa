"""The live forecasts beside what then happened, as text and as a picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.dates import DateFormatter, HourLocator
from matplotlib.figure import Figure

from sunahead_agent.forecast import FIGURES
from sunahead_agent.settings.site import Site
from sunahead_trainer.report.style import FORECAST, GRID, INK

_LISTED_DAYS = 2
_PLOTTED_DAYS = 7
_BAR = 24
"""The width of a listed forecast's bar, in characters."""
_LEAST_LISTED_W = 50
"""Dimmer hours are dawn, dusk and night, which would only lengthen the list."""
_ROWS_AN_HOUR = 4


def beside_measured(forecasts: Sequence[dict[str, Any]], power: pd.Series, site: Site) -> pd.DataFrame:
    """Return each forecast's hour by local issue time: `FIGURES`, `cluster` and `measured`."""
    hours = pd.DataFrame(
        [{**forecast["hour"], "cluster": forecast["cluster"]["name"]} for forecast in forecasts],
        pd.to_datetime([forecast["issued"] for forecast in forecasts], utc=True),
    )
    next_hour = power.rolling(_ROWS_AN_HOUR).mean().shift(-_ROWS_AN_HOUR)
    return hours[[*FIGURES, "cluster"]].assign(measured=next_hour).tz_convert(site.timezone)


def listing(hours: pd.DataFrame) -> str:
    """List the last days' forecasts on the hour, each with a bar: its band, and `o` for the measurement."""
    scale = (_BAR - 1) / hours[["p90", "measured"]].max(axis=None)
    lit = hours[(hours.index.minute == 0) & (hours["measured"] > _LEAST_LISTED_W)]
    days = lit.index.normalize()
    lines = [
        f"{'issued':14}{'sky':14}{'next hour':>9}{'p10 to p90':>14}{'measured':>10}  --- band, o measured"
    ]
    for issued, hour in lit[days.isin(days.unique()[-_LISTED_DAYS:])].iterrows():
        low, high, actual = (round(hour[name] * scale) for name in ("p10", "p90", "measured"))
        bar = "".join("o" if at == actual else "-" if low <= at <= high else " " for at in range(_BAR))
        lines.append(
            f"{issued:%d %b %H:%M}  {hour['cluster']:14}{hour['mean']:7.0f} W"
            f"{hour['p10']:6.0f} to{hour['p90']:5.0f}{hour['measured']:8.0f} W  {bar}".rstrip()
        )
    return "\n".join(lines)


def save_plot(hours: pd.DataFrame, site: Site, path: Path) -> None:
    """Draw the last week's forecasts and their band over the measurements."""
    shown = hours[hours.index[-1] - pd.Timedelta(days=_PLOTTED_DAYS) :].tz_localize(None)
    figure = Figure((12, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.fill_between(
        shown.index, shown["p10"], shown["p90"], color=FORECAST, alpha=0.2, lw=0, label="p10 to p90"
    )
    axes.plot(shown["mean"], color=FORECAST, lw=1.6, label="forecast")
    axes.plot(shown["measured"], color=INK, lw=1, label="measured")
    axes.set_title(f"{site.id}: the next hour's power, as forecast over MQTT", loc="left")
    axes.set(ylabel="W", ylim=(0, None), xlim=(shown.index[0], shown.index[-1]))
    axes.xaxis.set_major_locator(HourLocator(12))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(DateFormatter("noon\n%d %b %Y"))  # type: ignore[no-untyped-call]
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.98))
    figure.savefig(path)
