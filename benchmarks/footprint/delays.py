"""How soon a forecast comes: after a reading, and after the start."""

import json
import shutil
import statistics
import time
from collections.abc import Callable, Iterator, Mapping

import joblib
import pandas as pd

from benchmarks.footprint.baseline.forecaster import Forecaster
from benchmarks.footprint.testbed import Row, Testbed
from sunahead_agent.engine.engine import Engine
from sunahead_agent.messages import Message
from sunahead_agent.model.folder import load_model
from sunahead_agent.service.agent import Agent
from sunahead_agent.settings.file import load_settings
from sunahead_agent.store.store import Store
from sunahead_agent.times import DAY
from sunahead_trainer.history.table import rows
from sunahead_trainer.progress import progress

Delay = Callable[[bytes], float]
"""A function that hands over a reading, and returns the seconds until its forecast."""
_ONE_DAY = pd.Timedelta(days=1)
_TURN = 30
"""The readings that one contender is timed on before the next has its turn."""
_STARTS = 7
"""The starts whose median is taken."""


def latency(testbed: Testbed) -> Iterator[Row]:
    past, timed = _fill_stores(testbed)
    week = testbed.payloads(past[past.index[-1] - 8 * _ONE_DAY :])
    shutil.copytree(testbed.folder / "day", testbed.folder / "served")
    delays = {
        "day": _agent(testbed, "day"),
        "years": _agent(testbed, "years"),
        "baseline": _baseline(testbed, week),
    }
    medians = _medians(delays, timed)
    yield _timing(
        "From a reading to its forecast (budget: 10 times as quick)", medians["day"], medians["baseline"]
    )
    yield _timing("The same, with two years of history", medians["years"], medians["baseline"])

    with testbed.agent(testbed.site_file("served")) as agent:
        ours = _medians({"agent": lambda payload: agent.client.ask(payload)[0]}, timed)["agent"]
    with testbed.baseline() as baseline:
        for payload in week:
            baseline.client.ask(payload)
        theirs = _medians({"baseline": lambda payload: baseline.client.ask(payload)[0]}, timed)["baseline"]
    yield _timing("The same, from another process through the broker and back", ours, theirs)


def start(testbed: Testbed) -> Iterator[Row]:
    _, later = _fill_stores(testbed)
    times: dict[str, list[float]] = {"new": [], "years": [], "baseline": []}
    for number, payload in enumerate(later[:_STARTS]):
        for name, seconds in times.items():
            state = f"new-{number}" if name == "new" else name
            with (
                testbed.baseline()
                if name == "baseline"
                else testbed.agent(testbed.site_file(state)) as serving
            ):
                serving.client.ask(payload)
                seconds.append(time.perf_counter() - serving.begun)
    new, restart, theirs = map(statistics.median, times.values())
    yield _timing("From the start to the first forecast", new, theirs)
    yield _timing("The same, with two years in the store", restart, theirs)


def _fill_stores(testbed: Testbed) -> tuple[pd.DataFrame, list[bytes]]:
    """Make the state folders `day` and `years` as an agent would have left them one morning.

    Returns the two years, and readings for each minute of the next eight hours.
    """
    history = testbed.years(3)
    morning = (history.index[0] + 731 * _ONE_DAY).ceil("D") + pd.Timedelta(
        hours=8 - round(testbed.site.longitude / 15)
    )
    for state, past in (("day", history[morning - _ONE_DAY : morning]), ("years", history[:morning])):
        made = testbed.folder / f"{state}-as-left"
        if not made.exists():
            engine = Engine(testbed.site, load_model(testbed.model, testbed.site))
            store = Store(made / f"{testbed.site.id}.sqlite", 731, engine)
            for stamp, readings in progress(rows(past), "Filling the store", len(past)):
                engine.take(readings)
                if stamp % DAY == 0:
                    store.save(stamp)
            store.save(morning.timestamp())
            store.close()
        shutil.rmtree(testbed.folder / state, ignore_errors=True)
        shutil.copytree(made, testbed.folder / state)
    minutes = history[morning : morning + _ONE_DAY / 3].resample("min").interpolate().round(2)
    return history[:morning], testbed.payloads(minutes[1:])


def _agent(testbed: Testbed, state: str) -> Delay:
    """The whole agent less its connection, up to the moment at which it hands the forecast over."""
    sent: dict[str, float] = {}
    settings = load_settings(testbed.site_file(state))
    agent = Agent(settings, testbed.model, lambda message: sent.update({message.topic: time.perf_counter()}))

    def delay(payload: bytes) -> float:
        message, begun = Message(testbed.site.topic("sensors"), payload), time.perf_counter()
        agent.on_message(message)
        return sent.pop(testbed.site.topic("forecast/power")) - begun

    return delay


def _baseline(testbed: Testbed, past: list[bytes]) -> Delay:
    forecaster = Forecaster(joblib.load(testbed.folder / "baseline.joblib"))

    def delay(payload: bytes) -> float:
        begun = time.perf_counter()
        json.dumps(forecaster.step(json.loads(payload)))
        return time.perf_counter() - begun

    for payload in past:
        delay(payload)
    return delay


def _medians(delays: Mapping[str, Delay], payloads: list[bytes]) -> dict[str, float]:
    """Return each one's median delay. They take turns, so a change in the machine's speed meets them all."""
    found: dict[str, list[float]] = {name: [] for name in delays}
    for first in range(0, len(payloads), _TURN):
        for name, delay in delays.items():
            found[name] += map(delay, payloads[first : first + _TURN])
    return {name: statistics.median(seconds) for name, seconds in found.items()}


def _timing(label: str, ours: float, theirs: float) -> Row:
    unit, factor = ("s", 1) if theirs > 0.2 else ("ms", 1000)
    return (
        label,
        f"{ours * factor:.2f} {unit}",
        f"{theirs * factor:.2f} {unit}, {theirs / ours:.1f} times as long",
    )
