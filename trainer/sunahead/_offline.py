"""Work on a whole history. The trainer's libraries load on first use, so a plain install can import this."""

from __future__ import annotations

import functools
import logging
import os
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from sunahead._files import PathLike, load_model, model_for
from sunahead_agent.errors import InputError
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.tables import nearest
from sunahead_agent.times import MINUTE, parse_time

if TYPE_CHECKING:
    import pandas as pd

    from sunahead_trainer.evaluation.backtest import Backtest
    from sunahead_trainer.evaluation.outside import OutsideHistory
    from sunahead_trainer.evaluation.windows import Evaluation

log = logging.getLogger(__name__)

_WHOLE_PARTS_OF_AN_HOUR = [minutes for minutes in range(1, 61) if 60 % minutes == 0]


def read_history(files: PathLike | Sequence[PathLike], settings: Settings) -> pd.DataFrame:
    """Read a logger's exports, or tidy files, into one table. Doubts are logged as warnings.

    Args:
        files: A file or folder, or several.
        settings: The site. Its `[history]` table says what the files do not say themselves.

    Returns:
        The tidy table. It has a column of floats for each variable, in the standard unit, and a sorted
        UTC index named `time`, which marks the end of each row's interval.

    Raises:
        InputError: A file cannot be understood. The message names the setting that would mend it.
    """
    _require_trainer()
    from sunahead_trainer.history import read

    paths = [files] if isinstance(files, str | os.PathLike) else files
    return read.read_history([Path(path) for path in paths], settings)


def train(
    history: pd.DataFrame,
    settings: Settings,
    folder: PathLike,
    *,
    until: str | date | None = None,
    method: str = "default",
    effort: str = "normal",
) -> Model:
    """Fit a model to a site's history, and write its folder.

    Args:
        history: A tidy table, as from `read_history`.
        settings: The site.
        folder: Where the model is written. An earlier model there is replaced, and no other file.
        until: The last row to learn from, as ISO 8601 text or a datetime, in UTC unless it says
            otherwise. Without it, every row is used.
        method: "default", or one of the published methods in docs/methods.md.
        effort: The search budget: "quick", "normal" or "paper".

    Returns:
        The model, as `load_model` gives it.

    Raises:
        InputError: The history is too short, lacks a target or does not fit the sun at the site.
        RunError: The exported graphs do not agree with the fitted model, so nothing was written.
    """
    _require_trainer()
    from sunahead_trainer import training
    from sunahead_trainer.methods.fitted import Effort
    from sunahead_trainer.methods.table import METHODS

    if method not in METHODS:
        raise InputError(f"{method!r} is not a method. {nearest(method, METHODS)}")
    efforts: dict[str, Effort] = {name: name for name in get_args(Effort)}
    if effort not in efforts:
        raise InputError(f"{effort!r} is not an effort. {nearest(effort, efforts)}")
    table, last = _tidy(history), _instant("until", until)
    if last and last < table.index[0]:
        raise InputError(
            f"--until comes before the first row, {table.index[0]:%Y-%m-%d %H:%M}. Give a later time."
        )
    training.train(table[:last], settings, Path(folder), method, efforts[effort])
    return load_model(folder, settings)


def backtest(
    history: pd.DataFrame,
    settings: Settings,
    model: Model | PathLike | None = None,
    *,
    start: str | date | None = None,
    weather: PathLike | pd.DataFrame | None = None,
    neighbours: PathLike | None = None,
    every: int | None = None,
) -> BacktestResult:
    """Run the agent's engine over a history, from a cold start at its first row.

    Args:
        history: A tidy table, as from `read_history`.
        settings: The site.
        model: A model or its folder. Without it, the starter model is used.
        start: The first issue time to keep, written as `until` is for `train`. For a fair score, give
            the time at which the model's training ended; a warning is logged if the model saw later rows.
        weather: A weather file, or a table with its columns; docs/weather.md describes it.
        neighbours: A fleet's folder. Its other sites count as sharing, and are picked as the site's
            `[neighbours]` says, or else as for `nearest = 10`.
        every: The minutes between forecasts, which must divide an hour. Without it, that is one slot.

    Returns:
        The forecasts, the outlooks and their scores.

    Raises:
        InputError: The history lacks a target or ends before `start`, or the model is for another site.
    """
    _require_trainer()
    from sunahead_trainer.evaluation.backtest import run_backtest

    if every is not None and every not in _WHOLE_PARTS_OF_AN_HOUR:
        raise InputError(f"--every is {every!r}. Give minutes that divide an hour, such as 1, 5 or 15.")
    table, loaded, first = _tidy(history), model_for(settings, model), _instant("start", start)
    trained_until = loaded.manifest["training"]["end"]
    if loaded.manifest["site"] and (first or table.index[0]).timestamp() < parse_time(trained_until):
        log.warning(
            "The model saw rows up to %s, which flatters its score. Add --from %s.", *[trained_until] * 2
        )
    outside = _outside(table, settings, weather, neighbours)
    run = functools.partial(
        run_backtest, table, settings.site, loaded, first, every=every and int(every) * MINUTE
    )
    return BacktestResult(run(outside), table, settings, outside.name, run)


