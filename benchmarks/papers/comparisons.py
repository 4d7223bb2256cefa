"""Each paper's comparison, as figures by row name. The models are bare: nothing is blended in."""

from typing import Any

import numpy as np
from sklearn.cluster import KMeans

from benchmarks.papers.trial import Trial
from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.target import TYPICAL_INDEX
from sunahead_agent.features.window import Window, blocks, fill
from sunahead_agent.model.clusters import Clusters
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.comparison.arima import ARMA_ORDERS, arima_forecasts
from sunahead_trainer.methods.examples import Examples
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.published.ga_mlp.design import Design
from sunahead_trainer.methods.published.ga_mlp.fit import Search
from sunahead_trainer.methods.published.ga_mlp.search import SLOT_COLUMNS
from sunahead_trainer.methods.published.gra_svr.fit import fit_regressions, weather_variables, whole_days
from sunahead_trainer.methods.published.gra_svr.measured_weather import with_measured_weather
from sunahead_trainer.methods.published.gra_svr.svr import MOST_SAMPLES, fit_svr
from sunahead_trainer.methods.published.kmeans_nar.fit import fit_networks
from sunahead_trainer.methods.published.parts.assembly import forecast
from sunahead_trainer.methods.published.tsc_mlp.fit import WEATHER as TSC_WEATHER
from sunahead_trainer.methods.published.tsc_mlp.fit import fit_sub_trains
from sunahead_trainer.methods.published.tsc_mlp.seeding import tsc_kmeans
from sunahead_trainer.methods.published.wavelet_fusion.fit import fit_fused_levels

Figures = dict[str, str]
_CLUSTERS, _RUNS = 8, 20
"""The seeding trial's number of clusters, and the runs over which a random start is averaged."""
_CLEAR_DAY = 0.9
"""The least mean index of a clear day."""


def tsc_seeding(trial: Trial, effort: Effort) -> Figures:
    """Mean squared distance to the centroid, of the hourly values scaled from -1 to 1."""
    values = trial.data.table[[trial.data.variable]].dropna().to_numpy().round()
    points = 2 * (values - values.min()) / np.ptp(values) - 1
    errors = {"T.S.C": [tsc_kmeans(points, _CLUSTERS).inertia_]}
    for name, start in (("k-means", "random"), ("k-means++", "k-means++")):
        runs = (KMeans(_CLUSTERS, init=start, n_init=1, random_state=seed) for seed in range(_RUNS))
        errors[name] = [run.fit(points).inertia_ for run in runs]
    return {name: f"{np.mean(each) / len(points):.5f}" for name, each in errors.items()}


def tsc_mlp(trial: Trial, effort: Effort) -> Figures:
    """RMSE over all hours."""
    sensors = trial.data.sensors
    daily = fit_sub_trains(trial.hour, sensors, effort, DAY_MINUTES, [0])
    hours = {
        "1 h, hourly clustering": forecast(fit_sub_trains(trial.hour, sensors, effort, 60, [0]), trial.hours),
        "1 h, daily clustering": forecast(daily, trial.hours),
        "1 h, daily, other days admitted": forecast(fit_sub_trains(trial.hour, sensors, effort), trial.hours),
    }
    if set(sensors) & set(TSC_WEATHER):
        hours["1 h, the same without weather inputs"] = forecast(
            fit_sub_trains(trial.hour, (), effort), trial.hours
        )
    hours |= {
        "1 h, smart persistence": trial.smart_persistence(),
        "1 h, damped persistence": trial.damped_persistence(),
    }
    days = {
        "daily, other days admitted": forecast(fit_sub_trains(trial.outlook, sensors, effort), trial.days),
        "same as yesterday": trial.yesterday(),
    }
    return (
        {name: f"{trial.score(trial.hours, index).rmse:.1f}" for name, index in hours.items()}
        | {
            f"{24 * day + 24} h, {name}": f"{trial.score(trial.days, index, day).rmse:.1f}"
            for day in (0, 1)
            for name, index in days.items()
        }
        | _right_picks(trial.hours, daily.clusters)
    )


