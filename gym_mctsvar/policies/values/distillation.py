"""A network that loses as little as it can, given the regret of some actions in some states."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Singles, Vector
from gym_mctsvar.policies.work import Work
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Inputs, Network
from gym_mctsvar.scenarios.program import CLOCK_INPUTS, Head

# The losses.
_LARGE_REGRET = 4.0  # In usual gaps to the runner-up.
_LARGEST_ERROR = 3.0  # Huber's threshold, in the same unit.
_HOPELESS_REGRET = 1e3  # Larger ones say no more, and would overflow.
_UNTRIED_WEIGHT = 0.02  # Just enough that an option does not win for never having been tried.
_NEARNESS_POWER = 3  # A bowl fits only near its bottom, so worse candidates count for much less.
_LEAST_BEND, _FURTHEST_TARGET = 0.25, 1.5  # They keep the bottom near the candidates tried.

# The size of a fit: a factor on the root of the states, the fewest, and the most.
_UNITS = (1.5, 8, 96)  # Every simulated step pays for them.
_ITERATIONS = (25, 200, 6000)  # The fit's time is in proportion.

# Adam.
_BATCH = 256  # Large enough for the arithmetic to outweigh NumPy's overhead.
_RATE_OF_SCORES, _RATE_OF_QUANTITIES = 0.04, 0.01  # Scores span several units, quantities two.
_MEAN_RATE, _SQUARE_RATE = 0.1, 0.01  # One less the betas; the second is short, as the fit is.
_WARM_UP = 20  # Iterations over which the rate rises, while the moments are rough.
_FLUSH_EVERY = 32  # Iterations. What decays would become subnormal, and slow every sum tenfold.
_LABEL_START = 0.3  # Labels and the clock start with smaller weights, since they are many.
_DECAY = 0.1  # Over the number of states.
_LABEL_DECAY = 10  # Inputs that are seldom on would otherwise learn the few states where they are.
_QUANTITY_DECAY = 0.01  # Its targets are small and smooth, and the usual decay would flatten them.


@dataclass(frozen=True)
class TrainingSet:
    """Arrays by state.

    Attributes:
        inputs: The network's, and a constant.
        choices: The candidates.
        regrets: What each would lose, in usual gaps to the runner-up; infinite where there is none.
    """

    inputs: Singles
    choices: Vector
    regrets: Vector


class _Scores:
    """How far the scores are from minus the regrets, but for a constant in each state.

    That learns from every candidate, where a label of the best would from the boundaries alone.
    Large regrets count for little, since only their being large matters.
    """

    def __init__(self, layout: Layout, examples: TrainingSet, joint: bool) -> None:
        rows, columns = np.nonzero(np.isfinite(examples.regrets))
        options = examples.choices[rows, columns].astype(int)
        sizes = [int(layout.count)] if joint else layout.sizes
        self.width, self._starts = sum(sizes), np.cumsum([0, *sizes[:-1]])
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        flags = (
            np.ravel_multi_index(options.T, layout.sizes)[:, None]
            if joint
            else options + self._starts
        )
        regrets = np.full((len(examples.regrets), self.width), np.inf, np.float32)
        np.minimum.at(
            regrets,
            (rows[:, None], flags),
            np.minimum(examples.regrets[rows, columns, None], _HOPELESS_REGRET),
        )
        self._weights = 1.0 / (1.0 + regrets / _LARGE_REGRET) ** 2
        self._regrets = np.nan_to_num(regrets, posinf=0.0)
        # A score is held down where the regret is large, or where the option was not tried.
        untried, large = np.isinf(regrets), regrets > 2 * _LARGE_REGRET
        self._firmness = np.where(untried, _UNTRIED_WEIGHT, large).astype(np.float32)
        self._ceilings = np.where(untried, -1.0, -_LARGE_REGRET).astype(np.float32)

    def gradient(self, outputs: Singles, rows: Any) -> Singles:
        """``outputs`` has a row for each output and a column for each state."""
        weights, errors = self._weights[rows].T, outputs + self._regrets[rows].T
        errors -= self._summed(weights * errors) / self._summed(weights)
        slopes = weights * np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR)
        excess = errors - self._regrets[rows].T - self._ceilings[rows].T
        return slopes + self._firmness[rows].T * np.clip(excess, 0.0, _LARGEST_ERROR)

    def _summed(self, values: Singles) -> Singles:
        """Over each component's options."""
        if len(self._starts) == 1:
            return values.sum(axis=0)
        return np.add.reduceat(values, self._starts, axis=0)[self._owners]


