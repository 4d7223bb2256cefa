"""Training examples: for each issue time, the agent's features and the clear-sky index that followed."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.errors import InputError
from sunahead_agent.features.catalogue import feature
from sunahead_agent.features.window import DIMMEST, HIGHEST_INDEX, Window, fill_forward
from sunahead_agent.forecast import OUTLOOK_HOURS
from sunahead_agent.observations.clear_day import ClearDayPrior
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, MINUTE, slot_for
from sunahead_agent.variables import LIMIT_SIGNALS
from sunahead_trainer.history.table import rows, seconds, step_of
from sunahead_trainer.progress import progress

FEWEST_DAYS = 5
_CHUNK = 2048
"""Rows whose features are worked out at a time, which bounds the memory."""
_MEASURED_SHARE = 0.8
"""A slot counts as measured where readings cover this much of it."""
_HELD_OUT_EVERY = 5
"""One block of days in so many is held out for validation."""
_LONGEST_BLOCK = 4
"""Days. Weather lasts about that long, so a shorter block would be much like the training days round it."""
_FEWEST_BLOCKS = 15
"""A history is cut into at least this many blocks, if it has the days, so that three are held out."""


@dataclass(frozen=True)
class Examples:
    """Each array has a row for each issue time; `index` and `clear` have a column for each slot."""

    site_state: SiteState
    variable: str
    ends: Ints
    """The issue times, as timeline positions."""
    index: Floats
    """What was then measured. Where `clear` is zero it repeats a neighbour, and means nothing."""
    clear: Floats
    """The reference as a share of full sun; zero in a slot that was dark or not measured.

    Its square is the sample weight that makes an error in the index count as one in watts.
    """
    training: Bools
    validation: Bools
    """The rows within every fifth block of days, the last among them. No training row reaches those."""
    _features: dict[str, Floats] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def times(self) -> Ints:
        """The issue times, in seconds since 1970."""
        return self.site_state.timeline.origin + self.ends * MINUTE

    @property
    def peak(self) -> Floats:
        """Full sun in the variable's unit, as one column: index x clear x peak is the measurement."""
        return Window(self.site_state, self.variable, self.ends).peak(self.variable)

    @property
    def hour_index(self) -> Floats:
        """The index of all slots together."""
        return (self.index * self.clear).sum(axis=1) / self.clear.sum(axis=1)

    def feature(self, name: str) -> Floats:
        """One feature's values, which are worked out once."""
        if name not in self._features:
            self._features[name] = self.features([name])
        return self._features[name]

    def features(self, names: Sequence[str], silent: Mapping[str, int] | None = None) -> Floats:
        """The named features side by side. `silent` hides each named sensor's last minutes."""
        parts = []
        for ends in np.split(self.ends, range(_CHUNK, len(self), _CHUNK)):
            heard = {variable: ends - minutes for variable, minutes in (silent or {}).items()}
            window = Window(self.site_state, self.variable, ends, heard)
            parts.append(np.hstack([feature(window, name) for name in names]))
        return np.vstack(parts)

    def subset(self, chosen: Bools | Ints) -> "Examples":
        arrays = (self.ends, self.index, self.clear, self.training, self.validation)
        features = {name: values[chosen] for name, values in self._features.items()}
        return Examples(self.site_state, self.variable, *(array[chosen] for array in arrays), features)  # type: ignore[arg-type,call-arg]


