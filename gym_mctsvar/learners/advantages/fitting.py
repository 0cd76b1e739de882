"""Approximate policy iteration on stored samples.

Advantages are fitted to the differences between a state's candidates alone, in which the noise
that they share cancels. Values are fitted to lambda-returns of the candidate that the advantages
prefer, so that luck does not pick it (van Hasselt, 2010; Harutyunyan and others, 2016).
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numba import float64, int64

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.common.jit import direct, entry
from gym_mctsvar.learners.advantages.heads import AdvantageHead
from gym_mctsvar.learners.advantages.perceptron import Perceptron
from gym_mctsvar.learners.advantages.samples import Samples
from gym_mctsvar.learners.settings import ADVANTAGES
from gym_mctsvar.policies.network import Inputs
from gym_mctsvar.policies.program import CLOCK_INPUTS

_ROWS_AT_ONCE = 1024  # So that a block stays in the processor's cache.


@entry
def _add_traces(errors: Vector, onward: Integers, weights: Vector) -> None:
    """To each state's error, add that of the next on its walk; the last first."""
    for i in range(len(errors) - 1, -1, -1):
        if onward[i]:
            errors[i] += weights[i] * errors[i + onward[i]]


@cache
def load_traces() -> Any:
    return direct(_add_traces, float64[::1], int64[::1], float64[::1])


def relevance(inputs: Inputs) -> Singles:
    """A factor on each input and the constant. A small one needs more evidence to count."""
    factors = np.ones(inputs.size + 1, np.float32)
    factors[-CLOCK_INPUTS + 1 : -1] = ADVANTAGES.clock_relevance
    return factors


def _encoded(inputs: Inputs, observations: Matrix, left: Integers) -> Singles:
    x = np.column_stack([inputs.of(observations, left), np.ones(len(left), np.float32)])
    x *= relevance(inputs)
    return x


def _perceptron(inputs: Inputs, outputs: int, smooth: bool, rng: np.random.Generator) -> Perceptron:
    return Perceptron(inputs.size + 1, len(inputs.columns) + 1, outputs, smooth, rng)


def _in_blocks(function: Callable[[slice], Any], rows: int, stride: int = _ROWS_AT_ONCE) -> Any:
    return np.concatenate([function(slice(i, i + stride)) for i in range(0, rows, stride)])


class Dataset:
    """The samples of one fit, as a network reads them.

    Attributes:
        gamma: The discount, which is stronger while states are few.
        untimed_ends: Whether episodes end, and mostly not by the clock. No gain is then set apart.
        x: The inputs of each state.
        tried: By state and candidate, whether there is one.
        nearness: By state and candidate, from 1 down to 0: how near its successor is to the one
            that the walk went on from. Only so far does the rest of the walk speak for it.
        reward_spread: The mean distance of a reward from the median.
        weights: Of each state. Far from the usual ones, values are large and matter little.
    """

    def __init__(
        self, batches: Sequence[Samples], inputs: Inputs, gamma: float, ends: bool
    ) -> None:
        self.batches, self.inputs = batches, inputs
        self.gamma = min(gamma, 1 - min(ADVANTAGES.myopia / sum(map(len, batches)), 1 / 2))
        names = ("observations", "left", "choices", "rewards", "onward", "followed")
        joined = (np.concatenate([getattr(batch, name) for batch in batches]) for name in names)
        self.observations, self.left, choices, self.rewards, self.onward, self.followed = joined
        self.goes_on = np.concatenate([batch.goes_on.mean(axis=2) for batch in batches])
        self.x, self.tried = _encoded(inputs, self.observations, self.left), ~np.isnan(self.rewards)
        self.choices = np.where(self.tried[:, :, None], choices, choices[:, :1])
        early, timely = np.sum((1 - self.goes_on[:, 0]) * (self.left > 1)), np.sum(self.left == 1)
        self.untimed_ends = bool(early > timely if inputs.length else ends)
        reached = np.concatenate([batch.successors[:, :, 0] for batch in batches])
        count, width = reached.shape[:2]
        reached = inputs.of(reached.reshape(count * width, -1), self.left.repeat(width))
        reached = reached[:, : len(inputs.columns)].reshape(count, width, -1)
        apart = np.sum((reached - reached[np.arange(count), self.followed, None]) ** 2, axis=2)
        self.nearness = np.exp(-ADVANTAGES.fading * apart)
        own = self.rewards[:, 0]
        self.reward_spread = np.abs(own - np.median(own)).mean() or 1.0
        numbers = self.x[:, : len(inputs.columns)]
        distance = np.sum(numbers**2, axis=1) / max(numbers.shape[1], 1)
        self.weights = (1 + (distance / 6) ** 2) ** np.float32(-1)