class _Parabolas:
    """How badly a bowl about the network's choice fits the regrets of the better candidates."""

    def __init__(self, layout: Layout, examples: TrainingSet) -> None:
        tried = np.isfinite(examples.regrets)
        self.width = len(layout.sizes)
        points = np.nan_to_num((examples.choices - layout.centre) / layout.spread)
        regrets = np.where(tried, examples.regrets, 0.0)
        third = np.sort(np.where(tried, regrets, np.inf), axis=1)[
            :, min(2, tried.shape[1] - 1), None
        ]
        weights = (
            tried
            / (1.0 + regrets / (np.where(np.isfinite(third), third, 0.0) + 1.0)) ** _NEARNESS_POWER
        )
        weights /= weights.sum(axis=1, keepdims=True)
        middle = np.einsum("sk,skc->sc", weights, points)
        offsets = points - middle[:, None]
        # Each component's own slope and bend, by weighted least squares within each state.
        terms = np.concatenate([offsets, offsets**2], axis=2)
        terms -= np.einsum("sk,skc->sc", weights, terms)[:, None]
        gram = np.einsum("sk,ski,skj->sij", weights, terms, terms)
        moments = np.einsum("sk,ski,sk->si", weights, terms, regrets)
        slopes, bends = slice(self.width), slice(self.width, None)
        inverse = np.linalg.inv(gram[:, slopes, slopes] + 1e-9 * np.eye(self.width))
        leak = inverse @ gram[:, slopes, bends]
        left = (gram[:, bends, bends] - gram[:, bends, slopes] @ leak).sum(axis=0)
        right = (moments[:, bends] - np.einsum("sij,si->sj", leak, moments[:, slopes])).sum(axis=0)
        bend = np.linalg.lstsq(left, right, rcond=None)[0]
        slope = np.einsum("sij,sj->si", inverse, moments[:, slopes]) - leak @ bend
        reach = 2.0 * np.sqrt(np.einsum("sii->si", gram[:, slopes, slopes])) + 1e-9
        bend = np.maximum(bend, _LEAST_BEND * np.median(np.abs(slope) / reach, axis=0) + 1e-9)
        furthest = _FURTHEST_TARGET * reach
        self._targets = (middle + np.clip(-slope / (2 * bend), -furthest, furthest)).astype(
            np.float32
        )
        # A target at an end of what is feasible is met by any output beyond it.
        best = np.take_along_axis(
            examples.choices, examples.regrets.argmin(axis=1)[:, None, None], 1
        )[:, 0]
        self._floor = np.where(best <= layout.low, 0, -np.inf).astype(np.float32)
        self._ceiling = np.where(best >= layout.high, 0, np.inf).astype(np.float32)
        self._stakes = (bend / bend.mean()).astype(np.float32)[:, None]

    def gradient(self, outputs: Singles, rows: Any) -> Singles:
        errors = outputs - self._targets[rows].T
        return self._stakes * np.minimum(
            np.maximum(errors, self._floor[rows].T), self._ceiling[rows].T
        )


def distil(
    layout: Layout,
    inputs: Inputs,
    examples: TrainingSet,
    head: Head,
    rng: np.random.Generator,
) -> Work[Network]:
    """Fit a new network by Adam."""
    count, n_in = examples.inputs.shape
    ordered = head == Head.ORDERED
    loss = (
        _Parabolas(layout, examples) if ordered else _Scores(layout, examples, head == Head.JOINT)
    )
    units, iterations = (
        int(np.clip(factor * math.sqrt(count), fewest, most))
        for factor, fewest, most in (_UNITS, _ITERATIONS)
    )
    weights = np.zeros(n_in * units + (n_in + units) * loss.width, np.float32)
    gradient, mean, square = np.zeros((3, len(weights)), np.float32)

    def layers(flat: Singles) -> tuple[Singles, Singles]:
        return flat[: n_in * units].reshape(units, n_in), flat[n_in * units :].reshape(
            loss.width, -1
        )

    (hidden, output), (by_hidden, by_output) = layers(weights), layers(gradient)
    numbers = len(inputs.columns)
    hidden[:] = rng.normal(size=hidden.shape) / math.sqrt(numbers + 2)
    hidden[:, numbers:-1] *= _LABEL_START
    decay = np.full(len(weights), 1.0 / count, np.float32)
    for layer in layers(decay):
        layer[:, numbers : n_in - 1 - CLOCK_INPUTS] *= _LABEL_DECAY
        layer[:, n_in - 1] = 0.0
    if ordered:
        decay *= _QUANTITY_DECAY
    peak_rate = _RATE_OF_QUANTITIES if ordered else _RATE_OF_SCORES
    batch = min(_BATCH, count)
    values = np.empty((n_in + units, batch), np.float32)
    for done in range(iterations):
        yield
        progress, rows = done / iterations, rng.integers(count, size=batch)
        seen = examples.inputs[rows]
        values[:n_in] = seen.T
        np.maximum(hidden @ seen.T, np.float32(0), out=values[n_in:])
        errors = loss.gradient(output @ values, rows) / np.float32(batch)
        np.matmul(errors, values.T, out=by_output)
        np.matmul((output[:, n_in:].T @ errors) * (values[n_in:] > 0), seen, out=by_hidden)
        gradient += decay * weights * np.float32(_DECAY)
        mean += _MEAN_RATE * (gradient - mean)
        square += _SQUARE_RATE * (gradient * gradient - square)
        rate = peak_rate * (1 - progress) * min(1.0, (done + 1) / _WARM_UP)
        if done % _FLUSH_EVERY == 0:
            for array, least in ((weights, 1e-8), (mean, 1e-14), (square, 1e-30)):
                array[np.abs(array) < least] = 0.0
        unbiased = math.sqrt(1 - (1 - _SQUARE_RATE) ** (done + 1))
        weights -= rate * unbiased * mean / (np.sqrt(square) + 1e-12)
    return Network(layout, inputs, head, hidden.T.astype(float), output.T.astype(float))