def _right_picks(hours: Examples, clusters: dict[str, Any]) -> Figures:
    """How often three rules pick the sub-train that the day turns out to belong to."""

    def by_mean_of_day_up_to(ends: Ints) -> Ints:
        mean = fill(
            Window(hours.site_state, hours.variable, ends).index(hours.variable, blocks(DAY_MINUTES, 1)),
            TYPICAL_INDEX,
        )
        return np.abs(mean - clusters["mean_index"]).argmin(axis=1)

    own = by_mean_of_day_up_to((hours.ends // DAY_MINUTES + 1) * DAY_MINUTES)
    picks = {
        "by principal components": Clusters(clusters)
        .weights(hours.feature(clusters["feature"]))
        .argmax(axis=1),
        "by the last 24 hours' mean": by_mean_of_day_up_to(hours.ends),
        "by always taking the commonest": np.bincount(own).argmax(),
    }
    return {f"Right sub-train, {rule}": f"{np.mean(pick == own):.0%}" for rule, pick in picks.items()}


def kmeans_nar(trial: Trial, effort: Effort) -> Figures:
    """RMSE in daylight, and its share of the mean."""
    hours = trial.hours
    arma = arima_forecasts(trial.past, hours.variable, hours.times, 60, ARMA_ORDERS)
    model = fit_networks(trial.hour, effort)
    forecasts = {
        "k-means and NAR": forecast(model, hours),
        "The global network alone": model.overall.extend(hours.feature(model.features[0]), 1)[:, -1:],
        "ARMA": arma / (hours.clear * hours.peak),
        "Smart persistence": trial.smart_persistence(),
        "Damped persistence": trial.damped_persistence(),
    }
    scores = {name: trial.score(hours, index, nights=False) for name, index in forecasts.items()}
    return {name: f"{score.rmse:.1f} ({score.nrmse_by_mean:.3f})" for name, score in scores.items()}


def gra_svr(trial: Trial, effort: Effort) -> Figures:
    """MAE a day ahead in daylight, and R2. No site knows the measured weather in advance."""
    variables = weather_variables(trial.data)
    horizon, curves = whole_days(trial.data.outlook, variables)
    model = fit_regressions(horizon, curves, variables, effort)

    def without_nearest_day(examples: Examples) -> Floats:
        samples = model.samples({name: examples.feature(name) for name in model.features[:2]})
        return np.delete(samples, model.level_column + 1, axis=1)

    samples, seen = without_nearest_day(horizon.examples), horizon.examples
    change = seen.index.ravel() - samples[:, model.level_column]
    plain = fit_svr(horizon.training_set(samples, change, seen.training, 2 * MOST_SAMPLES[effort]), effort)

    def by_plain_svr(days: Examples) -> Floats:
        samples = without_nearest_day(days)
        return (samples[:, model.level_column] + plain.predict(samples)).reshape(days.index.shape)

    told = with_measured_weather(trial.days, variables)
    forecasts = {
        "GRA-SVR, measured weather": forecast(model, told),
        "plain SVR, measured weather": by_plain_svr(told),
    }
    if trial.weather:
        foretold = trial.days_with_weather_forecasts()
        forecasts["GRA-SVR, real weather forecast"] = forecast(model, foretold)
        forecasts["plain SVR, real weather forecast"] = by_plain_svr(foretold)
    forecasts |= {
        "GRA-SVR, last day's weather": forecast(model, trial.days),
        "same as yesterday": trial.yesterday(),
    }
    clear = np.average(told.index[:, :24], axis=1, weights=told.clear[:, :24]) > _CLEAR_DAY
    figures = {}
    for kind, rows in (("Clear days", clear), ("All days", np.ones_like(clear))):
        for name, index in forecasts.items():
            score = trial.score(told.subset(rows), index[rows], nights=False)
            figures[f"{kind}: {name}"] = f"{score.mae:.1f} ({score.r2:.3f})"
    groups = model.notes["clusters"].values()
    floored = sum(group["learned_from"] > group["over_threshold"] for group in groups)
    if trial.weather:
        known = foretold.feature(f"weather_known:{':'.join(variables)}")[:, 0]
        figures["Days that had a weather forecast"] = f"{known.sum():.0f} of {len(known)}"
    return figures | {"Clusters whose training days the floor chose": f"{floored} of {len(groups)}"}


def ga_mlp(trial: Trial, effort: Effort) -> Figures:
    """RMSE over all hours, and its share of the range."""
    search = Search(trial.hour, trial.data.sensors, effort)
    untuned = Design(tuple(range(len(search.inputs) + SLOT_COLUMNS)))
    models = {
        "All rows and inputs": search.fitted(untuned, trial.hour.examples.training),
        "After DBSCAN": search.fitted(untuned, search.clean),
        "After NSGA-II": search.fitted(search.selected, search.clean),
        **{
            f"Tuned by {name}": search.fitted(design, search.clean)
            for name, (design, _) in search.tuned.items()
        },
    }
    forecasts = {name: forecast(model, trial.hours) for name, model in models.items()}
    forecasts |= {
        "Smart persistence": trial.smart_persistence(),
        "Damped persistence": trial.damped_persistence(),
    }
    scores = {name: trial.score(trial.hours, index) for name, index in forecasts.items()}
    figures = {name: f"{score.rmse:.1f} ({score.nrmse_by_range:.4f})" for name, score in scores.items()}
    selected = [search.inputs[column].name for column in search.selected.columns[:-SLOT_COLUMNS]]
    return figures | {
        "Rows that DBSCAN dropped": f"{1 - search.clean.sum() / trial.hour.examples.training.sum():.1%}",
        "Other sensors that NSGA-II kept": ", ".join(name for name in selected if name in trial.data.sensors)
        or "none",
    }


def wavelet_fusion(trial: Trial, effort: Effort) -> Figures:
    """RMSE over all hours: a day ahead, then an hour ahead."""
    columns = []
    for horizon, examples, persistence in (
        (trial.outlook, trial.days, trial.yesterday()),
        (trial.hour, trial.hours, trial.smart_persistence()),
    ):
        model = fit_fused_levels(horizon, effort)
        levels = model.levels.predict({name: examples.feature(name) for name in model.features})
        forecasts = {f"Level {number}": level for number, level in enumerate(levels.T)} | {
            "Single fusion": model.single.predict(levels),
            "Classified fusion": model.fusion.predict(levels),
            "Persistence": persistence,
        }
        shape = examples.index.shape
        columns.append(
            {name: trial.score(examples, each.reshape(shape)).rmse for name, each in forecasts.items()}
        )
    return {name: " / ".join(f"{column[name]:.1f}" for column in columns) for name in columns[0]}
