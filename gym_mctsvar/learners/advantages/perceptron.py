"""A small multilayer perceptron in NumPy, trained by AdamW (Loshchilov and Hutter, 2019)."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import float32

from gym_mctsvar.common.arrays import Integers, Singles
from gym_mctsvar.common.jit import arithmetic, direct
from gym_mctsvar.learners.settings import ADVANTAGES

Slope = Callable[[Singles, Integers], Singles]
"""Gives the loss's gradient in the outputs, from the outputs for these rows."""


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


class Perceptron:
    """Two hidden layers, and a linear path from the inputs to the outputs.

    Its inputs end in a constant 1.

    Args:
        busy: About how many of them are not small at any time.
        smooth: Whether units are SiLU (Elfwing, Uchibe and Doya, 2018), and not rectified.
    """

    def __init__(
        self, inputs: int, busy: int, outputs: int, smooth: bool, rng: np.random.Generator
    ) -> None:
        width = ADVANTAGES.width
        self._shapes = [(inputs, width), (width + 1, width), (inputs + width, outputs)]
        self._smooth, self._updates = smooth, 0
        self._weights = np.zeros(sum(map(math.prod, self._shapes)), np.float32)
        self._moments = np.zeros((2, len(self._weights)), np.float32)
        first, second, _ = self.layers
        first[:] = rng.normal(size=first.shape) / math.sqrt(busy)
        second[:] = rng.normal(size=second.shape) * math.sqrt(1 / width)

    @property
    def layers(self) -> list[Singles]:
        """As ``Network.layers`` has them. They are views of the weights."""
        return self._split(self._weights)

    def __call__(self, inputs: Singles) -> Singles:
        return self._forward(inputs, self.layers)[0]

    def train(
        self,
        inputs: Singles,
        slope: Slope,
        rates: Any,
        rng: np.random.Generator,
        stop: Callable[[], bool],
    ) -> None:
        """One update on a random batch for each of the rates."""
        layers, gradient, adam = self.layers, np.empty_like(self._weights), load_adam()
        (_, second, output), (of_first, of_second, of_output) = layers, self._split(gradient)
        size, batch = inputs.shape[1], min(ADVANTAGES.batch, len(inputs))
        for rate, rows in zip(
            rates, rng.integers(len(inputs), size=(len(rates), batch)), strict=True
        ):
            if stop():
                return
            x = inputs.take(rows, axis=0)
            outputs, lower, lower_slope, upper, upper_slope = self._forward(x, layers, slopes=True)
            error = slope(outputs, rows) / np.float32(batch)
            np.dot(x.T, error, out=of_output[:size])
            np.dot(upper.T, error, out=of_output[size:])
            error = np.dot(error, output[size:].T)
            error *= upper_slope
            np.dot(lower.T, error, out=of_second[:-1])
            error.sum(axis=0, out=of_second[-1])
            error = error @ second[:-1].T
            error *= lower_slope
            np.dot(x.T, error, out=of_first)
            self._updates += 1
            step = rate * math.sqrt(1 - 0.99**self._updates) / (1 - 0.9**self._updates)
            adam(
                self._weights,
                gradient,
                self._moments,
                step,
                1 - rate * ADVANTAGES.decay[self._smooth],
            )

    def _forward(self, x: Singles, layers: list[Singles], slopes: bool = False) -> tuple[Any, ...]:
        first, second, output = layers
        lower, lower_slope = self._activate(x @ first, slopes)
        sums = lower @ second[:-1]
        sums += second[-1]
        upper, upper_slope = self._activate(sums, slopes)
        outputs = x @ output[: x.shape[1]] + upper @ output[x.shape[1] :]
        return outputs, lower, lower_slope, upper, upper_slope

    def _activate(self, sums: Singles, slopes: bool) -> tuple[Singles, Any]:
        if not self._smooth:
            return np.maximum(sums, np.float32(0)), sums > 0 if slopes else None
        gate = np.tanh(sums)
        gate += np.float32(1)
        gate *= np.float32(0.5)
        sums *= gate
        return sums, gate + 2 * sums * (1 - gate) if slopes else None

    def _split(self, flat: Singles) -> list[Singles]:
        ends = np.cumsum(list(map(math.prod, self._shapes)))
        return [
            flat[end - a * b : end].reshape(a, b)
            for end, (a, b) in zip(ends, self._shapes, strict=True)
        ]
