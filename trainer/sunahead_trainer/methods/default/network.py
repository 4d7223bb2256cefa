"""One scikit-learn MLP that learns means and quantiles together.

MLPRegressor knows only squared error, whose gradient is output - target. Giving it, batch by batch,
the target output - g makes it descend any gradient g: here squared error for the means and pinball
loss for the quantiles, each weighted so that it counts in watts.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import sklearn
from sklearn.neural_network import MLPRegressor

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.forecast import LEVELS
from sunahead_trainer.methods.default.training_set import QuantileTrainingSet

Weights = list[Floats]
"""A network in scikit-learn's order: each layer's matrix, then each layer's offsets."""

_LEVELS = np.array(LEVELS, np.float32)
_QUANTILE_SHARE = 0.12
"""How much the quantiles' pinball loss counts beside the means' squared error."""
_AVERAGE_EVERY = 8
"""Steps between the copies of the weights that `fit_adam` averages."""
_NEGLIGIBLE = 1e-12
"""Smaller weights are set to zero. The penalty would shrink them to subnormal numbers, which are slow."""


def random_weights(sizes: Sequence[int], random: np.random.Generator) -> Weights:
    """An untrained network with so many inputs, units in each hidden layer, and outputs."""
    matrices = [random.normal(0, rows**-0.5, (rows, columns)) for rows, columns in itertools.pairwise(sizes)]
    matrices[-1] *= 0.1  # so that it starts near persistence
    return [array.astype(np.float32) for array in (*matrices, *(np.zeros(size) for size in sizes[1:]))]


def as_regressor(weights: Weights, rate: float = 1e-3, penalty: float = 0.0) -> MLPRegressor:
    """A scikit-learn network with these weights, ready to predict or to go on learning."""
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
    """What the last hidden layer's units give for scaled inputs."""
    layers = len(weights) // 2
    for matrix, offsets in zip(weights[: layers - 1], weights[layers:-1], strict=True):
        inputs = np.maximum(inputs @ matrix + offsets, 0)
    return inputs


def outputs_of(weights: Weights, inputs: Floats) -> Floats:
    """The network's outputs for scaled inputs; `means_and_quantiles` takes them apart."""
    return last_hidden(weights, inputs) @ weights[len(weights) // 2 - 1] + weights[-1]


def means_and_quantiles(outputs: Floats, slots: int) -> tuple[Floats, Floats]:
    """Split a network's outputs into (rows, slots) means and (rows, columns, 3) quantiles."""
    return outputs[:, :slots], outputs[:, slots:].reshape(len(outputs), -1, len(LEVELS))


def losses(outputs: Floats, rows: QuantileTrainingSet) -> Floats:
    """Each row's loss: half the squared error of its means, plus a share of its quantiles' pinball loss."""
    means, quantiles = means_and_quantiles(outputs, rows.slots)
    squares = np.square((means - rows.change[:, : rows.slots]) * rows.clear[:, : rows.slots])
    errors = rows.change[..., None] - quantiles
    pinball = np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors) * rows.clear[..., None]
    return squares.sum(axis=1) / 2 + _QUANTILE_SHARE * pinball.sum(axis=(1, 2))


def gradient(outputs: Floats, rows: QuantileTrainingSet) -> Floats:
    """The slope of `losses` in each output."""
    means, quantiles = means_and_quantiles(outputs, rows.slots)
    errors = (means - rows.change[:, : rows.slots]) * rows.clear[:, : rows.slots] ** 2
    misses = ((quantiles > rows.change[..., None]) - _LEVELS) * (_QUANTILE_SHARE * rows.clear[..., None])
    return np.concatenate((errors, misses.reshape(len(outputs), -1)), axis=1)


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
    """Train on scaled inputs with Adam, starting from `weights`.

    The result is the mean of the weights over the second half of the steps, which is steadier than the last.
    """
    model = as_regressor(weights, rate, penalty).set_params(batch_size=batch)
    totals, copies = [np.zeros(array.shape) for array in weights], 0
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for step, chosen in enumerate(_batches(len(training_set.inputs), steps, batch, seed)):
            rows, current = training_set.subset(chosen), model.coefs_ + model.intercepts_
            outputs = outputs_of(current, rows.inputs)
            model.partial_fit(rows.inputs, outputs - gradient(outputs, rows))
            if (steps - 1 - step) % _AVERAGE_EVERY:
                continue
            for array in current:
                array[np.abs(array) < _NEGLIGIBLE] = 0
            if step >= steps // 2:
                totals = [total + array for total, array in zip(totals, current, strict=True)]
                copies += 1
    return [(total / copies).astype(np.float32) for total in totals]


def _batches(rows: int, steps: int, batch: int, seed: int) -> Ints:
    """The row numbers of each step's batch. Every row is used once before any is used again."""
    random, epochs = np.random.default_rng(seed), math.ceil(steps * batch / rows)
    order = np.concatenate([random.permutation(rows).astype(np.int32) for _ in range(epochs)])
    return order[: steps * batch].reshape(steps, batch)
