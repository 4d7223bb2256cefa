"""The evolutionary searches: NSGA-II for the inputs, then GA and PSO for the network."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.config import Config
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.pm import PM

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.published.ga_mlp.design import ACTIVATIONS, MOST_HIDDEN, Design, fit_perceptron
from sunahead_trainer.methods.published.parts.horizon import TrainingSet
from sunahead_trainer.parallel import run_all
from sunahead_trainer.progress import progress

Config.warnings["not_compiled"] = False  # pymoo would print it among our results


class SearchBudget(NamedTuple):
    """The size of the searches. Each design is fitted `repeats` times, within `samples` and `iterations`."""

    population: int
    selecting_generations: int
    tuning_generations: int
    repeats: int
    samples: int
    iterations: int


SEARCH_BUDGETS: dict[Effort, SearchBudget] = {
    "quick": SearchBudget(4, 2, 2, 1, 300, 8),
    "normal": SearchBudget(16, 8, 4, 2, 4_000, 30),
    "paper": SearchBudget(50, 50, 50, 5, 24_000, 80),
}
SLOT_COLUMNS = 2
"""The last columns of a sample, which say which slot it is for: its lead and its clear-sky value."""
_CROSSOVER, _SELECTING_MUTATION, _TUNING_MUTATION = 0.7, 0.4, 0.2
"""The paper's chances that two parents are crossed, and that a child mutates in NSGA-II and in the GA."""
_INERTIA, _ATTRACTION = 0.7298, 1.4962
"""The paper's coefficients for PSO."""
_SPARSEST = 0.15
"""The share of the inputs that the sparsest member of NSGA-II's first population has."""
_DISTRIBUTION_INDEX = 3
"""A low one makes the GA's steps long. With pymoo's usual one, most would be lost in the rounding."""
_WORST = 2.0
"""A failed fit counts for at most this many times the error of persistence."""


class Fitness:
    """A design's error: half on training and half on validation rows, as the mean of repeated fits."""

    def __init__(self, training: TrainingSet, validation: TrainingSet, budget: SearchBudget) -> None:
        self._sets = training, validation
        self._budget = budget
        self._known: dict[Design, float] = {}

    def __call__(self, designs: Sequence[Design]) -> Floats:
        new = [design for design in dict.fromkeys(designs) if design not in self._known]
        errors = run_all(_error, [(*self._sets, design, self._budget) for design in new])
        self._known.update(zip(new, errors, strict=True))
        return np.array([self._known[design] for design in designs])


def select_inputs(
    fitness: Callable[[Sequence[Design]], Floats], count: int, budget: SearchBudget
) -> list[tuple[Design, float]]:
    """Return the Pareto front of error against the number of inputs, fewest first.

    The first `count` columns are the candidates. The `SLOT_COLUMNS` after them are always inputs.
    """

    def designs(masks: Floats) -> list[Design]:
        return [
            Design((*np.flatnonzero(mask).tolist(), *range(count, count + SLOT_COLUMNS))) for mask in masks
        ]

    # From sparse to full, so that a small population spans the front from the start.
    draws = np.random.default_rng(0).random((budget.population, count))
    first = draws < np.linspace(_SPARSEST, 1, budget.population)[:, None]
    search = NSGA2(
        budget.population,
        first,
        crossover=UniformCrossover(prob=_CROSSOVER),
        mutation=BitflipMutation(prob=_SELECTING_MUTATION),
    )
    problem = _Problem(
        lambda masks: np.column_stack((fitness(designs(masks)), masks.sum(axis=1))),
        n_var=count, n_obj=2, xl=0, xu=1, vtype=bool,
    )  # fmt: skip
    best = _evolve(search, problem, budget.selecting_generations, "Selecting inputs by NSGA-II")
    front = zip(designs(best.get("X")), best.get("F")[:, 0].tolist(), strict=True)
    return sorted(front, key=lambda member: len(member[0].columns))


def tune(
    fitness: Callable[[Sequence[Design]], Floats], columns: tuple[int, ...], budget: SearchBudget
) -> dict[str, tuple[Design, float]]:
    """Return the best design that GA finds, and PSO. Both search real numbers, which are rounded."""
    highest = np.array([MOST_HIDDEN, len(ACTIVATIONS), len(ACTIVATIONS)])

    def designs(points: Floats) -> list[Design]:
        rounded = np.clip(np.rint(points), 1, highest).astype(int).tolist()
        return [
            Design(columns, size, ACTIVATIONS[one - 1], ACTIVATIONS[two - 1]) for size, one, two in rounded
        ]

    problem = _Problem(lambda points: fitness(designs(points)), n_var=3, n_obj=1, xl=0.5, xu=highest + 0.5)
    searches = {
        "GA": GA(
            budget.population,
            crossover=SBX(prob=_CROSSOVER, eta=_DISTRIBUTION_INDEX),
            mutation=PM(prob=_TUNING_MUTATION, eta=_DISTRIBUTION_INDEX),
        ),
        "PSO": PSO(budget.population, w=_INERTIA, c1=_ATTRACTION, c2=_ATTRACTION, adaptive=False),
    }
    results = {}
    for name, search in searches.items():
        best = _evolve(search, problem, budget.tuning_generations, f"Tuning by {name}")
        results[name] = designs(best.get("X"))[0], float(best.get("F")[0, 0])
    return results


class _Problem(Problem):  # type: ignore[misc]
    """Lets pymoo minimise a function that takes a whole population at once."""

    def __init__(self, objectives: Callable[[Floats], Floats], **shape: Any) -> None:
        super().__init__(**shape)
        self._objectives = objectives

    def _evaluate(self, points: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self._objectives(points)


def _evolve(search: Any, problem: _Problem, generations: int, label: str) -> Any:
    search.setup(problem, termination=("n_gen", generations), seed=1)
    for _ in progress(range(generations), label):
        if search.has_next():
            search.next()
    return search.opt


def _error(training: TrainingSet, validation: TrainingSet, design: Design, budget: SearchBudget) -> float:
    def error(predict: Callable[[Floats], Floats]) -> float:
        return sum(each.error(predict(each.inputs)) for each in (training, validation)) / 2

    worst = _WORST * error(lambda inputs: np.zeros(len(inputs)))
    fits = (fit_perceptron(training, design, budget.iterations, seed) for seed in range(budget.repeats))
    return float(np.mean([min(error(each.predict), worst) for each in fits]))
