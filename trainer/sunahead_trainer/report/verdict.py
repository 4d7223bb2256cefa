"""What the scores come to, in plain words."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.times import parse_time
from sunahead_trainer.evaluation.backtest import Backtest
from sunahead_trainer.evaluation.scores import HOUR_BASELINES, coverage, rmse, skill
from sunahead_trainer.report.wording import amount, counted, day, percent

_FEWEST_DAYS = 7
"""With fewer scored days than this, the verdict is unsure whatever the scores."""
_HONEST_BAND = (0.75, 0.85)
"""The shares of measurements between p10 and p90 that count as near enough to 80%."""

Grade = Literal["good", "unsure", "poor"]


class Verdict(NamedTuple):
    """The card at the top of the report, for one target."""

    grade: Grade
    headline: str
    summary: str
    figures: list[tuple[str, str]]
    """Each a value and what it is."""
    cautions: list[str]


def judge(backtest: Backtest, variable: str, hours: pd.DataFrame) -> Verdict:
    """`hours` are the scored whole hours, with each one's local `day`."""
    if hours.empty:
        remedy = (
            "No daylight hour was both forecast and measured in full. Give more history, or an earlier "
            "--from, and see that the time zone and the coordinates are right."
        )
        return Verdict("unsure", "There is nothing to score.", remedy, [], [])
    days, error, usual = hours["day"].nunique(), hours["mean"] - hours["measured"], hours["measured"].mean()
    summary = f"Over {counted(days, 'day')}, the next hour's forecast was off by "
    summary += f"{amount(error.abs().mean(), variable)} on average"
    summary += f", {error.abs().mean() / usual:.0%} of the daylight mean. " if usual > 0 else ". "
    summary += _band(coverage(hours))
    figures = [
        (amount(rmse(hours["mean"], hours["measured"]), variable), "RMSE of the hour"),
        *(
            (percent(skill(hours, name), "+.1%"), f"skill over {text}")
            for name, text in HOUR_BASELINES.items()
        ),
        (percent(coverage(hours)), "within the band; the aim is 80%"),
    ]
    grade, headline = _standing(hours)
    cautions = []
    manifest = backtest.model.manifest
    if manifest["site"] and hours["issued"].min().timestamp() < parse_time(manifest["training"]["end"]):
        grade = "unsure" if grade == "good" else grade
        start, end = (pd.Timestamp(manifest["training"][edge]) for edge in ("start", "end"))
        cautions.append(
            f"The model learned from {day(start)} to {day(end)}, so it knew some of these days or later "
            f"ones, which flatters it. Add --from {manifest['training']['end']}."
        )
    return Verdict(grade, headline, summary, figures, cautions)


def _standing(hours: pd.DataFrame) -> tuple[Grade, str]:
    """Return the grade and the headline, judged against the better of the baselines."""
    baseline = min(HOUR_BASELINES, key=lambda name: rmse(hours[name], hours["measured"]))
    squares = hours[["mean", baseline]].sub(hours["measured"], axis=0) ** 2
    gains = (squares[baseline] - squares["mean"]).groupby(hours["day"]).sum().to_numpy()
    ahead = gains.sum() > 0
    standing = "ahead of both baselines" if ahead else f"no better than {HOUR_BASELINES[baseline]}"
    if len(gains) < _FEWEST_DAYS:
        return "unsure", f"The forecast is {standing}, on too few days to tell."
    if not ahead:
        return "poor", f"The forecast is {standing}."
    # Days are the unit: within one, the errors of neighbouring hours go together.
    if gains.mean() < 2 * gains.std(ddof=1) / np.sqrt(len(gains)):
        return "unsure", f"The forecast is {standing}, but by no more than luck could give."
    return "good", "The forecast beats both baselines."


def _band(held: float) -> str:
    lowest, highest = _HONEST_BAND
    finding = "too narrow" if held < lowest else "wider than it need be" if held > highest else "about right"
    return f"Its band held {held:.0%} of the measurements, which is {finding}."
