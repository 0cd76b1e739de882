"""Small multilayer perceptrons in NumPy, trained by AdamW (Loshchilov and Hutter, 2019)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import boolean, float32

from gym_mctsvar.common.arrays import Integers, Singles, Vector
from gym_mctsvar.common.jit import arithmetic, direct
from gym_mctsvar.learners.settings import ADVANTAGES

Slope = Callable[[Singles, Integers], Singles]
"""Gives the loss's gradient in the outputs, from the outputs for these rows."""
Backward = Callable[[Singles, list[Singles]], None]
"""Writes the loss's gradient in each layer, from that in the outputs."""


@arithmetic
def _adam(weights: Singles, slopes: Singles, moments: Singles, rate: float, shrink: float) -> None:
    for i in range(len(weights)):
        slope = slopes[i]
        first = moments[0, i] = np.float32(0.9) * moments[0, i] + np.float32(0.1) * slope
        second = np.float32(0.99) * moments[1, i] + np.float32(0.01) * slope * slope
        moments[1, i] = second + np.float32(1e-16)  # Or it would sink into slow denormal numbers.
        moments[0, i] += np.float32(1e-20)
        weights[i] = shrink * weights[i] - rate * first / (np.sqrt(second) + np.float32(1e-6))


@cache
def load_adam() -> Any:
    return direct(_adam, float32[::1], float32[::1], float32[:, ::1], float32, float32)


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
    """A network whose weights are one vector.

    Args:
        decay: Of the weights, in units of the rate.
        batch: States in an update.
    """

    def __init__(self, shapes: list[tuple[int, int]], decay: float, batch: int) -> None:
        self._shapes, self._decay, self.batch, self._updates = shapes, decay, batch, 0
        self._weights = np.zeros(sum(map(math.prod, shapes)), np.float32)
        self._moments = np.zeros((2, len(self._weights)), np.float32)

    @property
    def layers(self) -> list[Singles]:
        """They are views of the weights."""
        return self._split(self._weights)

    def __call__(self, inputs: Singles) -> Singles:
        return self._forward(inputs, self.layers)[0]

    def train(
        self,
        inputs: Singles,
        slope: Slope,
        sizes: Vector,
        rates: Any,
        rng: np.random.Generator,
        stop: Callable[[], bool],
    ) -> None:
        """One update on a random batch for each of the rates.

        Rows are drawn by the ``sizes`` of their gradients, and weighted back (Katharopoulos and
        Fleuret, 2018). A rare large loss is then many small steps, and not one jolt.
        """
        if not (mean := sizes.mean()) > 0:
            return
        layers, gradient, adam = self.layers, np.empty_like(self._weights), load_adam()
        slopes, batch = self._split(gradient), min(self.batch, len(inputs))
        ends, draws = np.cumsum(sizes, dtype=float), len(rates) * batch
        drawn = ends.searchsorted((np.arange(draws) + rng.random()) * (ends[-1] / draws))
        batches = rng.permutation(drawn.clip(max=len(ends) - 1)).reshape(-1, batch)
        factors = (mean / batch / np.maximum(sizes, 1e-12 * mean)).astype(np.float32)[:, None]
        for rate, rows in zip(rates, batches, strict=True):
            if stop():
                return
            outputs, backward = self._forward(inputs.take(rows, axis=0), layers)
            backward(slope(outputs, rows) * factors.take(rows, axis=0), slopes)
            self._updates += 1
            step = rate * math.sqrt(1 - 0.99**self._updates) / (1 - 0.9**self._updates)
            adam(self._weights, gradient, self._moments, step, 1 - rate * self._decay)

    @abstractmethod
    def rescale(self, factor: float, shift: float) -> None:
        """Of a network with one output: multiply that, and then add to it."""

    @abstractmethod
    def _forward(self, x: Singles, layers: list[Singles]) -> tuple[Singles, Backward]:
        """The outputs for each row."""

    def _split(self, flat: Singles) -> list[Singles]:
        ends = np.cumsum(list(map(math.prod, self._shapes)))
        return [
            flat[end - a * b : end].reshape(a, b)
            for end, (a, b) in zip(ends, self._shapes, strict=True)
        ]


class Perceptron(Trainable):
    """Two hidden layers and a linear path to the outputs, as ``Network.layers`` has them.

    Its inputs end in a constant 1.

    Args:
        busy: About how many of them are not small at any time.
        smooth: Whether units are like SiLU (Elfwing, Uchibe and Doya, 2018), and not rectified.
    """

    def __init__(
        self, inputs: int, busy: float, outputs: int, smooth: bool, rng: np.random.Generator
    ) -> None:
        width, self._smooth = ADVANTAGES.width, smooth
        shapes = [(inputs, width), (width + 1, width), (inputs + width, outputs)]
        super().__init__(shapes, ADVANTAGES.decay[smooth], ADVANTAGES.batch)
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
