"""AdamW (Loshchilov and Hutter, 2019), which for values runs along each layer's principal axes.

That is one-sided SOAP (Vyas and others, 2024). Plain Adam is slow along the axes on which inputs
vary little, and those hold the fine differences between values that choices rest on. Advantages
keep that slowness, since it smooths their noise.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import float32

from gym_mctsvar.common.arrays import Singles
from gym_mctsvar.common.jit import arithmetic, direct
from gym_mctsvar.learners.settings import ADVANTAGES

_MOST_INPUTS = 256  # Of a layer. Finding the axes of more would take longer than the updates.


@arithmetic
def _adam(slopes: Singles, moments: Singles, rate: float) -> None:
    """Replace each slope by its weight's move."""
    for i in range(len(slopes)):
        slope = slopes[i]
        first = moments[0, i] = np.float32(0.9) * moments[0, i] + np.float32(0.1) * slope
        second = np.float32(0.99) * moments[1, i] + np.float32(0.01) * slope * slope
        moments[1, i] = second + np.float32(1e-16)  # Or it would sink into slow denormal numbers.
        moments[0, i] += np.float32(1e-20)
        slopes[i] = -rate * first / (np.sqrt(second) + np.float32(1e-6))


@cache
def load_adam() -> Any:
    return direct(_adam, float32[::1], float32[:, ::1], float32)


class Optimiser:
    """For one layer's weights, which have a row for each input."""

    def __init__(self, shape: tuple[int, int], for_values: bool) -> None:
        self._rate, self._decay = ADVANTAGES.rate[for_values], ADVANTAGES.decay[for_values]
        self._moments, self._updates = np.zeros((2, *shape), np.float32), 0
        inputs = shape[0] if for_values and shape[0] <= _MOST_INPUTS else 0
        self._products, self._axes = np.zeros((inputs, inputs)), np.eye(inputs, dtype=np.float32)

    def find_axes(self) -> None:
        """From the latest slopes."""
        if self._products.any() and np.isfinite(self._products).all():
            axes = np.linalg.eigh(self._products)[1].astype(np.float32)
            change, self._axes = axes.T @ self._axes, axes
            self._moments[:] = change @ self._moments[0], change**2 @ self._moments[1]
            self._products /= 2

    def update(self, weights: Singles, slopes: Singles, pace: float) -> None:
        """Move the weights in place, at a share of the full rate. It may overwrite the slopes."""
        count, rate = self._updates + 1, pace * self._rate
        if turned := len(self._axes):
            if count % 4 == 0:  # A sample of them is enough.
                self._products += slopes @ slopes.T
            slopes = np.dot(self._axes.T, slopes)
        unbiased, self._updates = rate * math.sqrt(1 - 0.99**count) / (1 - 0.9**count), count
        load_adam()(slopes.ravel(), self._moments.reshape(2, -1), unbiased)
        weights *= 1 - rate * self._decay
        weights += np.dot(self._axes, slopes) if turned else slopes
