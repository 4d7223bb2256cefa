from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_trainer.evaluation.backtest import run_backtest
from tests import rig
from tests.weather import BARN, history


@pytest.mark.parametrize(("step", "slots"), [(5, 4), (15, 4), (30, 2), (60, 1)])
def test_the_forecasts_file_has_each_slot_and_the_hour_nights_too(tmp_path, sunahead, step, slots):
    site, table = replace(BARN, targets=("power", "ghi")), history(days=3, step=step)
    tidy, out = rig.write_tidy(tmp_path / "tidy.csv", table), tmp_path / "out.csv"
    given = "--site", rig.write_site(tmp_path, site), "--from", "2024-05-02T12:00:00Z", "--forecasts", out
    result = sunahead("backtest", tidy, *given)
    assert result.status == 0
    assert all(word in result.out for word in ("RMSE", "MAE", "CLIPER"))

    assert out.read_text().startswith("issued,start,end,variable,mean,p10,p50,p90\n2024-05-02T12:00:00Z,")
    rows = pd.read_csv(out, parse_dates=["issued", "start", "end"])
    grid = pd.date_range("2024-05-02T12:00Z", table.index[-1], freq=f"{60 // slots}min")
    assert rows.groupby(["variable", "issued"]).size().to_dict() == {
        (variable, time): slots + (slots > 1) for variable in site.targets for time in grid
    }
    whole = rows.end - rows.start == pd.Timedelta(hours=1)
    hours, parts = (each.groupby(["variable", "issued"])["mean"].mean() for each in (rows[whole], rows))
    np.testing.assert_allclose(hours, parts, atol=0.01)
    assert not rows[rows.issued.dt.hour == 23][["mean", "p90"]].any(axis=None)


def test_leaving_outlooks_out_changes_no_forecast(starter):
    table = history(days=5)
    full, quick = (run_backtest(table, BARN, starter, all_outlooks=wanted) for wanted in (True, False))
    np.testing.assert_array_equal(quick.hours["power"].figures, full.hours["power"].figures)
    assert len(quick.outlooks["power"].issued) < len(full.outlooks["power"].issued) / 2


def test_training_stops_at_until_and_gives_the_same_files_again(tmp_path, sunahead):
    table, site = history(days=9)[["power"]], rig.write_site(tmp_path)
    altered = table.copy()
    altered.iloc[7 * 96 :] /= 3
    folders = []
    for name, each in (("one", table), ("other", altered)):
        options = "--site", site, "--out", tmp_path / name, "--until", "2024-05-08", "--effort", "quick"
        assert sunahead("train", rig.write_tidy(tmp_path / f"{name}.csv", each), *options).status == 0
        folders.append({file.name: file.read_bytes() for file in (tmp_path / name).iterdir()})
    assert folders[0] == folders[1]
    assert b'"end": "2024-05-08T00:00:00Z"' in folders[0]["manifest.json"]
