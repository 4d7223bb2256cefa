"""All that the engine has learned beside its timeline, as plain values that JSON can hold.

A snapshot is in named parts, cut so that most of them stay the same from one batch to the next.
"""

from typing import Any

from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.observer import Observer
from sunahead_agent.engine.reading import DayWeather
from sunahead_agent.engine.scoring import Scorecard
from sunahead_agent.settings.site import Site

Snapshot = dict[str, Any]
_ERRORS_PER_PART = 50


def take_snapshot(engine: Engine) -> Snapshot:
    observer = engine.observer
    parts: Snapshot = {
        "geometry": _geometry(engine.site),
        "model": engine.model.id,
        "screening": observer.screening.state(),
        "weather": [list(day) for day in observer.weather.values()],
    }
    for name, sensor in (observer.sensors | observer.withheld).items():
        if sensor.latest_value is not None:
            parts[f"sensor/{name}"] = sensor.state()
    for name, clear_day in observer.clear_days.items():
        parts[f"clear_day/{name}"] = clear_day.state()
    for name, scorecard in engine.scorecards.items():
        parts[f"scorecard/{name}"] = scorecard.state()
        errors, forgotten = list(scorecard.errors), scorecard.scored - len(scorecard.errors)
        for first in range(-(forgotten % _ERRORS_PER_PART), len(errors), _ERRORS_PER_PART):
            key = f"errors/{name}/{forgotten + first:012}"
            parts[key] = errors[max(first, 0) : first + _ERRORS_PER_PART]
    return parts


def same_geometry(parts: Snapshot, site: Site) -> bool:
    """False once the site file has moved or turned the array: what was learned of its sky is then void."""
    return parts.get("geometry") == _geometry(site)


def restore_sky(engine: Engine, parts: Snapshot, time: float) -> Observer:
    """An observer on the day of `time`, with the clear-day curves laid and no readings yet."""
    observer = Observer(engine.site, time, engine.model.seeds)
    if same_geometry(parts, engine.site):
        for name, clear_day in observer.clear_days.items():
            clear_day.restore(parts[f"clear_day/{name}"])
        observer.lay_clear_days(observer.timeline.origin)
    return observer


def restore_rest(engine: Engine, observer: Observer, parts: Snapshot, until: float) -> None:
    """Put the engine on `observer`, whose timeline holds the readings up to `until`."""
    for name, sensor in (observer.sensors | observer.withheld).items():
        sensor.restore(parts.get(f"sensor/{name}") or sensor.state(), observer.timeline, until)
    for date, ranges in parts.get("weather", ()):
        observer.take_weather(DayWeather(date, {name: tuple(values) for name, values in ranges.items()}))
    scorecards = {name: Scorecard(name) for name in engine.site.targets}
    if same_geometry(parts, engine.site):
        observer.screening.restore(parts["screening"], until)
        for name, scorecard in scorecards.items():
            if parts["model"] == engine.model.id and f"scorecard/{name}" in parts:
                scorecard.restore(parts[f"scorecard/{name}"], until)
                for key in sorted(key for key in parts if key.startswith(f"errors/{name}/")):
                    scorecard.errors.extend((float(ours), float(theirs)) for ours, theirs in parts[key])
    observer.rejected, observer.screening.zeroed = engine.observer.rejected, engine.observer.screening.zeroed
    engine.observer, engine.scorecards = observer, scorecards


def _geometry(site: Site) -> list[float | None]:
    return [site.latitude, site.longitude, site.tilt, site.azimuth]
