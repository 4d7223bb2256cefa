"""Histories that no one measured, made from those that someone did.

The clouds are always real. What is simulated is the array under them, the sensors, or the place.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.table import seconds
from sunahead_trainer.starter.corpus import History

_REFERENCES = {"ghi": "ghi", "dhi": "ghi", "dni": "dni", "poa_global": "plane"}
"""The field of `Reference` that each kind of light follows."""
_NIGHT = 5.0
"""W/m2 that are added to both sides of a ratio of references, to keep it finite in the dark."""
_TRACKER_SHARE = 0.25
_HEAT_LOSS = 1e-4
"""The share of its output that an array loses, by warming up, for each W/m2."""
_INVERTER_DRAW = 4.0
"""What the inverter itself takes, in the W/m2 that would supply it."""
_FEWEST_SUMMER_DAYS = 100
_HABIT_SHARE = 0.45
"""The share of a summer's days that make up a tropical climate: those that best fit its daily habit."""


class _Sky(NamedTuple):
    """The sun's place in degrees and the light in W/m2, for each row of a history."""

    zenith: pd.Series
    azimuth: pd.Series
    ghi: pd.Series
    dni: pd.Series
    dhi: pd.Series

    def on_plane(self, tilt: float | pd.Series, facing: float | pd.Series) -> pd.DataFrame:
        return pvlib.irradiance.get_total_irradiance(
            tilt, facing, self.zenith, self.azimuth, self.dni, self.ghi, self.dhi
        )


def simulated_array(history: History, random: np.random.Generator) -> History:
    """The history with the `power` of a tracker or a random fixed array, which clips and has shade.

    Its scale is about 1 W for each W/m2, and changes for good three times, as when a string fails.
    """
    sky = _sky(history)
    tilt, facing = random.uniform(5, 50), _towards_equator(history.site) + random.normal(0, 45)
    if random.random() < _TRACKER_SHARE:
        tracker = pvlib.tracking.singleaxis(sky.zenith, sky.azimuth, max_angle=55, gcr=0.35).fillna(0)
        tilt, facing = tracker["surface_tilt"], tracker["surface_azimuth"]
    light = sky.on_plane(tilt, facing)
    through_glass = pvlib.iam.ashrae(pvlib.irradiance.aoi(tilt, facing, sky.zenith, sky.azimuth))
    # Hills or trees on two opposite sides, behind which the beam fades over three degrees.
    horizon = random.uniform(0, 18) * np.sin(np.radians(sky.azimuth) + random.uniform(0, 2 * np.pi)) ** 2
    unshaded = ((90 - sky.zenith - horizon) / 3).clip(0, 1)
    plane = light["poa_direct"] * through_glass * unshaded + light["poa_diffuse"]
    inverter_limit = random.uniform(650, 1300)
    power = (plane * (1 - _HEAT_LOSS * plane) - _INVERTER_DRAW).clip(0, inverter_limit)
    if history.step <= 5 and random.random() < 0.4:  # a large plant, which a cloud takes minutes to cross
        power = power.rolling(int(random.integers(2, 5)), min_periods=1).mean()
    for change in random.integers(len(power), size=3):
        power.iloc[change:] *= np.exp(random.normal(-0.1, 0.45))
    site = replace(history.site, capacity_w=None)
    return History(site, history.table.assign(power=power.where(sky.ghi.notna())))


def simulated_plant(history: History, random: np.random.Generator, doubtful: bool = False) -> History:
    """An array with a weather station beside it, whose sensors are a little off and drift.

    At a `doubtful` station the sensors do not measure what their names say.
    """
    site, plant = simulated_array(history, random)
    if doubtful:
        plant = plant[["power"]].assign(**_doubtful_sensors(history, random))
    elif "dni" in plant:
        plant = plant.drop(columns="dni").assign(dhi=_sky(history).dhi)
    for name in plant.columns.drop("power"):
        drift = pd.Series(random.normal(size=len(plant))).ewm(halflife=120 / history.step).mean().to_numpy()
        plant[name] *= np.exp(random.normal(0, 0.1) + random.uniform(0, 0.04) * drift / drift.std())
    if history.step == 5:  # clouds reach the array before or after the station, and spot values are logged
        shifted = plant["power"].shift(int(random.choice([-1, 1])))
        plant["power"] += random.uniform(0.2, 0.6) * (shifted - plant["power"])
        plant = plant[plant.index.minute % 15 == 0]
    return History(site, plant)


