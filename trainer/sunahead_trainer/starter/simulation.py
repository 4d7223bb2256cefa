"""Histories that no one measured, made from those that someone did."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib

from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.table import seconds
from sunahead_trainer.starter.corpus import History

_REFERENCES = {"ghi": "ghi", "dhi": "ghi", "dni": "dni", "poa_global": "plane"}


def simulated_array(site: Site, table: pd.DataFrame, step: int, random: np.random.Generator) -> History:
    """A tracker or a random fixed array under the measured sky, with clipping, shade and faults."""
    sun = _sun(site, table, step)
    zenith, (ghi, dni, dhi) = sun["apparent_zenith"], _light(table, sun)
    tilt, facing = random.uniform(5, 50), (180 if site.latitude > 0 else 0) + random.normal(0, 45)
    if random.random() < 0.25:
        tracker = pvlib.tracking.singleaxis(zenith, sun["azimuth"], max_angle=55, gcr=0.35).fillna(0)
        tilt, facing = tracker["surface_tilt"], tracker["surface_azimuth"]
    light = pvlib.irradiance.get_total_irradiance(tilt, facing, zenith, sun["azimuth"], dni, ghi, dhi)
    horizon = random.uniform(0, 18) * np.sin(np.radians(sun["azimuth"]) + random.uniform(0, 6.3)) ** 2
    beam = light["poa_direct"] * pvlib.iam.ashrae(pvlib.irradiance.aoi(tilt, facing, zenith, sun["azimuth"]))
    plane = beam * ((90 - zenith - horizon) / 3).clip(0, 1) + light["poa_diffuse"]
    power = (plane * (1 - 1e-4 * plane) - 4).clip(0, random.uniform(650, 1300))
    if step == 5 and random.random() < 0.5:  # a large plant, which a cloud takes minutes to cross
        power = power.rolling(int(random.integers(2, 5)), min_periods=1).mean()
    for change in random.integers(len(power), size=3):
        power.iloc[change:] *= np.exp(random.normal(-0.1, 0.45))
    return History(replace(site, capacity_w=None), table.assign(power=power.where(ghi.notna())))


def simulated_plant(site: Site, table: pd.DataFrame, step: int, random: np.random.Generator) -> History:
    """An array with a weather station beside it, whose sensors are a little off and drift."""
    site, plant = simulated_array(site, table, step, random)
    if "dni" in plant:
        plant = plant.drop(columns="dni").assign(dhi=_light(table, _sun(site, table, step))[2])
    for name in plant.columns.drop("power"):
        drift = pd.Series(random.normal(size=len(plant))).ewm(halflife=120 / step).mean().to_numpy()
        plant[name] *= np.exp(random.normal(0, 0.1) + random.uniform(0, 0.04) * drift / drift.std())
    if step == 5:  # clouds reach the array before or after the station, and the logger keeps spot values
        shifted = plant["power"].shift(int(random.choice([-1, 1])))
        plant["power"] += random.uniform(0.2, 0.6) * (shifted - plant["power"])
        plant = plant[plant.index.minute % 15 == 0]
    return History(site, plant)


def backwards(site: Site, table: pd.DataFrame, step: int) -> History:
    """The same weather with time running the other way, which is nearly as likely and quite new.

    Mirrored about a solstice and the prime meridian, every reading keeps about the same height of the sun.
    """
    solstice = pd.Timestamp(table.index[-1].year, 12, 21, 12, tz="UTC")
    times = solstice + (solstice - table.index) + pd.Timedelta(minutes=step)
    azimuth = None if site.azimuth is None else 360 - site.azimuth
    mirrored = replace(site, longitude=-site.longitude, azimuth=azimuth, timezone="UTC")
    old, new = (
        reference(site, seconds(table.index) - 30 * step),
        reference(mirrored, seconds(times) - 30 * step),
    )
    table = table.set_axis(times)
    for name in table.columns.intersection(list(_REFERENCES)):
        table[name] = (
            table[name] * (getattr(new, _REFERENCES[name]) + 5) / (getattr(old, _REFERENCES[name]) + 5)
        )
    return History(mirrored, table[::-1])


def _sun(site: Site, table: pd.DataFrame, step: int) -> pd.DataFrame:
    middles = table.index - pd.Timedelta(minutes=step / 2)
    return pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude).set_axis(table.index)


def _light(table: pd.DataFrame, sun: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """GHI, DNI and DHI, from GHI alone if need be."""
    zenith, ghi = sun["apparent_zenith"], table["ghi"].clip(lower=0)
    dni = table["dni"] if "dni" in table else pvlib.irradiance.erbs(ghi, zenith, table.index)["dni"]
    return ghi, dni, (ghi - dni * np.cos(np.radians(zenith)).clip(lower=0)).clip(lower=0)
