import numpy as np
import pandas as pd
import pvlib
import pytest

from sunahead_agent.sky.clearsky import LINKE_TURBIDITY, clear_sky, on_plane
from sunahead_agent.sky.sun import sun_position

TIMES = pd.date_range("2005-01-01", "2045-01-01", periods=3001, tz="UTC")
SECONDS = np.array([time.timestamp() for time in TIMES])
PLACES = [
    (90, 0, 0),
    (78.2, 15.6, 10),
    (48.1, 11.6, 520),
    (0, -78.5, 2850),
    (-33.9, 151.1, 30),
    (-90, 179, 2835),
]


def direction(elevation, azimuth):
    elevation, azimuth = np.radians(elevation), np.radians(azimuth)
    return np.array(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    )


@pytest.mark.parametrize(("latitude", "longitude", "altitude"), PLACES)
def test_sun_position_agrees_with_pvlib(latitude, longitude, altitude):
    ours = sun_position(SECONDS, latitude, longitude)
    theirs = pvlib.solarposition.spa_python(TIMES, latitude, longitude)
    cosine = (
        direction(ours.elevation, ours.azimuth) * direction(theirs.apparent_elevation, theirs.azimuth)
    ).sum(0)
    away_from_refraction_edge = (theirs.elevation + 0.833).abs() > 0.05
    assert np.degrees(np.arccos(np.minimum(cosine, 1)))[away_from_refraction_edge].max() < 0.02
    assert ours.extraterrestrial == pytest.approx(
        pvlib.irradiance.get_extra_radiation(TIMES, method="nrel"), rel=1e-3
    )


@pytest.mark.parametrize(("latitude", "longitude", "altitude"), PLACES)
def test_clear_sky_agrees_with_pvlib(latitude, longitude, altitude):
    sun = sun_position(SECONDS, latitude, longitude)
    ours = clear_sky(sun, altitude)
    position = pvlib.solarposition.spa_python(TIMES, latitude, longitude)
    theirs = pvlib.location.Location(latitude, longitude, altitude=altitude).get_clearsky(
        TIMES, solar_position=position, linke_turbidity=LINKE_TURBIDITY
    )
    plane = pvlib.irradiance.get_total_irradiance(
        35, 160, position.apparent_zenith, position.azimuth, theirs.dni, theirs.ghi, theirs.dhi, albedo=0.2
    )
    up = (position.apparent_elevation > 1).to_numpy()
    for name in ("ghi", "dni", "dhi"):
        assert getattr(ours, name)[up] == pytest.approx(theirs[name][up].to_numpy(), abs=3)
    assert on_plane(sun, ours, 35, 160)[up] == pytest.approx(plane.poa_global[up].to_numpy(), abs=3)
    assert not np.any(np.array(ours)[:, position.apparent_elevation < -0.1])
