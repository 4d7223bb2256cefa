import pandas as pd
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import load_model
from sunahead_trainer.evaluation.holdout import HoldoutScore, advice, holdout_scores, split_for
from tests import rig
from tests.updates.bench import scaled
from tests.weather import BARN, history


def test_only_rows_that_neither_has_seen_are_scored(tmp_path, barn_model):
    # The bad one is further off than learning on the device can make up for.
    good, bad = (load_model(folder, BARN) for folder in (barn_model, scaled(barn_model, tmp_path / "bad", 4)))
    (score,) = holdout_scores(history()[12 * 96 : 18 * 96], BARN, good, bad)
    assert score.days == 4  # the models saw 14 of the 18
    assert score.new_rmse < score.old_rmse / 2
    assert advice([score]).endswith("Push: the new model is better.")


def test_the_split_leaves_unseen_days(barn_model, starter):
    model = load_model(barn_model, BARN)
    assert split_for(history(), model, None) == pd.Timestamp("2024-05-18T00Z")
    assert split_for(history(days=80), starter, None) == pd.Timestamp("2024-07-06T00Z")
    for table, until in ((history()[: 15 * 96], None), (history(), pd.Timestamp("2024-05-20T12Z"))):
        with pytest.raises(InputError, match="too few rows that neither"):
            split_for(table, model, until)


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        ([(110, True)], "Do not push: the new model is worse"),
        ([(101, False)], "Do not push: the new model is no better"),
        ([(99, False)], "Push, though"),
        ([(80, True), (101, False)], "Push: "),
        ([(50, True), (110, True)], "Do not push: the new model is worse"),
    ],
)
def test_the_advice(found, verdict):
    assert (
        advice([HoldoutScore("ghi", 14, rmse, 100, sure) for rmse, sure in found])
        .splitlines()[-1]
        .startswith(verdict)
    )


def test_the_model_in_use_is_not_trained_over(tmp_path, sunahead, barn_model):
    site_file = rig.write_site(tmp_path)
    result = sunahead("train", "tidy.csv", "--site", site_file, "--out", barn_model, "--against", barn_model)
    assert (result.status, "holds the model in use" in result.err) == (2, True)
