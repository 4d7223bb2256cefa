"""Whatever limits and faults meet at a home, a forecast that says `ok` is close to the clean array's.

Set SUNAHEAD_EXAMPLES for a longer search.
"""

import functools
import os

import numpy as np
import pytest

from benchmarks.homes.simulation import FAULTS, LIMITS, played
from tests.homes import STATED, array

ARRAY = array(days=7)
MOST, USUAL = 0.2, 0.05
"""The bound, as shares of the array's peak: for any one `ok` forecast, and for their root mean square."""


@functools.cache
def clean():
    return played(ARRAY, STATED, ())["mean"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SUNAHEAD_EXAMPLES", 4))))
def test_ok_forecasts_stay_near_the_clean_runs(seed):
    random = np.random.default_rng(seed)
    limit = (None, *LIMITS)[seed % (len(LIMITS) + 1)]
    troubles = [limit, *random.choice(FAULTS, random.integers(2, 5), replace=False)]
    found = played(ARRAY, STATED, troubles, seed)["2024-05-04 04:00":]  # a limit that is not told takes days
    by_day = found[clean()[found.index] > 0]
    assert by_day["troubled"].sum() > 10
    sound = by_day[by_day["quality"] == "ok"]
    assert len(sound) > 10 or limit in LIMITS[2:]
    gaps = (sound["mean"] - clean()[sound.index]).abs().to_numpy() / ARRAY["power"].max()
    assert gaps.max(initial=0) < MOST, (troubles, sound.index[gaps.argmax()], gaps.max())
    assert np.square(gaps).sum() <= USUAL**2 * len(gaps), troubles
