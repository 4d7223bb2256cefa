"""Looks among a sheet's unread columns for a target that is missing, and for the signals of a limit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sunahead_agent.errors import InputError
from sunahead_agent.settings.history import Column
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR
from sunahead_trainer.history.advice import listed, set_column
from sunahead_trainer.history.parsers.columns import Choice, unit_of
from sunahead_trainer.history.parsers.layout import Layout, Series
from sunahead_trainer.history.parsers.measures import LooksLikeCounter, Measure, Measurer, RepeatedRows
from sunahead_trainer.history.parsers.names import are_numbered, limit_signal, ranks, speaks_of_another
from sunahead_trainer.history.parsers.ties import setting_for
from sunahead_trainer.history.parsers.units import Unit
from sunahead_trainer.history.quality.plausibility import misfit, misses_the_clouds
from sunahead_trainer.history.quality.profiles import is_dead, likeness_to_sun, profile, share_of_clear_sky
from sunahead_trainer.history.quality.rivals import outdone
from sunahead_trainer.history.quality.unit_doubts import unit_doubt

_FOLLOWS_THE_SUN = 0.4
"""The correlation with the sun's height that output reaches even under clouds, on an east or west roof."""
_SHORTEST_SPAN = 6 * HOUR
"""In less time than this, the sun moves too little for that correlation to mean anything."""
_MOST_RIVALS = 12
"""So many columns are read to judge another by. A plant with more has them from devices of one kind."""


class Suggestion(NamedTuple):
    """The likeliest column for a target."""

    setting: Column
    advice: str
    """Whole sentences that propose the setting, and name every other column that could serve."""


class Suggester:
    """Tries a sheet's unread series as one variable or another, to see what they look like."""

    def __init__(self, layout: Layout, site: Site, measurer: Measurer, unread: list[Series]) -> None:
        self._layout, self._site, self._measurer = layout, site, measurer
        self._unread = [series for series in unread if series.numeric]
        self.obstacle: RepeatedRows | None = None
        """What kept a series from being tried, and must be mended before any can be."""

    def for_target(self, variable: str) -> Suggestion | None:
        """Find the column that follows the sun best, with the unit that its name or its size gives."""
        if self._layout.format.columns or self._layout.tidy:
            return None
        likeness = {}
        for series in self._unread:
            if ranks(series.name) or speaks_of_another(series.name, variable):
                continue
            if (measure := self._tried(variable, series)) and not misfit(measure, self._site, {}):
                own = likeness_to_sun(measure, self._site)
                if own > _FOLLOWS_THE_SUN or np.ptp(profile(measure).index) < _SHORTEST_SPAN:
                    likeness[measure] = round(own, 2)
        if not likeness:
            return None
        best = min(likeness, key=lambda measure: self._demerits(measure, likeness))
        parts = [best]
        if variable == "power" and not best.column.isdigit():
            parts = [measure for measure in likeness if are_numbered([best.column, measure.column])]
        setting = setting_for(parts, self._in_likeliest_unit(best) or best.setting)
        verb = "follow" if len(parts) > 1 else "follows"
        advice = f"{listed(part.column for part in parts)} {verb} the sun: {set_column(variable, setting)}."
        if best.assumed:
            units = "W or kW, or Wh or kWh" if variable == "power" else "W/m2, or Wh/m2"
            advice += f" The file gives no unit, so check it: {units} for energy."
        if others := [measure.column for measure in likeness if measure not in parts]:
            advice += f" Other columns that follow it: {listed(others)}."
            advice += " If some are parts of one plant, give `column` a list of them." * (variable == "power")
        return Suggestion(setting, advice)

    def _demerits(self, measure: Measure, likeness: dict[Measure, float]) -> tuple[float, ...]:
        """Rank a column among those that follow the sun. The lowest is likeliest to be the target.

        The sun's own height and a clear-sky model follow it best of all, but show no clouds. A current
        follows it as well as the power does, so a name that gives the unit counts next. Diffuse light and
        a part of the output have the right shape and are too small.
        """
        values, rivals = profile(measure), list(likeness)[:_MOST_RIVALS]
        smooth = any(misses_the_clouds(values, profile(rival)) for rival in rivals)
        if measure.variable != "power":
            wrong_size = abs(math.log(max(share_of_clear_sky(values, self._site), 1e-9)))
            return smooth, measure.assumed, wrong_size - likeness[measure]
        refuted = outdone(measure, rivals, self._site) is not None
        merit = likeness[measure] if measure.assumed else values.abs().mean()
        return refuted, measure.assumed, smooth, -merit

    def sunlit_power(self, devices: bool) -> list[Measure]:
        """Return the columns that are power, by their unit or their name, and that follow the sun.

        A lone column has no rival and is not read, unless its rows are those of several `devices`.
        """
        named = [
            series
            for series in self._unread
            if isinstance(unit_of("power", series, self._layout), Unit) or "power" in ranks(series.name)
        ]
        if len(named) < 2 and not devices:
            return []
        tried = [measure for series in named[:_MOST_RIVALS] for measure in self._devices("power", series)]
        return [
            measure
            for measure in tried
            if not misfit(measure, self._site, {}) and likeness_to_sun(measure, self._site) > _FOLLOWS_THE_SUN
        ]

    def limit_signals(self, read: list[Measure]) -> dict[str, Column]:
        """Find the battery's charge and the grid's power, unless they are among the measures `read`."""
        power = next((measure for measure in read if measure.variable == "power"), None)
        found: dict[str, Column] = {}
        for series in self._unread:
            variable = limit_signal(series.name)
            if variable is None or variable in (*found, *(measure.variable for measure in read)):
                continue
            if (measure := self._tried(variable, series)) is None or is_dead(measure):
                continue
            if variable == "battery_soc" and (setting := self._in_likeliest_unit(measure)):
                found[variable] = setting
            elif variable == "grid_power" and power:
                # With no output the grid feeds the house, which shows the sign of import.
                values, output = profile(measure).align(profile(power), "inner")
                if at_night := values[output <= 0].sum():
                    found[variable] = replace(measure.setting, sign=1 if at_night > 0 else -1)
        return found

    def _in_likeliest_unit(self, measure: Measure) -> Column | None:
        """Return the setting under which the values are plausible, if there is one."""
        doubt = unit_doubt(measure, profile(measure), self._site)
        return doubt.setting if doubt else measure.setting

    def _tried(self, variable: str, series: Series) -> Measure | None:
        """Read a series as `variable`, or return None if it cannot be that. Of devices, take the sunniest."""
        measures = self._devices(variable, series)
        return max(measures, key=lambda measure: likeness_to_sun(measure, self._site), default=None)

    def _devices(self, variable: str, series: Series) -> list[Measure]:
        """Read each device's rows of a series as `variable`. The list is empty if it cannot be that."""
        unit = unit_of(variable, series, self._layout)
        if isinstance(unit, str):
            return []
        try:
            try:
                measures = self._measurer.measure(Choice(variable, series, unit))
            except LooksLikeCounter as counter:
                measures = self._measurer.measure(Choice(variable, series, counter.unit, counter.setting))
                measures = [replace(measure, assumed=unit is None) for measure in measures]
        except InputError as error:
            self.obstacle = error if isinstance(error, RepeatedRows) else self.obstacle
            return []
        return measures
