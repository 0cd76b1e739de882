"""The fixed features in which a value function is linear."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Singles
from gym_mctsvar.policies.work import Work
from gym_mctsvar.scenarios.network import Inputs
from gym_mctsvar.scenarios.program import BASE, CLOCK_INPUTS, LEVELS

_ROWS_AT_ONCE = 512  # So that a block of features stays in the processor's cache.
_MOST_PRODUCTS = 100  # All pairs of a dozen inputs; they grow as the square.
_MOST_BY_LABEL = 400  # Products of a label and a flag, which about double a fit's features.
_CLOCK_CHANCES = (0.8, 0.8, 0.4, 0.2, 0.2)  # Of a unit reading each; a season matters throughout.
_TIMED_SHARE = 0.5  # Of the units, which may read the clock at all.
_FEWEST_READ = 1.5  # Inputs that the sparsest units read, on average.
_DENSEST = 1.5  # A unit's chance of reading an input is drawn up to this, so a third read all.
_LEAST_DEVIATION = 1e-3  # A unit that varies less reads nothing that moves.


@dataclass(frozen=True)
class Features:
    """A constant, the inputs, products of pairs of them, and rectified random projections.

    Attributes:
        inputs: How observations are read.
        pairs: The two inputs of each product, counting the constant as input 0.
        weights: From the constant and the inputs to the rectified units.
        groups: For each feature, a number that it shares with those of its kind. Kind 0 is the
            constant and the clock.
    """

    inputs: Inputs
    pairs: NDArray[np.int64]
    weights: Singles
    groups: NDArray[np.int64]

    @classmethod
    def at_random(
        cls, inputs: Inputs, sample: Singles, count: int, rng: np.random.Generator
    ) -> "Features":
        """Units that each read a few inputs, and bend at one of the sampled states."""
        numbers, size = len(inputs.columns), inputs.size
        timed = np.arange(size) >= size - CLOCK_INPUTS
        chance = np.zeros(size)
        chance[:numbers], chance[timed] = 1.0, _CLOCK_CHANCES
        chance[sample.std(axis=0) < 1e-6] = 0.0
        density = rng.uniform(min(1.0, _FEWEST_READ / max(numbers, 1)), _DENSEST, count)
        weights = rng.normal(size=(size, count))
        weights *= rng.random(weights.shape) < chance[:, None] * np.minimum(density, 1.0)
        weights[timed] *= rng.random(count) < _TIMED_SHARE
        deviation = (sample @ weights).std(axis=0)
        moving = deviation > _LEAST_DEVIATION
        weights = weights[:, moving] / deviation[moving]
        anchors = sample[rng.integers(len(sample), size=weights.shape[1])]
        biases = -np.einsum("ij,ji->i", anchors, weights)
        # Of a unit's two sides, the one that is off for most states.
        side = np.where(((sample @ weights + biases) > 0).mean(axis=0) > 0.5, -1.0, 1.0)
        read = np.flatnonzero(chance)
        pairs = read[np.array(np.triu_indices(len(read)))]
        pairs = pairs[:, np.argsort(pairs[0] != pairs[1], kind="stable")[:_MOST_PRODUCTS]]
        pairs = np.hstack([pairs, _by_label(inputs, sample)])
        # 1 quantities, 2 labels, 3 and 4 products, 5 and 6 units, 7 products with a label.
        # Of two numbers, the second is for those that read the clock.
        kinds = (
            [0],
            np.where(timed, 0, np.where(np.arange(size) < numbers, 1, 2)),
            np.where((pairs[0] >= numbers) & ~timed[pairs[0]], 7, 3 + timed[pairs].any(axis=0)),
            5 + (weights[timed] != 0).any(axis=0),
        )
        units = (np.vstack([biases, weights]) * side).astype(np.float32)
        return cls(inputs, pairs + 1, units, np.concatenate(kinds))

    @property
    def size(self) -> int:
        return len(self.groups)

    def means(self, observations: Any, left: Any, counted: Any, out: Singles) -> Work[None]:
        """For each row, the features' mean over its draws, with zeros for those not counted."""
        rows, draws, numbers = observations.shape
        first_pair, first_unit = len(self.weights), len(self.weights) + self.pairs.shape[1]
        read = np.flatnonzero(self.weights.any(axis=1))
        stride = max(_ROWS_AT_ONCE // draws, 1)
        for first in range(0, rows, stride):
            block = slice(first, first + stride)
            shares = counted[block].T.astype(np.float32) / draws
            seen = observations[block].swapaxes(0, 1).reshape(shares.size, numbers)
            inputs = np.ones((shares.size, first_pair), np.float32)
            inputs[:, 1:] = self.inputs.of(seen, np.tile(left[block], draws))
            products = inputs[:, self.pairs[0]]
            inputs *= shares.reshape(-1, 1)
            products *= inputs[:, self.pairs[1]]
            units = inputs[:, read] @ self.weights[read]
            np.maximum(units, np.float32(0), out=units)
            for begin, part in ((0, inputs), (first_pair, products), (first_unit, units)):
                sums = part.reshape(*shares.shape, part.shape[1]).sum(axis=0)
                out[block, begin : begin + part.shape[1]] = sums
            yield


def _by_label(inputs: Inputs, sample: Singles) -> NDArray[np.int64]:
    """Pairs that give each value of the richest packed label its own slope on every flag."""
    levels = inputs.columns[:, LEVELS].astype(int)
    flags = np.flatnonzero(inputs.columns[:, BASE] == 2)
    levels_that_fit = levels * (levels * len(flags) <= _MOST_BY_LABEL)
    if not levels_that_fit.any():
        return np.zeros((2, 0), np.int64)
    label = levels_that_fit.argmax()
    indicators = len(levels) + levels[:label].sum() + np.arange(levels[label])
    return np.array(np.meshgrid(indicators, flags)).reshape(2, -1)
