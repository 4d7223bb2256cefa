"""One scikit-learn MLP that learns means and quantiles together.

MLPRegressor knows only squared error, whose gradient is output - target. Giving it, batch by batch,
the target output - g makes it descend any gradient g: here squared error for the means and pinball
loss for the quantiles, each weighted so that it counts in watts.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import sklearn
from sklearn.neural_network import MLPRegressor

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import LEVELS
from sunahead_trainer.methods.default.training_set import QuantileTrainingSet

Weights = list[Floats]
"""Each layer's matrix, then each layer's offsets."""

_LEVELS = np.array(LEVELS, np.float32)
_QUANTILE_SHARE = 0.12
"""Of the gradient, against the means'."""


def random_weights(sizes: Sequence[int], random: np.random.Generator) -> Weights:
    matrices = [random.normal(0, rows**-0.5, (rows, columns)) for rows, columns in itertools.pairwise(sizes)]
    matrices[-1] *= 0.1  # so that it starts near persistence
    return [array.astype(np.float32) for array in (*matrices, *(np.zeros(size) for size in sizes[1:]))]


def as_regressor(weights: Weights, rate: float = 1e-3, penalty: float = 0.0) -> MLPRegressor:
    layers = len(weights) // 2
    hidden = [len(offsets) for offsets in weights[layers:-1]]
    model = MLPRegressor(
        hidden_layer_sizes=hidden, learning_rate_init=rate, alpha=0, shuffle=False, random_state=0
    )
    # One step lays out the layers, whose values are then replaced. Adam must not remember that step.
    model.partial_fit(*(np.zeros((1, size), np.float32) for size in (len(weights[0]), len(weights[-1]))))
    del model._optimizer  # noqa: SLF001
    for own, given in zip(model.coefs_ + model.intercepts_, weights, strict=True):
        own[...] = given
    return model.set_params(alpha=penalty)


def last_hidden(weights: Weights, inputs: Floats) -> Floats:
    layers = len(weights) // 2
    for matrix, offsets in zip(weights[: layers - 1], weights[layers:-1], strict=True):
        inputs = np.maximum(inputs @ matrix + offsets, 0)
    return inputs


def outputs_of(weights: Weights, inputs: Floats) -> Floats:
    return last_hidden(weights, inputs) @ weights[len(weights) // 2 - 1] + weights[-1]


def gradient(outputs: Floats, change: Floats, clear: Floats, means: int) -> Floats:
    errors = (outputs[:, :means] - change[:, :means]) * clear[:, :means] ** 2
    quantiles = outputs[:, means:].reshape(len(outputs), -1, 3)
    misses = ((quantiles > change[..., None]) - _LEVELS) * (_QUANTILE_SHARE * clear[..., None])
    return np.concatenate((errors, misses.reshape(len(outputs), -1)), axis=1)


def losses(outputs: Floats, training_set: QuantileTrainingSet) -> Floats:
    """For each row, the loss that `gradient` descends."""
    means = training_set.means
    squares = np.square((outputs[:, :means] - training_set.change[:, :means]) * training_set.clear[:, :means])
    errors = training_set.change[..., None] - outputs[:, means:].reshape(len(outputs), -1, 3)
    pinball = np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors) * training_set.clear[..., None]
    return squares.sum(axis=1) / 2 + _QUANTILE_SHARE * pinball.sum(axis=(1, 2))


def fit_adam(
    weights: Weights,
    training_set: QuantileTrainingSet,
    *,
    steps: int,
    batch: int,
    rate: float,
    penalty: float,
    seed: int,
) -> Weights:
    """Adam from `weights`, on scaled inputs. Returns the second half's mean, which is steadier."""
    model = as_regressor(weights, rate, penalty).set_params(batch_size=batch)
    random = np.random.default_rng(seed)
    rounds = -(-steps * batch // len(training_set.inputs))
    order = np.concatenate(
        [random.permutation(len(training_set.inputs)).astype(np.int32) for _ in range(rounds)]
    )
    total, count = [np.zeros(array.shape) for array in weights], 0
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for step, rows in enumerate(order[: steps * batch].reshape(steps, batch)):
            inputs, current = training_set.inputs[rows], model.coefs_ + model.intercepts_
            outputs = outputs_of(current, inputs)
            slope = gradient(outputs, training_set.change[rows], training_set.clear[rows], training_set.means)
            model.partial_fit(inputs, outputs - slope)
            if (steps - step) % 8 == 1:
                for array in current:
                    array[np.abs(array) < 1e-12] = 0  # the penalty leaves subnormal numbers, which are slow
                if step >= steps // 2:
                    total, count = (
                        [sum_ + array for sum_, array in zip(total, current, strict=True)],
                        count + 1,
                    )
    return [(array / count).astype(np.float32) for array in total]
