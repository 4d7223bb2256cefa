"""Fuses several forecasts into one, by a model for each fusion pattern and a classifier that picks it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.neural_network import MLPClassifier

from sunahead_agent.arrays import Floats, Ints
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.assembly import weighted_sum, weighted_sum_in
from sunahead_trainer.methods.published.parts.clustering import kmeans_plus_plus
from sunahead_trainer.methods.published.parts.horizon import TrainingSet
from sunahead_trainer.methods.published.parts.network import Regressor, Scaling, fit_lbfgs, fit_network
from sunahead_trainer.parallel import run_all
from sunahead_trainer.progress import progress

PATTERNS = 2
_HIDDEN = 4
"""The neurons of each fusion network and of the classifier. Their only inputs are the six forecasts."""
_SMALLEST = 0.02
"""A pattern with less than this share of the samples keeps the model that it had."""
_SHARPNESS = 400.0
"""A softmax this steep picks the likelier pattern, yet lets no rounding error flip a forecast at a tie."""


class Stopping(NamedTuple):
    """The iteration ends after `patience` cycles without a gain, or after `cycles` in all."""

    patience: int
    cycles: int


@dataclass(frozen=True)
class Fusion:
    """Makes one forecast of the six levels' forecasts, by the network of their pattern."""

    models: Sequence[Regressor]
    """There is one for each pattern. Each gives the departure from the forecasts' mean."""
    scaling: Scaling | None = None
    classifier: MLPClassifier | None = None
    """It picks the pattern, and is None where there is only one."""

    def patterns(self, forecasts: Floats) -> Floats:
        """Return each sample's weight for each pattern."""
        if self.scaling is None or self.classifier is None:
            return np.ones((len(forecasts), 1))
        return softmax(_SHARPNESS * self.classifier.predict_proba(self.scaling.apply(forecasts)), axis=1)

    def predict(self, forecasts: Floats) -> Floats:
        departures = [model.predict(forecasts) for model in self.models]
        return forecasts.mean(axis=1) + weighted_sum(departures, self.patterns(forecasts))

    def add_to(self, graph: GraphBuilder, forecasts: str) -> tuple[str, str]:
        """Add the fusion to a graph, and return the fused forecast and the patterns' weights."""
        mean = graph.op("ReduceMean", forecasts, axes=[1])
        scores = mean
        if self.scaling is not None:
            odds = graph.estimator(self.classifier, self.scaling.add_to(graph, forecasts), len(self.models))
            scores = graph.op("Mul", odds, _SHARPNESS)
        patterns = graph.op("Softmax", scores)
        departure = weighted_sum_in(
            graph, [model.add_to(graph, forecasts) for model in self.models], patterns
        )
        return graph.op("Add", mean, departure), patterns


def single_fusion(training_set: TrainingSet, iterations: int) -> Fusion:
    """Fit one fusion network to all samples, with no patterns."""
    return Fusion([fit_network(_departures(training_set), _HIDDEN, iterations)])


def mutual_iteration(
    training: TrainingSet, validation: TrainingSet, iterations: int, stopping: Stopping
) -> tuple[Fusion, list[float]]:
    """Return the best cycle's fusion, and every cycle's error on `validation`.

    A cycle fits a model to each pattern, labels each sample by the model that came closest, fits the
    classifier to those labels, and lets it label the samples for the next cycle.
    """
    training_set, scaling = _departures(training), Scaling.of(training.inputs)
    best = single_fusion(training, iterations)  # stands only if no two patterns can be told apart
    if len(np.unique(training_set.inputs.round(4), axis=0)) < PATTERNS:
        return best, []
    labels: Ints = kmeans_plus_plus(training_set.inputs, PATTERNS).labels_
    models = [best.models[0]] * PATTERNS
    errors: list[float] = []
    for cycle in progress(range(stopping.cycles), "Mutual iteration"):
        large = [number for number in range(PATTERNS) if np.mean(labels == number) >= _SMALLEST]
        jobs = [(training_set.subset(labels == number), _HIDDEN, iterations, cycle) for number in large]
        refitted = dict(zip(large, run_all(fit_network, jobs), strict=True))
        models = [refitted.get(number, model) for number, model in enumerate(models)]
        misses = np.square([model.predict(training_set.inputs) - training_set.targets for model in models])
        closest = misses.argmin(axis=0)
        if len(set(closest)) < PATTERNS:
            break
        # A sample counts by what the wrong pattern would cost: where the models agree, its label is chance.
        stakes = training_set.weights * np.ptp(misses, axis=0) + 1e-12
        labelled = TrainingSet(
            scaling.apply(training_set.inputs), closest, stakes / stakes.mean(), training_set.penalty
        )
        classifier = MLPClassifier((_HIDDEN,), activation="tanh", random_state=cycle)
        fusion = Fusion(models, scaling, fit_lbfgs(classifier, labelled, iterations))
        errors.append(validation.error(fusion.predict(validation.inputs)))
        since_best = cycle - int(np.argmin(errors))
        if since_best == 0:
            best = fusion
        elif since_best >= stopping.patience:
            break
        labels = fusion.patterns(training_set.inputs).argmax(axis=1)
    return best, errors


def _departures(training_set: TrainingSet) -> TrainingSet:
    return training_set._replace(targets=training_set.targets - training_set.inputs.mean(axis=1))