def blank_site_state(table: pd.DataFrame, site: Site, priors: Mapping[str, ClearDayPrior]) -> SiteState:
    """A site state that has seen nothing yet, with room for the whole history."""
    first, last = seconds(table.index[[0, -1]])
    return SiteState(site, first, priors, days=int((last - first) // DAY) + 2)


def observe(table: pd.DataFrame, site: Site) -> SiteState:
    """Feed a whole history to the agent's own `SiteState`."""
    site_state = blank_site_state(table, site, {})
    for _, readings in progress(rows(table), "Reading the history", len(table)):
        site_state.take(readings)
    return site_state


class TrainingData:
    """All that a method is given for one target."""

    def __init__(
        self, table: pd.DataFrame, site_state: SiteState, variable: str, issue_every: int = 5
    ) -> None:
        """`issue_every` is the fewest minutes between the hour's examples, however fine the readings are."""
        self.table = table
        self.site = site_state.site
        self.site_state = site_state
        self.variable = variable
        self.sensors = tuple(
            name for name in table.columns if name in site_state.timeline.series and name not in LIMIT_SIGNALS
        )
        """The variables at hand, the target among them."""
        step = step_of(table[variable])
        self.step_minutes = max(round(step / MINUTE), 1)
        """The usual minutes between the target's readings."""
        self.slot_minutes = slot_for(step) // MINUTE
        self._issue_every = issue_every
        times = seconds(table[variable].dropna().index)
        self._positions = np.unique((times - site_state.timeline.origin) // MINUTE).astype(int)

    @functools.cached_property
    def hour(self) -> Examples:
        """Issued at the target's readings, where the coming hour has daylight."""
        _, firsts = np.unique(self._positions // self._issue_every, return_index=True)
        examples = self.hour_at(self._positions[firsts])
        days = len(np.unique(examples.ends // DAY_MINUTES))
        if days < FEWEST_DAYS - 1 or not examples.training.any() or not examples.validation.any():
            raise InputError(
                f"too little history to train on: {self.variable} has usable daylight hours on {days} days, "
                f"and training needs {FEWEST_DAYS} days; two weeks or more is better. Until then, run the "
                "agent without --model: the starter model needs no history."
            )
        return examples

    def hour_at(self, ends: Ints) -> Examples:
        """The hour's examples at those of these issue times after which all daylight was measured."""
        return self._examples(ends, self.slot_minutes, 60 // self.slot_minutes, least_measured=1.0)

    @functools.cached_property
    def outlook(self) -> Examples:
        """Issued at the top of every hour, nights too, with 48 hourly slots."""
        first, last = self._positions[[0, -1]]
        top_of_each_hour = np.arange(math.ceil(first / 60) * 60, last, 60)
        return self._examples(top_of_each_hour, 60, OUTLOOK_HOURS, least_measured=0.3)

    def _examples(self, ends: Ints, width: int, count: int, least_measured: float) -> Examples:
        """Those of `ends` after which at least a share `least_measured` of the lit slots was measured."""
        timeline = self.site_state.timeline
        series = timeline.series.get(self.variable)
        if series is None:
            raise InputError(
                f"every value of {self.variable} is impossible. Check its unit under [history.columns]."
            )
        first_day, last_day = self._positions[[0, -1]] // DAY_MINUTES
        if self.variable == "power":  # on its first day, the clear-day curve is still a guess
            ends = ends[ends // DAY_MINUTES > first_day]
        window = Window(self.site_state, self.variable, ends)
        edges = ends[:, None] + width * np.arange(count + 1)
        sums = np.diff(series.at(edges), axis=1)
        suspect = np.diff(np.concatenate(([0], np.cumsum(series.suspect)))[edges], axis=1) > 0
        reference, peak = window.clear_ahead(width, count), window.peak(self.variable)
        lit = reference > DIMMEST * peak
        known = lit & (sums[..., SECONDS] >= _MEASURED_SHARE * width * MINUTE) & ~suspect
        kept = known.any(axis=1) & (known.sum(axis=1) >= least_measured * lit.sum(axis=1))
        scale = np.where(known, sums[..., SECONDS] * reference, np.nan)
        index = np.minimum(sums[..., VALUE] / scale, HIGHEST_INDEX)[kept]
        index = fill_forward(index, np.nanmean(index, axis=1, keepdims=True))

        clear = np.where(known, reference / peak, 0)[kept]
        training, validation = _split(edges[kept], first_day, last_day)
        return Examples(self.site_state, self.variable, ends[kept], index, clear, training, validation)


def _split(edges: Ints, first_day: int, last_day: int) -> tuple[Bools, Bools]:
    """Which rows are for training and which for validation, given the positions of their slots' edges.

    Days are dealt out in blocks, and a row belongs to a side only if all of its slots do. A block must
    therefore be longer than a row, as far as the history can spare the days.
    """
    days, row_days = last_day - first_day, (edges[:, -1] - edges[:, 0]).max(initial=0) // DAY_MINUTES
    shortest = min(row_days + 1, days // _HELD_OUT_EVERY)
    block = max(1, shortest, min(_LONGEST_BLOCK, days // _FEWEST_BLOCKS))
    minutes = np.hstack((edges[:, :-1], edges[:, 1:] - 1))  # each slot's first and last
    days_before_last = np.maximum(last_day - minutes // DAY_MINUTES, 0)
    held_out = days_before_last // block % _HELD_OUT_EVERY == 0
    return ~held_out.any(axis=1), held_out.all(axis=1)
