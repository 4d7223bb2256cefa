"""The histories that the starter learns from, and the variations that widen them."""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.site import Site
from sunahead_agent.variables import SOLAR
from sunahead_trainer.history.read import read_history
from sunahead_trainer.history.table import step_of


class History(NamedTuple):
    site: Site
    table: pd.DataFrame


class Variation(NamedTuple):
    site: Site
    table: pd.DataFrame
    variable: str
    share: float
    """How much of it to learn from."""


def read_corpus(data: Path) -> dict[str, History]:
    """Each folder's solar columns, with no row after the split of a benchmark case on that folder."""
    cases = tomllib.loads((data / "cases.toml").read_text()).values()
    corpus = {}
    for site_file in sorted(data.glob("*/site.toml")):
        settings, name = load_settings(site_file), site_file.parent.name
        table = read_history([site_file.with_name("history.csv.gz")], settings)
        for case in cases:
            if case["folder"] == name:
                table = table[: pd.Timestamp(case["split"])]
        # Too few histories have weather to learn from; a site's own training does that.
        corpus[name] = History(settings.site, table[[column for column in table if column in SOLAR]])
    return corpus


def variations(history: History, random: np.random.Generator) -> Iterator[Variation]:
    """The history as measured, at coarser steps, and as arrays that are simulated from it."""
    site, table = history
    step = round(step_of(table.iloc[:, 0]) / 60)
    for variable in ("power", "ghi", "dni"):
        if variable not in table:
            continue
        yield Variation(site, table, variable, 0.7 if step == 5 else 1)
        if len(table.columns) > 1:
            yield Variation(site, table[[variable]], variable, 0.3 if variable == "dni" else 1)
        for minutes, share in ((10, 0.25), (15, 1), (30, 0.25), (60, 0.3)):
            if minutes > step and minutes % step == 0:
                yield Variation(site, coarser(table, step, minutes), variable, share)
        if step == 5:  # a logger that keeps a spot value where it should keep a mean
            yield Variation(site, table[table.index.minute % 15 == 0], variable, 0.3)
    if "ghi" in table and "power" not in table:
        for _ in range(2):
            array_site, array = simulated_array(site, table, step, random)
            kept = ["power", *(name for name in table if random.random() < 0.35)]
            array, minutes = array[kept], int(random.choice([step, step, 15, 30]))
            if minutes > step and minutes % step == 0:
                array = coarser(array, step, minutes)
            yield Variation(array_site, array, "power", min(0.5, step_of(array["power"]) / 1500))


def coarser(table: pd.DataFrame, step: int, minutes: int) -> pd.DataFrame:
    groups = table.resample(f"{minutes}min", label="right", closed="right")
    return groups.mean().where(groups.count() == minutes // step)


def simulated_array(site: Site, table: pd.DataFrame, step: int, random: np.random.Generator) -> History:
    """A tracker or a random fixed array under the measured sky, with clipping, shade and faults."""
    middles = table.index - pd.Timedelta(minutes=step / 2)
    sun = pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude).set_axis(table.index)
    zenith, ghi = sun["apparent_zenith"], table["ghi"].clip(lower=0)
    dni = table["dni"] if "dni" in table else pvlib.irradiance.erbs(ghi, zenith, table.index)["dni"]
    dhi = (ghi - dni * np.cos(np.radians(zenith)).clip(lower=0)).clip(lower=0)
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
