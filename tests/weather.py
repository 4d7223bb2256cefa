"""Seeded, made-up histories with the persistence of real weather."""

import functools

import numpy as np
import pandas as pd

from sunahead_agent.settings.site import Site
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.sun import sun_position

BARN = Site("barn", 48.14, 11.58, 520, "Europe/Berlin", ("power",))


def history(days=20, step=15, site=BARN, start="2024-05-01", seed=0, cloudy=True):
    """A tidy table for a 5 kW roof: power, ghi, dni, dhi, temp_air, relative_humidity and wind_speed."""
    return _history(days, step, site, start, seed, cloudy).copy()


@functools.cache
def _history(days, step, site, start, seed, cloudy):
    random = np.random.default_rng(seed)
    times = pd.date_range(start, periods=days * 1440 // step + 1, freq=f"{step}min", tz="UTC", name="time")[
        1:
    ]
    middles = np.array([time.timestamp() for time in times]) - 30 * step
    sun = sun_position(middles, site.latitude, site.longitude)
    sky = clear_sky(sun, site.altitude)

    def drift(minutes):
        keep = np.exp(-step / minutes)
        values = random.normal(size=len(times))
        for row in range(1, len(values)):
            values[row] = keep * values[row - 1] + np.sqrt(1 - keep**2) * values[row]
        return values

    sunny = 1 / (1 + np.exp(-0.7 - 2 * drift(500) - 1.2 * drift(30))) if cloudy else np.ones(len(times))
    dni = sky.dni * sunny
    dhi = sky.dhi * sunny + sky.ghi * (0.25 + 0.3 * sunny) * (1 - sunny)
    ghi = dhi + dni * np.maximum(np.sin(np.radians(sun.elevation)), 0)
    plane = on_plane(sun, sky._replace(ghi=ghi, dni=dni, dhi=dhi), 30, 200 if site.latitude > 0 else 340)
    temperature = 12 + ghi / 100 + 3 * drift(2000)
    columns = {
        "power": 5 * plane,
        "ghi": ghi,
        "dni": dni,
        "dhi": dhi,
        "temp_air": temperature,
        "relative_humidity": np.clip(95 - 1.5 * temperature - 15 * sunny, 5, 100),
        "wind_speed": np.abs(3 + 1.5 * drift(300)),
    }
    return pd.DataFrame(columns, times).round(1)
