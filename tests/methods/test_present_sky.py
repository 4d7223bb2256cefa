import numpy as np
import pytest

from sunahead_agent.model.folder import load_model
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.methods.table import METHODS
from tests.release.released import FIXTURES
from tests.weather import BARN, history


@pytest.mark.parametrize("method", METHODS)
def test_the_cluster_describes_the_sky_under_every_released_model(method):
    table = history(days=2, start="2024-05-12", cloudy=False)[["power"]]
    table.loc["2024-05-13T09:15Z":"2024-05-13T11:00Z", "power"] *= 0.2
    table.loc["2024-05-13T11:15Z":"2024-05-13T13:00Z", "power"] *= np.tile([0.95, 0.35], 4)
    backtest = run_backtest(table, BARN, load_model(FIXTURES / "models" / method, BARN))
    times = [table.index[96].replace(hour=hour, minute=0).timestamp() for hour in (9, 11, 13)]
    for issues in (backtest.hours["power"], backtest.outlooks["power"]):
        skies = dict(zip(issues.issued, issues.clusters, strict=True))
        assert [skies[time] for time in times] == ["clear", "overcast", "broken cloud"]
