"""An RBF support vector regression, with C and gamma from a cross-validated grid."""

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.svm import SVR

from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.published.parts.horizon import TrainingSet
from sunahead_trainer.methods.published.parts.network import Regressor, Scaling

MOST_SAMPLES: dict[Effort, int] = {"quick": 200, "normal": 1_500, "paper": 4_000}
"""The most samples that one SVR learns from: its cost grows with their square."""
_GRIDS = {
    "quick": {"C": [0.03, 0.3], "gamma": [0.03]},
    "normal": {"C": [0.03, 0.15, 0.75], "gamma": [0.01, 0.04, 0.16]},
    "paper": {"C": 2.0 ** np.arange(-6, 5), "gamma": 2.0 ** np.arange(-9, 2)},
}
_FOLDS: dict[Effort, int] = {"quick": 3, "normal": 3, "paper": 5}
_FEWEST_SAMPLES = 6
"""With fewer there is nothing to cross-validate, and the mean is forecast."""
_TUBE = 0.5
"""Epsilon, in standard deviations of the target. A narrow tube would give the median, not the mean."""


def fit_svr(training_set: TrainingSet, effort: Effort) -> Regressor:
    scaling = Scaling.of(training_set.inputs)
    inputs = scaling.apply(training_set.inputs)
    spread = np.sqrt(training_set.error(np.mean(training_set.targets, keepdims=True)))
    if len(inputs) >= _FEWEST_SAMPLES:
        folds = KFold(_FOLDS[effort])  # unshuffled, so that each is a span of time
        search = GridSearchCV(
            SVR(epsilon=_TUBE * spread), _GRIDS[effort], scoring="neg_mean_squared_error", cv=folds
        )
        best = search.fit(inputs, training_set.targets, sample_weight=training_set.weights).best_estimator_
        if len(best.support_):
            return Regressor(scaling, best)
    # Nothing varies, so there is no support vector, and ONNX has no form for that. This gives the mean.
    return Regressor(scaling, LinearRegression().fit(0 * inputs, training_set.targets))