class Values:
    """A state's value: a network, plus a gain for each step to come.

    With the gains set apart, the network holds relative values, which stay small however long
    episodes are, and exist even where they never end (Puterman, 1994, chapter 8).
    """

    def __init__(self, inputs: Inputs, rng: np.random.Generator) -> None:
        self.inputs, self.network = inputs, _perceptron(inputs, 1, True, rng)
        self.level, self.scale = 0.0, 0.0

    def relative(self, observations: Matrix, left: Integers) -> Vector:
        outputs = self.network(_encoded(self.inputs, observations, left))
        return self.level + self.scale * outputs[:, 0].astype(float)

    def of(self, data: Dataset) -> Vector:
        return _in_blocks(
            lambda rows: self.relative(data.observations[rows], data.left[rows]), len(data.left)
        )

    def later(self, data: Dataset) -> Matrix:
        """By state and candidate: the mean relative value of its successors, discounted."""

        def mean(batch: Samples, rows: slice) -> Matrix:
            seen, goes_on = batch.successors[rows], batch.goes_on[rows]
            left = (batch.left[rows] - 1).repeat(goes_on[0].size)
            values = self.relative(seen.reshape(len(left), -1), left).reshape(goes_on.shape)
            return data.gamma * (values * goes_on).mean(axis=2)

        strides = ((batch, 1 + _ROWS_AT_ONCE // batch.goes_on[0].size) for batch in data.batches)
        return np.concatenate([_in_blocks(partial(mean, x), len(x), rows) for x, rows in strides])

    def backup(self, data: Dataset, best: Integers) -> tuple[Matrix, Vector]:
        """Q by state and candidate, less the gains; and each state's lambda-return."""
        q, now, at = data.rewards + self.later(data), self.of(data), (np.arange(len(best)), best)
        q -= _gains(data, q[at] - now, data.goes_on[at])
        errors = q[at] - now
        # Each step at which the walk did otherwise adds a correction that rests on the values
        # themselves. Unless the trace fades with their size, errors would feed on each other.
        corrections = np.abs(q[at] - q[at[0], data.followed]) / data.reward_spread
        traces = data.nearness[at] * np.exp(-corrections) * data.goes_on[at]
        traces *= data.gamma * ADVANTAGES.trace
        load_traces()(errors, data.onward, traces)
        return q, now + errors

    def fit(self, data: Dataset, targets: Vector, *training: Any) -> None:
        weights = data.weights
        level = np.average(targets := targets.astype(float), weights=weights)
        scale = np.sqrt(np.average((targets - level) ** 2, weights=weights)) or 1.0
        # Outputs keep their meaning as the scale moves (van Hasselt and others, 2016).
        output = self.network.layers[-1]
        output *= self.scale / scale
        output[data.x.shape[1] - 1] += (self.level - level) / scale
        # Where gains are set apart, they make up for any level.
        self.level, self.scale = level * data.untimed_ends, scale
        wanted, counted = ((targets - level) / scale).astype(np.float32)[:, None], weights[:, None]
        self.network.train(data.x, lambda y, rows: counted[rows] * (y - wanted[rows]), *training)


def _gains(data: Dataset, errors: Vector, goes_on: Vector) -> Matrix:
    """By state and candidate: the gains that are set apart now, less those set apart next.

    They leave no error on average, in each stretch of the episode. Left to the network, such an
    error would travel back from the end a few steps a sweep, and swamp all else on its way.
    """
    if data.untimed_ends or not data.inputs.length:
        return np.full(
            data.goes_on.shape, np.average(errors, weights=data.weights) * (not data.untimed_ends)
        )
    # Stretches double in length, from the last step back.
    stretch, steps = np.log2(data.left).astype(int), data.left[:, None] - 1
    firsts = 2 ** np.arange(stretch.max() + 1)
    counts, own = np.clip(steps + 1 - firsts, 0, firsts), stretch[:, None] == np.arange(len(firsts))
    if (gamma := data.gamma) < 1:
        counts = gamma ** np.maximum(steps + 2 - 2 * firsts, 1) * (1 - gamma**counts) / (1 - gamma)
    tests = own.T * data.weights
    sums = tests @ (own + (1 - goes_on[:, None]) * counts)
    gains = np.linalg.solve(sums + np.diag(sums.diagonal() == 0), tests @ errors)
    return gains[stretch, None] + (1 - data.goes_on) * (counts @ gains)[:, None]


class Advantages:
    """A network with one head, in units of the usual gap between a state's candidates."""

    def __init__(self, inputs: Inputs, head: AdvantageHead, rng: np.random.Generator) -> None:
        self.head, self.network = head, _perceptron(inputs, head.outputs, False, rng)

    def of(self, data: Dataset, choices: Any) -> Singles:
        estimates = _in_blocks(
            lambda rows: self.head.advantages(self.network(data.x[rows]), choices[rows])[0],
            len(choices),
        )
        return np.where(data.tried, estimates, -np.inf)

    def fit(self, data: Dataset, q: Matrix, *training: Any) -> Integers:
        """Gives each state's preferred candidate."""
        choices = self.head.encode(data.choices)
        estimates = self.of(data, choices)
        # What is clearly worse need not be fitted closely. The weights are free of the samples'
        # own luck, so that a rare loss counts in full.
        weights = (1 + (estimates.max(axis=1, keepdims=True) - estimates) / ADVANTAGES.focus) ** -3
        shares = weights / weights.sum(axis=1, keepdims=True)
        weights *= data.weights[:, None]
        q = np.nan_to_num(q)
        gaps = q - (shares * q).sum(axis=1, keepdims=True)
        usual = np.average(np.abs(gaps), weights=weights)
        targets = (gaps / (2 * usual or 1.0)).astype(np.float32)

        def slope(outputs: Singles, rows: Integers) -> Singles:
            estimates, backward = self.head.advantages(outputs, choices.take(rows, axis=0))
            errors = estimates - targets.take(rows, axis=0)
            errors -= (errors * shares.take(rows, axis=0)).sum(axis=1, keepdims=True)
            return backward(errors * weights.take(rows, axis=0))

        self.network.train(data.x, slope, *training)
        return self.of(data, choices).argmax(axis=1)


def iterate(
    data: Dataset,
    values: Values,
    advantages: list[Advantages],
    sweeps: int,
    rng: np.random.Generator,
    stop: Callable[[], bool],
    earlier: Values | None,
) -> Matrix:
    """Sweeps, led by the first advantages; it gives the choice that did best in each state."""
    count, leader = len(data.left), advantages[0]
    updates = int(
        np.clip(ADVANTAGES.epochs * count / ADVANTAGES.batch, 24, ADVANTAGES.most_updates)
    )
    rates = np.linspace(ADVANTAGES.rate, 0, updates, endpoint=False)
    if earlier is not None and earlier is not values:
        values.fit(data, earlier.of(data), rates.repeat(4), rng, stop)
        leader.fit(data, data.rewards + values.later(data), rates.repeat(3), rng, stop)
    best = leader.of(data, leader.head.encode(data.choices)).argmax(axis=1)
    q, returns = values.backup(data, best)
    for falling in np.linspace(ADVANTAGES.rate, 0, sweeps * updates, endpoint=False).reshape(
        sweeps, -1
    ):
        if stop():
            break
        values.fit(data, returns, falling, rng, stop)
        q, returns = values.backup(data, best)
        best = leader.fit(data, q, falling, rng, stop)
    for each in advantages[1:]:  # Its weights on the candidates depend on its own estimates.
        for falling in np.split(rates.repeat(sweeps), [sweeps * updates // 3]):
            each.fit(data, q, falling, rng, stop)
    return data.choices[np.arange(count), np.where(data.tried, q, -np.inf).argmax(axis=1)]
