"""A shared network in a form that can be trained."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import float32

from gym_mctsvar.common.arrays import Singles
from gym_mctsvar.common.jit import arithmetic, direct
from gym_mctsvar.learners.advantages.perceptron import Backward, Trainable
from gym_mctsvar.learners.settings import ADVANTAGES, ENTITIES, INPUTS
from gym_mctsvar.policies.entities import Placement
from gym_mctsvar.policies.shared.inputs import SharedInputs
from gym_mctsvar.policies.shared.kernels import SOFTNESS
from gym_mctsvar.policies.shared.network import layer_shapes


@arithmetic
def _activate(
    rows: Singles, weights: Singles, by_state: Singles, by_entity: Singles, means: Singles
) -> None:
    """Add what each state and each entity adds to its rows, activate them, and take their means."""
    for state in range(len(weights)):
        common, mean = by_state[state], means[state]
        for i in range(len(by_entity)):
            row, own, weight = rows[state * len(by_entity) + i], by_entity[i], weights[state, i]
            for j in range(len(row)):
                x = row[j] + common[j] + own[j]
                row[j] = unit = np.float32(0.5) * (x + np.sqrt(x * x + np.float32(SOFTNESS)))
                mean[j] += weight * unit


@arithmetic
def _pass_back(
    errors: Singles,
    units: Singles,
    weights: Singles,
    of_means: Singles,
    by_state: Singles,
    by_entity: Singles,
) -> None:
    """From the gradient in the results of ``_activate`` to that in its three terms."""
    for state in range(len(weights)):
        common, of_mean = by_state[state], of_means[state]
        for i in range(len(by_entity)):
            at, own, weight = state * len(by_entity) + i, by_entity[i], weights[state, i]
            row, unit = errors[at], units[at]
            for j in range(len(row)):
                square = unit[j] * unit[j]
                row[j] = (
                    (row[j] + weight * of_mean[j]) * square / (square + np.float32(SOFTNESS / 4))
                )
            for j in range(len(row)):
                common[j] += row[j]
                own[j] += row[j]


@cache
def load_layer() -> tuple[Any, Any]:
    table = float32[:, ::1]
    return direct(_activate, *[table] * 5), direct(_pass_back, *[table] * 6)


class DeepSet(Trainable):
    """Its layers are those of ``SharedNetwork``, but for a factor on the biases."""

    def __init__(
        self, inputs: SharedInputs, outputs: Placement, for_values: bool, rng: np.random.Generator
    ) -> None:
        self._inputs, self._outputs, width = inputs, outputs, ENTITIES.width
        batch = np.clip(8 * ADVANTAGES.batch // inputs.entities.count, 16, ADVANTAGES.batch)
        super().__init__(layer_shapes(inputs, outputs, width, deep=True), for_values, int(batch))
        first, second, *_ = self.layers
        first[:] = rng.normal(size=first.shape) / math.sqrt(inputs.own + 1)
        first[inputs.own : -1] *= math.sqrt(inputs.own / inputs.context) / 2
        second[:] = rng.normal(size=second.shape) / math.sqrt(width)

    def rescale(self, factor: float, shift: float) -> None:
        extra = self.layers[3]
        extra *= factor
        extra[self._inputs.context - 1] += shift

    def _forward(self, x: Singles, layers: list[Singles]) -> tuple[Singles, Backward]:
        (first, second, each, extra, biases), (activate, pass_back) = layers, load_layer()
        context, weights, own = map(np.ascontiguousarray, self._inputs.split(x))
        (states, count, size), (seen, width), slots = own.shape, first.shape, each.shape[1]
        own, biases = own.reshape(-1, size), np.float32(INPUTS.minor) * biases
        lower, (lower_mean, upper_mean) = own @ first[:size], _zeros(2, states, width)
        activate(lower, weights, context @ first[size:], biases[:, :width].copy(), lower_mean)
        upper, common = lower @ second[:width], lower_mean @ second[width:-1] + second[-1]
        activate(upper, weights, common, _zeros(count, width), upper_mean)
        table = (own @ each[:size] + upper @ each[seen:]).reshape(states, count, slots)
        table += (context @ each[size:seen])[:, None] + biases[:, width:]
        summary = np.hstack([context, upper_mean])
        outputs = np.hstack([table.reshape(states, -1), summary @ extra])

        def backward(error: Singles, slopes: list[Singles]) -> None:
            of_first, of_second, of_each, of_extra, of_biases = slopes
            placed, (above, below) = np.zeros_like(outputs), _zeros(2, states, width)
            placed[:, self._outputs.places] = error
            owned: Any = placed[:, : count * slots].reshape(states, count, slots)
            of_biases[:, width:], of_each[size:seen] = owned.sum(axis=0), context.T @ owned.sum(1)
            owned, rest = owned.reshape(len(own), slots), placed[:, count * slots :]
            of_each[:size], of_each[seen:] = own.T @ owned, upper.T @ owned
            of_extra[:], error = summary.T @ rest, np.dot(owned, each[seen:].T)
            pass_back(error, upper, weights, rest @ extra[-width:].T, above, _zeros(count, width))
            of_second[:width], of_second[width:-1] = lower.T @ error, lower_mean.T @ above
            of_second[-1], error = above.sum(axis=0), error @ second[:width].T
            by_entity = _zeros(count, width)
            pass_back(error, lower, weights, above @ second[width:-1].T, below, by_entity)
            of_first[:size], of_first[size:] = own.T @ error, context.T @ below
            of_biases[:, :width] = by_entity
            of_biases *= INPUTS.minor

        return outputs.take(self._outputs.places, axis=1), backward


def _zeros(*shape: int) -> Singles:
    return np.zeros(shape, np.float32)
