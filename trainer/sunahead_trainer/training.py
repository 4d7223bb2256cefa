"""From a tidy table to a model folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sunahead_agent.features.target import latest_index
from sunahead_agent.features.window import Window
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import format_time
from sunahead_agent.variables import IN_PLANE
from sunahead_trainer.export import ModelFolder, require_replaceable, runnable
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.history.table import require_targets
from sunahead_trainer.methods.examples import Examples, TrainingData, observe
from sunahead_trainer.methods.fitted import Effort, FittedHorizon
from sunahead_trainer.methods.table import method


def train(
    table: pd.DataFrame, settings: Settings, folder: Path, name: str = "default", effort: Effort = "normal"
) -> str:
    """Fit the method called `name` to every row of `table`, and return the model's id."""
    site = settings.site
    require_replaceable(folder)
    require_targets(table, site)
    table = check_history(table, settings).table
    fit = method(name)
    site_state = observe(table, site)
    model = ModelFolder()
    slots = []
    for variable in site.targets:
        data = TrainingData(table, site_state, variable)
        with threadpool_limits(1):  # sums split over threads would round differently from machine to machine
            fitted = fit(data, effort)
        model.add(
            variable, fitted, data.hour, data.outlook, {"validation": _validate(fitted.hour, data.hour)}
        )
        slots.append(data.slot_minutes)
    facts = {
        "site": {"id": site.id, "latitude": site.latitude, "longitude": site.longitude},
        "method": name,
        "slot_minutes": max(slots),
        "training": span(table),
        "clear_day": _priors(site_state),
    }
    return model.write(folder, f"{site.id}-{name}", facts, site)


def span(table: pd.DataFrame) -> dict[str, Any]:
    """A history's first and last stamp, as a manifest gives them."""
    return {"start": format_time(table.index[0].timestamp()), "end": format_time(table.index[-1].timestamp())}


def _priors(site_state: SiteState) -> dict[str, Any]:
    """The clear-day curves as they stand at the history's end, for the agent to start from."""
    return {
        variable: site_state.clear_days[variable].as_prior(site_state.timeline, site_state.today)._asdict()
        for variable in IN_PLANE
        if not site_state.clear_days[variable].learning
    }


def _validate(fitted: FittedHorizon, examples: Examples) -> dict[str, float]:
    """The hour's RMSE on the validation blocks, in the variable's unit."""
    held_out = examples.subset(examples.validation)
    if fitted.held_out:
        mean = fitted.held_out[0]
    else:
        horizon = runnable(fitted)
        mean = horizon.run({name: held_out.feature(name) for name in horizon.features}).mean
    mean = np.maximum(mean, 0).reshape(*held_out.index.shape, -1).mean(axis=2)

    def rmse(index: np.ndarray) -> float:
        errors = ((index - held_out.index) * held_out.clear * held_out.peak).mean(axis=1)
        return round(float(np.sqrt(np.mean(errors**2))), 3)

    held = latest_index(Window(held_out.site_state, held_out.variable, held_out.ends))
    return {"rows": len(held_out), "hour_rmse": rmse(mean), "persistence_hour_rmse": rmse(held)}