class BacktestResult:
    """What `backtest` returns. As text, it is the table of scores that `sunahead backtest` prints."""

    def __init__(
        self,
        run: Backtest,
        table: pd.DataFrame,
        settings: Settings,
        inputs: str,
        run_plain: Callable[[], Backtest],
    ) -> None:
        """`inputs` names the weather and neighbours that `run` had. `run_plain` repeats it without."""
        self._inputs = inputs
        self._run_plain = run_plain
        self._run = run
        self._table = table
        self._settings = settings

    @functools.cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each slot of each forecast, and one for its whole hour.

        The columns are `issued`, `start` and `end` in UTC, `variable`, and `mean`, `p10`, `p50` and `p90`
        in the variable's unit.
        """
        from sunahead_trainer.evaluation.tables import forecast_table

        return forecast_table(self._run.hours)

    @functools.cached_property
    def outlooks(self) -> pd.DataFrame:
        """48 rows for the outlook of each full hour, with the columns of `forecasts`."""
        from sunahead_trainer.evaluation.tables import outlook_table

        return outlook_table(self._run.outlooks)

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each `variable` and `window` of lead time, over the daylight that was measured in full.

        `rows` counts the scored windows. `rmse`, `mae` and `bias` (forecast less measurement) are in the
        variable's unit. `coverage` is the share of measurements from p10 to p90. `skill` is one minus the
        ratio of `rmse` to `baseline_rmse`, which is that of the `baseline`: smart persistence for the hour
        and its slots, and the same hour of yesterday for the outlook.
        """
        from sunahead_trainer.evaluation.tables import score_rows

        return score_rows(self._evaluations)

    @functools.cached_property
    def energy(self) -> pd.DataFrame:
        """A row for each outlook, with the next local day's energy in Wh, or in Wh/m2 for irradiance.

        The columns are `issued`, `variable`, `mean`, `p10`, `p50` and `p90`.
        """
        from sunahead_trainer.evaluation.tables import energy_table

        return energy_table(self._run.outlooks)

    @functools.cached_property
    def gains(self) -> dict[str, pd.DataFrame]:
        """By variable, what the weather and the neighbours were worth. It is empty where there were none.

        This takes a second backtest, without them. Each table has a row for each window of lead time, with
        `rows`, `rmse`, `plain_rmse`, `gain` (the share taken off that), `coverage` and `plain_coverage`.
        """
        from sunahead_trainer.evaluation.gains import gains
        from sunahead_trainer.evaluation.windows import evaluate

        plain = evaluate(self._run_plain(), self._table) if self._inputs else {}
        tables = {variable: gains(self._evaluations[variable], each) for variable, each in plain.items()}
        return {variable: table for variable, table in tables.items() if not table.empty}

    def write_report(self, path: PathLike) -> None:
        """Write the report with charts, as one HTML file that needs nothing from the internet."""
        from sunahead_trainer.report.page import Run, write_report

        run = Run(self._run.model.id, self._run, self._evaluations, self._inputs, self.gains)
        write_report(Path(path), self._table, self._settings, [run])

    def __str__(self) -> str:
        from sunahead_trainer.evaluation.gains import describe_gains
        from sunahead_trainer.evaluation.scores import describe

        parts = (describe(variable, evaluation) for variable, evaluation in self._evaluations.items())
        gains = (describe_gains(variable, self._inputs, table) for variable, table in self.gains.items())
        return "\n\n".join([f"Model {self._run.model.id}", *parts, *gains])

    @functools.cached_property
    def _evaluations(self) -> dict[str, Evaluation]:
        from sunahead_trainer.evaluation.windows import evaluate

        return evaluate(self._run, self._table)


def _outside(
    table: pd.DataFrame,
    settings: Settings,
    weather: PathLike | pd.DataFrame | None,
    neighbours: PathLike | None,
) -> OutsideHistory:
    import pandas as pd

    from sunahead_trainer.evaluation.outside import OutsideHistory
    from sunahead_trainer.fleet.neighbours import listening, neighbours_skies
    from sunahead_trainer.history.weather_file import read_weather, weather_forecasts

    if isinstance(weather, pd.DataFrame):
        forecasts = weather_forecasts(weather, "the weather table")
    else:
        forecasts = [] if weather is None else read_weather(Path(weather))
    first, last = (time.timestamp() for time in table.index[[0, -1]])
    if forecasts and not any(each.issued <= last and each.ends[-1] > first for each in forecasts):
        log.warning("No weather forecast covers any of the history. Check the years in `issued` and `time`.")
    skies = [] if neighbours is None else neighbours_skies(Path(neighbours), settings, table.index)
    return OutsideHistory(forecasts, skies, listening(settings))


def _require_trainer() -> None:
    from sunahead_trainer.installation import require_trainer

    require_trainer()


def _tidy(history: pd.DataFrame) -> pd.DataFrame:
    """Return a caller's table as `read_history` would have given it."""
    import pandas as pd

    from sunahead_agent.variables import VARIABLES

    if not isinstance(history, pd.DataFrame) or history.empty:
        raise InputError("the history is not a DataFrame with rows. Give what `read_history` returns.")
    if not isinstance(history.index, pd.DatetimeIndex) or history.index.tz is None or history.index.hasnans:
        raise InputError(
            "the history's index must be the end of each row's interval, with a time zone. "
            'Set it with `set_index`, and `tz_localize("Europe/Berlin")` or the like.'
        )
    for name in history.columns:
        if name not in VARIABLES:
            raise InputError(
                f"the history's column {name!r} is not a variable. {nearest(str(name), VARIABLES)}"
            )
    for names in (history.index, history.columns):
        if names.has_duplicates:
            raise InputError(f"the history has {names[names.duplicated()][0]} twice. Keep one of the two.")
    try:
        table = history.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the history holds a value that is no number ({error}). Make it NaN.") from None
    return table.tz_convert("UTC").rename_axis("time").sort_index()


def _instant(name: str, value: str | date | None) -> datetime | None:
    if value is None:
        return None
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f"{name} is {value!r}. Write it as 2024-06-01 or 2024-06-01T10:15:00Z.") from None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
