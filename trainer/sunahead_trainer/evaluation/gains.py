"""Sets a backtest with weather or neighbours beside one without, on the same rows."""

import pandas as pd

from sunahead_trainer.evaluation.scores import coverage, rmse
from sunahead_trainer.evaluation.windows import Evaluation


def gains(ours: Evaluation, plain: Evaluation) -> pd.DataFrame:
    """Return a row for each window of lead time: `rows`, `rmse`, `plain_rmse`, `gain` and both coverages.

    The gain is the share of the plain backtest's RMSE that was taken off.
    """
    lines = {}
    for rows, plain_rows in ((ours.hours, plain.hours), (ours.outlooks, plain.outlooks)):
        for window, group in rows.groupby("window", sort=False, observed=True):
            same = plain_rows[plain_rows["window"] == window]
            error, plain_error = (rmse(each["mean"], each["measured"]) for each in (group, same))
            lines[window] = {
                "rows": len(group),
                "rmse": error,
                "plain_rmse": plain_error,
                "gain": 1 - error / plain_error if plain_error else float("nan"),
                "coverage": coverage(group),
                "plain_coverage": coverage(same),
            }
    return pd.DataFrame.from_dict(lines, orient="index")


def describe_gains(variable: str, inputs: str, table: pd.DataFrame) -> str:
    """Return the table of `gains` as `backtest` prints it. `inputs` names what was added."""
    shown = pd.DataFrame(
        {
            "lead": table.index,
            "RMSE with": table["rmse"].map("{:.1f}".format),
            "RMSE without": table["plain_rmse"].map("{:.1f}".format),
            "gain": table["gain"].map("{:.1%}".format),
            "p10-p90 with": table["coverage"].map("{:.0%}".format),
            "p10-p90 without": table["plain_coverage"].map("{:.0%}".format),
        }
    )
    text = shown.to_string(index=False, col_space={name: len(name) + 2 for name in shown})
    return f"{variable} with and without {inputs}\n{text}"