def backwards(history: History) -> History:
    """The same weather with time running the other way, which is nearly as likely and quite new.

    Mirrored about a solstice and the prime meridian, every reading keeps about the same height of the sun.
    """
    site, table = history
    solstice = pd.Timestamp(table.index[-1].year, 12, 21, 12, tz="UTC")
    times = solstice + (solstice - table.index) + pd.Timedelta(minutes=history.step)
    azimuth = None if site.azimuth is None else 360 - site.azimuth
    mirrored = replace(site, longitude=-site.longitude, azimuth=azimuth, timezone="UTC")
    return History(mirrored, _moved(history, table, mirrored, times)[::-1])


def in_the_tropics(history: History, random: np.random.Generator) -> History | None:
    """A station's summer under a tropical sun, or None if the history has too little of a summer.

    Tropical skies keep a daily habit: mostly clouds that build in the afternoon, or else a grey morning.
    So only the days that best fit one of these are taken, and laid end to end.
    """
    site, table = history
    solar_time = table.index + pd.Timedelta(hours=site.longitude / 15, minutes=-history.step / 2)
    days = solar_time.floor("D")
    # Summer days are longer than tropical ones, so they have a sky for every hour that is needed.
    summer = days.month.isin([4, 5, 6, 7, 8] if site.latitude > 0 else [10, 11, 12, 1, 2])
    if days[summer].nunique() < _FEWEST_SUMMER_DAYS:
        return None
    morning_less_afternoon = (table["ghi"] * np.where(solar_time.hour < 12, 1, -1))[summer]
    fit = morning_less_afternoon.groupby(days[summer]).sum() * random.choice([1, -1], p=[0.7, 0.3])
    chosen = fit.nlargest(int(_HABIT_SHARE * len(fit))).index.sort_values()
    first = chosen[0] + pd.Timedelta(days=int(random.integers(365)))
    kept = days.isin(chosen)
    new_days = first + pd.to_timedelta(chosen.get_indexer(days[kept]), unit="D")
    tropical = replace(site, latitude=random.uniform(-20, 20), tilt=None, azimuth=None)
    haze = random.uniform(0.8, 1.02)
    times = table.index[kept] + (new_days - days[kept])
    return History(tropical, haze * _moved(history, table[kept], tropical, times))


def _moved(history: History, rows: pd.DataFrame, site: Site, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Some of a history's rows at another site and other times. The light keeps its clear-sky index."""
    half_step = 30 * history.step
    old = reference(history.site, seconds(rows.index) - half_step)
    new = reference(site, seconds(times) - half_step)
    moved = rows.set_axis(times)
    for name in rows.columns.intersection(list(_REFERENCES)):
        field = _REFERENCES[name]
        moved[name] = moved[name] * (getattr(new, field) + _NIGHT) / (getattr(old, field) + _NIGHT)
    return moved


def _doubtful_sensors(history: History, random: np.random.Generator) -> dict[str, pd.Series]:
    """A `ghi` sensor that is tilted like an array, and often a `dhi` sensor whose shade has slipped."""
    sky = _sky(history)
    facing = _towards_equator(history.site) + random.normal(0, 15)
    tilted = sky.on_plane(random.uniform(15, 42), facing)["poa_global"]
    if random.random() < 0.3:
        return {"ghi": tilted}
    unshaded = random.uniform(0, 0.8)
    return {"ghi": tilted, "dhi": random.uniform(0.4, 1.3) * (sky.dhi + unshaded * (tilted - sky.dhi))}


def _towards_equator(site: Site) -> float:
    return 180.0 if site.latitude > 0 else 0.0


def _sky(history: History) -> _Sky:
    """The sun in the middle of each row, and the light's parts, from GHI alone if need be."""
    site, table = history
    middles = table.index - pd.Timedelta(minutes=history.step / 2)
    sun = pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude).set_axis(table.index)
    zenith, ghi = sun["apparent_zenith"], table["ghi"].clip(lower=0)
    dni = table["dni"] if "dni" in table else pvlib.irradiance.erbs(ghi, zenith, table.index)["dni"]
    dhi = (ghi - dni * np.cos(np.radians(zenith)).clip(lower=0)).clip(lower=0)
    return _Sky(zenith, sun["azimuth"], ghi, dni, dhi)
