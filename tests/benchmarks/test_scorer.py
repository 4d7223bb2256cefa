"""The scorer stands behind every published figure, so it is held to cases worked out by hand."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import headline
from benchmarks.cases import read_cases
from benchmarks.scorer import references
from benchmarks.scorer.scores import Scorer
from benchmarks.scorer.slots import Place, Slots
from tests import rig
from tests.weather import BARN, history

PLACE = Place(BARN.latitude, BARN.longitude, BARN.altitude)
SPLIT = pd.Timestamp("2024-05-08T00:00Z")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pvlib")


@pytest.fixture(autouse=True)
def few_trees_and_no_shared_cache(monkeypatch, tmp_path):
    monkeypatch.setitem(references._TREES, "n_estimators", 10)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def scorer_of(table, folder):
    return Scorer(rig.write_tidy(folder / "tidy.csv", table), rig.write_site(folder), "power", SPLIT)


def off_by_ten(scorer):
    """Forecasts that are 10 W too high, in a band from 20 W under the measurement to 30 W over it."""
    rows = scorer.references.reset_index()
    times = {"start": rows.issued, "end": rows.issued + pd.to_timedelta(rows.minutes, unit="min")}
    figures = {
        name: rows.measured + by for name, by in {"mean": 10, "p10": -20, "p50": 10, "p90": 30}.items()
    }
    return pd.DataFrame({"issued": rows.issued, "variable": "power"} | times | figures)


def test_scores_worked_out_by_hand(tmp_path):
    table = history(days=10)[["power"]]
    scorer = scorer_of(table, tmp_path)
    noon = pd.Timestamp("2024-05-09T12:00Z")
    assert scorer.references.measured["first", noon] == table.power["2024-05-09T12:15Z"]
    assert scorer.references.measured["hour", noon] == pytest.approx(table.power[noon:].iloc[1:5].mean())
    assert scorer.references.index.get_level_values("issued").hour.unique().tolist() == list(range(4, 18))

    forecasts = off_by_ten(scorer)
    score = scorer.score(forecasts)
    assert (score.first.ours, score.hour.ours, score.coverage) == pytest.approx((10, 10, 1))
    assert score.pinball == pytest.approx((0.1 * 20 + 0.5 * 10 + 0.1 * 30) / 3)
    assert scorer.score(forecasts.astype(dict.fromkeys(("issued", "start", "end"), str))) == score

    first = scorer.score(forecasts[forecasts.issued != noon]).first
    squares = 100 * (first.rows - 1) + table.power["2024-05-09T12:15Z"] ** 2
    assert (first.ours, first.missing) == pytest.approx((np.sqrt(squares / first.rows), 1))


def test_ten_minute_rows_are_shared_between_slots_by_time():
    times = pd.date_range("2024-05-01T10:10Z", periods=6, freq="10min")
    slots = Slots(pd.DataFrame({"ghi": [100, 400, 700, 300, 600, np.nan]}, times), PLACE, "ghi", SPLIT)
    np.testing.assert_allclose(slots.values["2024-05-01T10:30Z":], [600, 400, np.nan])


@pytest.mark.parametrize("step", [5, 10, 15, 60])
def test_later_readings_change_no_reference(tmp_path, step):
    table, now = history(days=10, step=step)[["power", "ghi"]], pd.Timestamp("2024-05-09T11:15Z")
    altered = table.copy()
    altered[altered.index > now] *= 0.5
    ours, theirs = (
        scorer_of(each, tmp_path).references.drop(columns="measured") for each in (table, altered)
    )
    before = ours.index.get_level_values("issued") <= now
    pd.testing.assert_frame_equal(ours[before], theirs[before])
    assert (ours.persistence[~before] != theirs.persistence[~before]).all()


def test_the_scorer_imports_none_of_the_product():
    code = "import sys, benchmarks.scorer.__main__; print([m for m in sys.modules if 'sunahead' in m[:8]])"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "[]\n"


def test_a_clone_of_the_public_benchmark_becomes_a_case(tmp_path):
    with pytest.raises(SystemExit, match="Give a clone of"):
        headline.prepare(tmp_path, "goodwin-creek", tmp_path / "data")
    (tmp_path / "Data/Processed").mkdir(parents=True)
    (tmp_path / "Data/metadata.csv").write_text('stn,full,lat,lon,elev\ngwn,"A, B",34.25,-89.87,98')
    (tmp_path / "Data/Processed/gcm_15min_qc.csv").write_text(
        "timestamp,measured_GHI,measured_DNI,modeled_GHI\n"
        "2023-06-01 18:00:00,900,800,1\n2023-06-01 18:15:00,910,810,1"
    )
    headline.prepare(tmp_path, "goodwin-creek", tmp_path / "data")
    case = read_cases(tmp_path / "data")["goodwin-creek-ghi-only"]
    assert case.table().to_dict("list") == {"ghi": [900, 910]}
    assert case.table().index[0] == pd.Timestamp("2023-06-01T18:00Z")
    assert (case.settings().site.longitude, case.settings().site.altitude) == (-89.87, 98)
