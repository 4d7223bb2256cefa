"""How often probation errs, both ways, on measured histories.

    python -m benchmarks.probation DATA [--cache FOLDER]

Models are trained before each case's split, with effort `quick`. After it, a probation begins at every
seventh daylight hour, and the agent's own rule judges it.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import Case, read_cases
from benchmarks.markdown import print_table
from sunahead_agent.arrays import Floats
from sunahead_agent.features.target import latest_index, usual_index
from sunahead_agent.features.window import Window
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.observations.measured import measured_slots
from sunahead_agent.settings.updates import UpdateSettings
from sunahead_agent.times import HOUR
from sunahead_agent.updates.probation import Tally
from sunahead_trainer.methods.examples import observe
from sunahead_trainer.training import train

CASES = (
    "bondville-with-dni", "desert-rock-ghi-only", "fort-peck-ghi-only", "penn-state-ghi-only",
    "table-mountain-with-dni", "sioux-falls-dni", "wuerzburg", "golden", "hebei", "sydney",
)  # fmt: skip
TRAINING_DAYS = {"month": 30, "year": 365}
PAIRS = {
    "A year's model after the starter": ("year", "starter"),
    "A month's model after the starter": ("month", "starter"),
    "A year's model after a month's": ("year", "month"),
    "A month's model after a year's": ("month", "year"),
    "Smart persistence": ("persistence", "year"),
    "Readings an hour late": ("late", "year"),
    "The week's mean sky, blind to the readings": ("blind", "year"),
    "30% too high": ("high", "year"),
    "30% too low": ("low", "year"),
    "Half of the truth": ("half", "year"),
}
"""The new model and the previous one."""
_HOURS = UpdateSettings().probation_hours
_STRIDE = 7


def hourly_means(case: Case) -> pd.DataFrame:
    """For each daylight hour after the split: what was measured, and each model's forecast of it."""
    settings, table, variable = case.settings(), case.table(), case.variable
    models = {"starter": load_model(STARTER, settings.site)}
    for name, days in TRAINING_DAYS.items():
        with tempfile.TemporaryDirectory() as folder:
            train(
                table[case.split - pd.Timedelta(days=days) : case.split],
                settings,
                Path(folder),
                effort="quick",
            )
            models[name] = load_model(Path(folder), settings.site)
    site_state = observe(table[case.split - pd.Timedelta(days=30) :], settings.site)
    times = range(int(case.split.timestamp()), int(table.index[-1].timestamp()) - HOUR, HOUR)
    found = ((time, measured_slots(site_state.timeline, variable, time, 1)) for time in times)
    measured = {site_state.timeline.position(time): hour.item() for time, hour in found if hour is not None}
    ends = np.array(list(measured))
    window, late = Window(site_state, variable, ends), Window(site_state, variable, ends - 60)

    def in_unit(index: Floats) -> Floats:
        slots = index.shape[1]
        return (np.maximum(index, 0) * window.clear_ahead(60 // slots, slots)).mean(axis=1)

    indices = {name: model.targets[variable].hour.predict(window).mean for name, model in models.items()}
    indices |= {
        "persistence": latest_index(window),
        "late": models["year"].targets[variable].hour.predict(late).mean,
        "blind": usual_index(window),
    }
    frame = pd.DataFrame({"measured": measured.values(), **{n: in_unit(i) for n, i in indices.items()}})
    return frame.assign(high=1.3 * frame["year"], low=0.7 * frame["year"], half=0.5 * frame["year"])


def hours_to_rollback(hours: list[list[float]]) -> int | None:
    tally = Tally()
    for hour in hours:
        tally.add(*hour)
        if tally.clearly_worse():
            return tally.hours
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cache", type=Path, help="keeps the hourly forecasts, to try another rule on")
    options = parser.parse_args()
    cases, frames = read_cases(options.data), {}
    with tempfile.TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for name in CASES:
            if not (path := cache / f"{name}.csv").exists():
                hourly_means(cases[name]).to_csv(path, index=False)
            frames[name] = pd.read_csv(path)
    rows = []
    for label, (new, previous) in PAIRS.items():
        ratios, shares, ends = [], [], []
        for frame in frames.values():
            errors = frame[[new, previous]].sub(frame["measured"], axis=0).pow(2).mean()
            ratios.append((errors[new] / errors[previous]) ** 0.5)
            hours = frame[[new, previous, "measured"]].to_numpy().tolist()
            starts = range(0, len(hours) - _HOURS, _STRIDE)
            here = [hours_to_rollback(hours[start : start + _HOURS]) for start in starts]
            shares.append(np.mean([end is not None for end in here]))
            ends += here
        back = [end for end in ends if end]
        rows.append(
            {
                "New model": label,
                "RMSE over the previous one's": f"{min(ratios):.2f} to {max(ratios):.2f}",
                "Rolled back": f"{len(back) / len(ends):.1%}",
                "By site": f"{min(shares):.1%} to {max(shares):.1%}",
                "Median hours": f"{np.median(back):.0f}" if back else "",
            }
        )
    print_table(f"{len(ends)} probations a row, in {sum(map(len, frames.values()))} daylight hours", rows)


if __name__ == "__main__":
    main()
