"""Draws the picture in concepts.md from the worked example, with the starter's real forecasts.

python docs/concepts_picture.py
"""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, HourLocator

import sunahead
from sunahead_trainer.methods.examples import observe

DOCS = Path(__file__).parent
EXAMPLE = DOCS.parent / "exported_models" / "example"
ISSUED = pd.Timestamp("2016-09-21T18:00:00Z")
INK, FORECAST, BAND, CURVE, BASELINE = "#1d2733", "#d9620a", "#fbd9b5", "#2a6fb0", "#6b7885"
HOUR, QUARTER = timedelta(hours=1), timedelta(minutes=15)


def draw_periods(axes: Axes, periods: Sequence[sunahead.Period]) -> None:
    """Draw each period's mean and band in kW."""
    edges = [periods[0].start, *(period.end for period in periods)]
    low, mean, high = np.array([(each.p10, each.mean, each.p90) for each in periods]).T / 1000
    axes.stairs(high, edges, baseline=low, fill=True, color=BAND, label="band, p10 to p90", zorder=0)
    axes.stairs(mean, edges, baseline=None, color=FORECAST, linewidth=2.2, label="forecast mean")


def draw_quarters(axes: Axes, values: pd.Series, **style: object) -> None:
    """Draw values that are stamped with the end of their quarter hour."""
    axes.step(values.index, values, where="pre", **style)


def main() -> None:
    settings = sunahead.load_settings(EXAMPLE / "site.toml")
    history = sunahead.read_history(EXAMPLE / "history.csv.gz", settings)
    forecaster = sunahead.Forecaster(settings)
    for when, watts in history["power"][:ISSUED].dropna().items():
        forecaster.add(when, power=watts)
    timeline = observe(history, settings.site).timeline
    power = history["power"][ISSUED - 12 * HOUR : ISSUED + 49 * HOUR] / 1000
    ends = power.index.map(pd.Timestamp.timestamp)
    curve = pd.Series([timeline.clear_mean("power", end - 900, end) / 1000 for end in ends], power.index)
    index = (power / curve).where(curve > 0.2)

    plt.rcParams |= {"font.size": 10.5, "axes.spines.top": False, "axes.spines.right": False}
    plt.rcParams |= {"axes.titlelocation": "left", "axes.titleweight": "bold", "legend.frameon": False}
    figure, panels = plt.subplot_mosaic(
        [["day", "hour"], ["index", "hour"], ["outlook", "outlook"]],
        figsize=(11, 8),
        height_ratios=[3, 2, 3],
        layout="constrained",
    )
    day, ratio, hour, outlook = (panels[name] for name in ("day", "index", "hour", "outlook"))
    for axes in (day, hour):
        axes.plot(curve.index - QUARTER / 2, curve, color=CURVE, label="clear-day curve")
    for axes in (day, hour, outlook):
        draw_quarters(axes, power[:ISSUED], color=INK, label="measured")
        draw_quarters(axes, power[ISSUED:], color=INK, linewidth=0.9, linestyle=":", label="measured later")
        axes.set_ylabel("kW")
    draw_quarters(ratio, index[:ISSUED], color=INK)
    draw_quarters(ratio, index[ISSUED:], color=INK, linewidth=0.9, linestyle=":")
    ratio.axhline(1, color=CURVE)

    slots = forecaster.forecast(ISSUED, "power").slots
    draw_periods(hour, slots)
    held = index[ISSUED] * curve[ISSUED : ISSUED + HOUR]
    draw_quarters(
        hour,
        held.mask(held.index == ISSUED).bfill(),
        color=BASELINE,
        linestyle="--",
        label="smart persistence",
    )
    for number, slot in enumerate(slots, 1):
        hour.text(
            slot.start + QUARTER / 2, slot.p10 / 1000 - 0.2, f"slot {number}", ha="center", color=FORECAST
        )
    draw_periods(outlook, forecaster.outlook(ISSUED, "power").slots)

    daylight, top = (ISSUED - 6 * HOUR, ISSUED + 8 * HOUR), curve.max()
    day.set(title="1. Output and the clear-day curve", xlim=daylight, ylim=(0, 1.25 * top))
    ratio.set(title="2. Their ratio: the clear-sky index", xlim=daylight, ylim=(0, 1.6))
    hour.set(
        title="3. The forecast: the next hour",
        xlim=(ISSUED - HOUR, ISSUED + 1.15 * HOUR),
        ylim=(0, 1.3 * top),
    )
    outlook.set(
        title="4. The outlook: 48 hourly slots", xlim=(ISSUED - 6 * HOUR, ISSUED + 48 * HOUR), ylim=(0, None)
    )
    hour.text(ISSUED - QUARTER / 8, 0.1, "issue time", ha="right", color=FORECAST)
    hour.legend(loc="upper left", ncols=2)
    zone = settings.site.zone
    for axes, every, form in (
        (day, 3, "%H:%M"),
        (ratio, 3, "%H:%M"),
        (hour, 1, "%H:%M"),
        (outlook, 6, "%a %H:%M"),
    ):
        axes.axvline(ISSUED, color=FORECAST, linewidth=0.8)
        axes.xaxis.set_major_locator(HourLocator(range(0, 24, every), tz=zone))
        axes.xaxis.set_major_formatter(DateFormatter(form, tz=zone))
    figure.savefig(DOCS / "concepts.png", dpi=100)


if __name__ == "__main__":
    main()
