"""Picks the columns to read: those that are set, and those whose data bears out their name."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import HOUR
from sunahead_agent.variables import SOLAR, VARIABLES
from sunahead_trainer.history.advice import listed, set_column
from sunahead_trainer.history.parsers.columns import Choice, by_name, by_setting, free_series
from sunahead_trainer.history.parsers.layout import Layout
from sunahead_trainer.history.parsers.measures import Measure, Measurer
from sunahead_trainer.history.parsers.names import TELLS_PLAINLY, is_electrical, is_no_array, ranks, says
from sunahead_trainer.history.parsers.suggestions import Suggester
from sunahead_trainer.history.parsers.ties import settle_tie
from sunahead_trainer.history.quality.plausibility import misfit
from sunahead_trainer.history.quality.profiles import is_dead, profile
from sunahead_trainer.history.quality.rivals import outdone
from sunahead_trainer.history.quality.unit_doubts import unit_doubt

_LONGEST_NIGHT = 12 * HOUR
"""A shorter file with nothing but zeros may be just a night."""
_IF_RIGHT = "If it is right all the same, name it under [history.columns]."


class Doubted(NamedTuple):
    """A column that its name suggests and its values speak against."""

    measure: Measure
    finding: str
    advice: str
    last_resort: bool
    """Whether it is read after all if the history has nothing better."""


class Selection:
    """The columns of one sheet that are read. What is doubtful goes to the layout's warnings."""

    def __init__(self, layout: Layout, settings: Settings, measurer: Measurer) -> None:
        self._layout, self._settings, self._measurer = layout, settings, measurer
        self._site, self._history = settings.site, settings.history
        self._chosen: dict[str, list[Measure]] = {}
        self._free = free_series(layout, self._history)
        """The series that no variable has taken and that are not ignored."""
        self._rivals: list[Measure] | None = None
        """The columns that power is held against, once they have been read."""
        self.doubted: list[Doubted] = []
        ignored = self._ignored_variables()
        for variable, choices in by_setting(layout, self._history).items():
            if variable not in ignored:
                self._take(self._as_set(choices))
        # Each is judged by those before it: the light by the power, but a "solar energy" by the light.
        for variable in sorted(VARIABLES, key=self._is_vague_power):
            if variable not in (*self._history.columns, *ignored):
                self._take(self._recognised(variable))
        if not self._chosen and not self._history.columns:
            self._take(self._stand_in(self._site.targets[0]))

    @property
    def measures(self) -> list[Measure]:
        return [measure for variable in VARIABLES for measure in self._chosen.get(variable, ())]

    @property
    def unused(self) -> list[str]:
        """The names of the sheet's other series of numbers."""
        used = {measure.column for measure in self.measures}
        return [series.name for series in self._layout.series if series.numeric and series.name not in used]

    def suggester(self) -> Suggester:
        """Return what can tell which of the unread columns might be read."""
        return Suggester(self._layout, self._site, self._measurer, self._free)

    def _ignored_variables(self) -> set[str]:
        """A target's name in `ignore` means the column that is called so, if there is one."""
        columns = {series.name for series in self._layout.series}
        return (set(self._history.ignore) & set(VARIABLES)) - (columns & set(self._site.targets))

    def _is_vague_power(self, variable: str) -> bool:
        """Tell whether this is power, and its best-named column says neither "power" nor a unit."""
        best = by_name(variable, self._free, self._layout)[:1] if variable == "power" else []
        return any(choice.unit is None and not choice.plainly for tier in best for choice in tier)

    def _take(self, measures: list[Measure]) -> None:
        for measure in measures:
            self._chosen.setdefault(measure.variable, []).append(replace(measure, part=len(measures) > 1))
            self._free = [series for series in self._free if series.key != measure.key]
            self._layout.warnings.extend(measure.warnings)

    def _as_set(self, choices: list[Choice]) -> list[Measure]:
        """Read what the settings name. Their word stands, but a dead channel is pointed out."""
        measures = []
        for choice in choices:
            devices = self._measurer.measure(choice)
            measures += self._settled(devices, self._refuted(devices)) if len(devices) > 1 else devices
            if choice.variable in SOLAR and len(devices) == 1 and is_dead(devices[0]):
                self._warn_of_dead(devices[0], propose=len(choices) == 1)
        return measures

    def _recognised(self, variable: str) -> list[Measure]:
        """Take the best-named columns that the data does not refute."""
        essential = variable in (*self._site.targets, "power", "curtailed") or self._layout.tidy
        best_named: dict[Measure, str] = {}
        for tier in by_name(variable, self._free, self._layout):
            try:
                measures = [measure for choice in tier for measure in self._measurer.measure(choice)]
            except InputError as error:
                if best_named:
                    break
                if essential:
                    raise
                self._layout.warnings.append(f"{variable} is left out: {error}")
                break
            refuted = self._refuted(measures)
            if len(refuted) < len(measures):
                chosen = self._settled(measures, refuted)
                if chosen and best_named:
                    passed, finding = next(iter(best_named.items()))
                    instead = listed(dict.fromkeys(measure.column for measure in chosen))
                    self._layout.warnings.append(
                        f"{passed.place}: {finding}, so {variable} is read from {instead}."
                    )
                return chosen
            best_named = best_named or refuted
        return self._all_refuted(best_named) if best_named else []

    def _all_refuted(self, refuted: dict[Measure, str]) -> list[Measure]:
        """Set aside a variable's best-named columns, to be judged together with the other files'."""
        best, finding = next(iter(refuted.items()))
        if best.variable not in self._site.targets:
            doubt = None if self._misfit(best) else unit_doubt(best, profile(best), self._site)
            if len(profile(best)):
                self.doubted.append(Doubted(best, finding, doubt.advice if doubt else _IF_RIGHT, bool(doubt)))
            return []
        alive = [measure for measure in refuted if not is_dead(measure)]
        if not alive:  # as on a day under snow
            self._warn_of_dead(best, propose=True)
            return [best]
        of_a_weather_station = "ghi" in self._chosen and self._is_vague_power(best.variable)
        suggestion = self.suggester().for_target(best.variable)
        advice = suggestion.advice if suggestion else _IF_RIGHT
        chosen = self._settled(alive, {})
        for measure in chosen:
            finding = refuted.get(measure, finding)
            self.doubted.append(
                Doubted(replace(measure, part=len(chosen) > 1), finding, advice, not of_a_weather_station)
            )
        return []

    def _misfit(self, measure: Measure) -> str | None:
        finding = misfit(measure, self._site, {variable: own[0] for variable, own in self._chosen.items()})
        if finding or self._layout.tidy:
            return finding
        if measure.variable == "power":
            if self._rivals is None:
                self._rivals = self.suggester().sunlit_power(devices=bool(measure.device))
            return outdone(measure, self._rivals, self._site)
        if measure.variable == "temp_air" and self._is_a_devices_own(measure):
            return "stands among an inverter's readings, with no weather beside it"
        return None

    def _is_a_devices_own(self, temperature: Measure) -> bool:
        """Tell whether a bare "temperature" is in a log of volts. A cool inverter looks like warm air."""
        if ranks(temperature.column).get("temp_air", 0) >= TELLS_PLAINLY or set(self._chosen) != {"power"}:
            return False
        names = [" ".join((series.name, *series.labels)) for series in self._layout.series]
        weather = any({"relative_humidity", "wind_speed"} & set(ranks(name)) for name in names)
        return not weather and any(map(is_electrical, names))

    def _refuted(self, measures: list[Measure]) -> dict[Measure, str]:
        """Say why some of these are not their variable. An input in the wrong unit counts as such."""
        layout, variable = self._layout, measures[0].variable
        if len(measures) == 1 and (layout.tidy or layout.format.reader or layout.format.columns):
            return {}  # the names of a tidy file and of a known format are no guesses
        findings = {}
        for measure in measures:
            if finding := self._misfit(measure):
                findings[measure] = finding
            elif variable == "power" and is_no_array(measure.device):
                findings[measure] = "is no inverter, by its name"
            elif variable not in (*self._site.targets, "power") and (
                doubt := unit_doubt(measure, profile(measure), self._site)
            ):
                findings[measure] = doubt.finding
        return findings

    def _settled(self, measures: list[Measure], refuted: dict[Measure, str]) -> list[Measure]:
        return settle_tie(measures, refuted, self._layout, self._settings)

    def _warn_of_dead(self, measure: Measure, propose: bool) -> None:
        values = profile(measure)
        if len(values) and np.ptp(values.index) < _LONGEST_NIGHT:
            return
        finding = f"{measure.variable} is always 0" if len(values) else "has no values"
        advice = " Check `where` under [history]." if self._history.where else ""
        if propose and (suggestion := self.suggester().for_target(measure.variable)):
            advice = f" {suggestion.advice}"
        self._layout.warnings.append(f"{measure.place}: {finding}.{advice}")

    def _stand_in(self, target: str) -> list[Measure]:
        """Where columns have no names and just one could be the target, take that one."""
        layout = self._layout
        numeric = [series for series in self._free if series.numeric]
        if not (layout.format.on_change and len(numeric) == 1):
            numeric = [one for one in numeric if not any(layout.names) or says(one.name, "^(value|wert)$")]
        fitting = []
        for series in numeric:
            try:
                measures = self._measurer.measure(Choice(target, series, None))
                if measures[0].counter:
                    measures = self._measurer.measure(Choice("power", series, None))
            except InputError:  # such as a counter, whose unit nothing tells
                continue
            fitting += measures
        if len(fitting) > 1:
            fitting = [measure for measure in fitting if not self._misfit(measure)]
        if len(fitting) != 1:
            return []
        (measure,) = fitting
        if not measure.counter:
            layout.warnings.append(
                f"{measure.place}: is read as {target} in {measure.unit.name}, as no other column could be. "
                f"Check the unit, and to settle it {set_column(target, measure.setting)}."
            )
        return [replace(measure, assumed=False)]  # or the unit would be doubted twice
