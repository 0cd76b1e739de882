"""Small multilayer perceptrons in NumPy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import boolean, float32

from gym_mctsvar.common.arrays import Integers, Singles, Vector
from gym_mctsvar.common.jit import arithmetic, direct
from gym_mctsvar.learners.advantages.optimiser import Optimiser
from gym_mctsvar.learners.settings import ADVANTAGES

Slope = Callable[[Singles, Integers], Singles]
"""Gives the loss's gradient in the outputs, from the outputs for these rows."""
Backward = Callable[[Singles, list[Singles]], None]
"""Writes the loss's gradient in each layer, from that in the outputs."""


@arithmetic
def _activate(sums: Singles, biases: Singles, slopes: Singles, smooth: bool) -> None:
    """In place. A smooth unit's gate is algebraic, since exponentials took most of a fit's time."""
    one, half = np.float32(1), np.float32(0.5)
    for i in range(len(sums)):
        row, slope = sums[i], slopes[i % len(slopes)]
        if smooth:
            for j in range(len(row)):
                x = row[j] + biases[j]
                inverse = one / np.sqrt(half + x * x)
                gate = half + half * x * inverse
                row[j], slope[j] = x * gate, gate + half * half * x * inverse * inverse * inverse
        else:
            for j in range(len(row)):
                x = row[j] + biases[j]
                row[j], slope[j] = max(x, np.float32(0)), np.float32(x > 0)


@cache
def load_activation() -> Any:
    return direct(_activate, float32[:, ::1], float32[::1], float32[:, ::1], boolean)


class Trainable(ABC):
    """A network whose weights are a few matrices.

    Args:
        batch: States in an update.
    """

    def __init__(self, shapes: list[tuple[int, int]], for_values: bool, batch: int) -> None:
        self.layers, self.batch = [np.zeros(shape, np.float32) for shape in shapes], batch
        self._optimisers = [Optimiser(shape, for_values) for shape in shapes]

    def __call__(self, inputs: Singles) -> Singles:
        return self._forward(inputs, self.layers)[0]

    def train(
        self,
        inputs: Singles,
        slope: Slope,
        sizes: Vector,
        paces: Vector,
        rng: np.random.Generator,
        stop: Callable[[], bool],
    ) -> None:
        """One update on a random batch for each of the ``paces``, which are shares of the rate.

        Rows are drawn by the ``sizes`` of their gradients, and weighted back (Katharopoulos and
        Fleuret, 2018). A rare large loss is then many small steps, and not one jolt.
        """
        if not (mean := sizes.mean()) > 0:
            return
        layers, batch = self.layers, min(self.batch, len(inputs))
        slopes = list(map(np.empty_like, layers))
        ends, draws = np.cumsum(sizes, dtype=float), len(paces) * batch
        drawn = ends.searchsorted((np.arange(draws) + rng.random()) * (ends[-1] / draws))
        batches = rng.permutation(drawn.clip(max=len(ends) - 1)).reshape(-1, batch)
        factors = (mean / batch / np.maximum(sizes, 1e-12 * mean)).astype(np.float32)[:, None]
        for optimiser in self._optimisers:
            optimiser.find_axes()
        for pace, rows in zip(paces.tolist(), batches, strict=True):
            if stop():
                return
            outputs, backward = self._forward(inputs.take(rows, axis=0), layers)
            backward(slope(outputs, rows) * factors.take(rows, axis=0), slopes)
            for optimiser, layer, own in zip(self._optimisers, layers, slopes, strict=True):
                optimiser.update(layer, own, pace)

    @abstractmethod
    def rescale(self, factor: float, shift: float) -> None:
        """Of a network with one output: multiply that, and then add to it."""

    @abstractmethod
    def _forward(self, x: Singles, layers: list[Singles]) -> tuple[Singles, Backward]:
        """The outputs for each row."""


class Perceptron(Trainable):
    """Two hidden layers and a linear path to the outputs, as ``Network.layers`` has them.

    Its inputs end in a constant 1.

    Args:
        busy: About how many of them are not small at any time.
        for_values: Its units are then like SiLU (Elfwing, Uchibe and Doya, 2018), not rectified.
    """

    def __init__(
        self, inputs: int, busy: float, outputs: int, for_values: bool, rng: np.random.Generator
    ) -> None:
        width, self._smooth = ADVANTAGES.width, for_values
        shapes = [(inputs, width), (width + 1, width), (inputs + width, outputs)]
        super().__init__(shapes, for_values, ADVANTAGES.batch)
        first, second, _ = self.layers
        self._no_biases = np.zeros(width, np.float32)
        first[:] = rng.normal(size=first.shape) / math.sqrt(busy)
        second[:] = rng.normal(size=second.shape) * math.sqrt(1 / width)

    def rescale(self, factor: float, shift: float) -> None:
        first, _, output = self.layers
        output *= factor
        output[len(first) - 1] += shift

    def _forward(self, x: Singles, layers: list[Singles]) -> tuple[Singles, Backward]:
        (first, second, output), size, activate = layers, x.shape[1], load_activation()
        # More rows than a batch are not for training, so their slopes may overwrite each other.
        lower_slope, upper_slope = np.empty((2, min(len(x), self.batch), len(second) - 1), x.dtype)
        activate(lower := x @ first, self._no_biases, lower_slope, self._smooth)
        activate(upper := lower @ second[:-1], second[-1], upper_slope, self._smooth)

        def backward(error: Singles, slopes: list[Singles]) -> None:
            of_first, of_second, of_output = slopes
            np.dot(x.T, error, out=of_output[:size])
            np.dot(upper.T, error, out=of_output[size:])
            error = np.dot(error, output[size:].T)
            error *= upper_slope
            np.dot(lower.T, error, out=of_second[:-1])
            error.sum(axis=0, out=of_second[-1])
            error = error @ second[:-1].T
            error *= lower_slope
            np.dot(x.T, error, out=of_first)

        return x @ output[:size] + upper @ output[size:], backward
