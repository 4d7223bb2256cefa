"""All that the engine has learned beside its timeline, as plain values that JSON can hold.

A snapshot is in named parts, cut so that most of them stay the same from one save to the next. The names
and forms of released parts never change, since an earlier version must be able to go on from the store.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sunahead_agent.engine.correction import Correction
from sunahead_agent.engine.issuer import Issuer
from sunahead_agent.engine.learner import Example, Learner
from sunahead_agent.model.model import Model
from sunahead_agent.observations import hours
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY

Snapshot = dict[str, Any]
StoredHours = Callable[[float, float], Sequence[hours.Hour]]
"""Returns the stored hours that start from the first instant to the second, both included."""

MODEL_PARTS = ("scorecard", "errors", "outlook", "correction", "example")
"""The kinds of part, named `kind/target` or `kind/target/...`, that hold only under the snapshot's model.

The store puts them by while another model or target is in use, and brings them back with their own.
"""
_ERRORS_PER_PART = 50


def take_snapshot(state: SiteState, model: str, issuers: Mapping[str, Issuer]) -> Snapshot:
    """Return the parts of the site's state, and of what each issuer has learned. `model` is an id."""
    parts: Snapshot = {
        "geometry": _geometry(state.site),
        "model": model,
        "screening": state.screening.state(),
        "weather": [list(day) for day in state.weather.values()],
    }
    for name, sensor in state.sensors.items():
        if sensor.latest_value is not None:
            parts[f"sensor/{name}"] = sensor.state()
    for name, clear_day in state.clear_days.items():
        parts[f"clear_day/{name}"] = clear_day.state()
    for name, issuer in issuers.items():
        scorecard = issuer.scorecard
        parts[f"scorecard/{name}"] = scorecard.state()
        errors, forgotten = list(scorecard.errors), scorecard.scored - len(scorecard.errors)
        for first in range(-(forgotten % _ERRORS_PER_PART), len(errors), _ERRORS_PER_PART):
            key = f"errors/{name}/{forgotten + first:012}"
            parts[key] = errors[max(first, 0) : first + _ERRORS_PER_PART]
        parts[f"outlook/{name}"] = issuer.outlook_learner.state()
        for path, learner in _learners(name, issuer).items():
            for key, correction in _corrections(path, learner).items():
                parts[key] = correction.state()
            for (end, issued), example in learner.examples.items():
                parts[f"example/{path}/{end}/{issued}"] = example.state
    return parts


def restored(
    present: SiteState,
    model: Model,
    issuers: Mapping[str, Issuer],
    parts: Snapshot,
    stored: StoredHours,
    now: float,
    refer_anew: bool,
) -> SiteState:
    """Return the site's state as of `now`, and put the saved scores into the blank `issuers`.

    Of the `present` state, only the unsaved readings and the counts of rejections carry over.
    """
    site = present.site
    # Once the site file has moved or turned the array, what was learned of its sky is void.
    same_geometry = parts.get("geometry") == _geometry(site)
    saved = min(parts.get("time", now), now)
    state = SiteState(site, saved, model.priors)
    if same_geometry:
        for name, clear_day in state.clear_days.items():
            clear_day.restore(parts[f"clear_day/{name}"])
        state.write_clear_days(state.timeline.origin)

    unsaved, timeline = list(hours.changed_hours(present.timeline)), state.timeline

    def load_readings(until: float) -> None:
        held = [hour for hour in unsaved if timeline.origin <= hour.start <= until]
        hours.load_hours(timeline, [*stored(timeline.origin, until), *held], until)
        if refer_anew or not same_geometry:
            hours.refer_anew(timeline)
        if held:
            hours.mark_saved(timeline, saved=False)

    if now >= state.today + DAY:  # the day that was cut short is still to be learned from
        load_readings(saved)
        state.advance(now)
    load_readings(now)

    named = {key.removeprefix("sensor/") for key in parts if key.startswith("sensor/")}
    for name in named | timeline.series.keys():
        sensor = state.sensor(name)
        sensor.restore(parts.get(f"sensor/{name}") or sensor.state(), timeline, now)
    for date, ranges in parts.get("weather", ()):
        state.take_weather(DayWeather(date, {name: tuple(values) for name, values in ranges.items()}))
    if same_geometry:
        state.screening.restore(parts["screening"], now)
        if parts["model"] == model.id:
            _restore_scores(issuers, parts, now)
        _restore_learning(issuers, parts, now, same_model=parts["model"] == model.id)
    state.rejected, state.screening.zeroed = present.rejected, present.screening.zeroed
    return state


def _restore_scores(issuers: Mapping[str, Issuer], parts: Snapshot, now: float) -> None:
    for name, issuer in issuers.items():
        if f"scorecard/{name}" in parts:
            issuer.scorecard.restore(parts[f"scorecard/{name}"], now)
            for key in sorted(key for key in parts if key.startswith(f"errors/{name}/")):
                issuer.scorecard.errors.extend((float(ours), float(theirs)) for ours, theirs in parts[key])
            # Where the store has lost the count, the errors that it still has are numbered afresh.
            issuer.scorecard.scored = max(issuer.scorecard.scored, len(issuer.scorecard.errors))


def _restore_learning(issuers: Mapping[str, Issuer], parts: Snapshot, now: float, same_model: bool) -> None:
    if not same_model:
        parts = {key: part for key, part in parts.items() if key.partition("/")[0] not in MODEL_PARTS}
    for name, issuer in issuers.items():
        if f"outlook/{name}" in parts:
            issuer.outlook_learner.restore(parts[f"outlook/{name}"])
        for path, learner in _learners(name, issuer).items():
            for key, correction in _corrections(path, learner).items():
                if key in parts:
                    correction.restore(parts[key])
            for key in (key for key in parts if key.startswith(f"example/{path}/")):
                end, issued = map(int, key.split("/")[-2:])
                if issued <= now:
                    learner.examples[end, issued] = Example.restored(parts[key])


def _learners(target: str, issuer: Issuer) -> dict[str, Learner]:
    return {f"{target}/hour": issuer.hour_learner, f"{target}/outlook": issuer.outlook_learner}


def _corrections(path: str, learner: Learner) -> dict[str, Correction]:
    """Return a learner's corrections by the names of their parts."""
    kinds = {True: "lasting_correction", False: "correction"}
    corrections = learner.corrections.items()
    return {f"{kinds[each.recipe.outlasts_model]}/{path}/{name}": each for name, each in corrections}


def _geometry(site: Site) -> list[float | None]:
    return [site.latitude, site.longitude, site.tilt, site.azimuth]
