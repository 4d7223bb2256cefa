"""What a method hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import onnx

from sunahead_agent.arrays import Floats

Effort = Literal["quick", "normal", "paper"]
"""The search budget: a trial run's, the usual one, or the paper's own."""

GraphOutputs = tuple[Floats, Floats]
"""A graph's `mean` and `quantiles`."""


@dataclass(frozen=True)
class FittedHorizon:
    """One target's next hour, or its outlook, ready for export."""

    graph: onnx.ModelProto
    clusters: dict[str, Any] | None
    """This horizon's part of `centroids.json`. The hour always has one."""
    reference: Callable[[Mapping[str, Floats]], GraphOutputs]
    """The graph's outputs by scikit-learn, from the graph's inputs. Export holds the graph to it."""
    held_out: GraphOutputs | None = None
    """For a model that was refitted on all rows: its forecasts of the validation rows from before that."""


@dataclass(frozen=True)
class Fitted:
    """All that a method has fitted for one target."""

    hour: FittedHorizon
    outlook: FittedHorizon
    inputs: tuple[str, ...]
    """The sensors that it uses, the target's among them."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What was chosen on the way, as JSON for the manifest."""
