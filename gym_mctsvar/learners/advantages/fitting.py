"""Approximate policy iteration on stored samples.

Advantages are fitted to the differences between a state's candidates alone, in which the noise
that they share cancels. Values are fitted to lambda-returns of the candidate that the advantages
prefer, so that luck does not pick it (van Hasselt, 2010; Harutyunyan and others, 2016).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.learners.advantages.architectures import Architecture
from gym_mctsvar.learners.advantages.gains import Gains
from gym_mctsvar.learners.advantages.heads import AdvantageHead
from gym_mctsvar.learners.advantages.samples import Samples
from gym_mctsvar.learners.advantages.traces import Traces
from gym_mctsvar.learners.settings import ADVANTAGES

_ROWS_AT_ONCE = 1024  # So that a block stays in the processor's cache.


def _in_blocks(function: Callable[[slice], Any], rows: int, work: int) -> Any:
    """``work`` is that of one row."""
    stride = 1 + _ROWS_AT_ONCE // work
    return np.concatenate([function(slice(i, i + stride)) for i in range(0, rows, stride)])


class Dataset:
    """The samples of one fit, as a network reads them.

    Attributes:
        gamma: The discount, which is stronger while states are few.
        untimed_ends: Whether episodes end, and mostly not by the clock. No gain is then set apart.
        gains: Where they end by the clock, and the network reads it. Else one serves every step.
        traces: None if returns are to look only one step ahead.
        x: The inputs of each state.
        reached: By batch, the inputs of its distinct successors.
        tried: By state and candidate, whether there is one.
        nearness: By state and candidate, from 1 down to 0: how near its successor is to the one
            that the walk went on from. Only so far does the rest of the walk speak for it.
        reward_spread: The mean distance of a reward from the median.
        weights: Of each state. Far from the usual ones, values are large and matter little.
    """

    def __init__(
        self,
        batches: Sequence[Samples],
        reader: Architecture,
        gamma: float,
        ends: bool,
        traced: bool = True,
    ) -> None:
        self.batches, self.traces = batches, Traces(batches) if traced else None
        self.gamma = min(gamma, 1 - min(ADVANTAGES.myopia / sum(map(len, batches)), 1 / 2))
        names = ("observations", "left", "choices", "rewards", "followed")
        joined = (np.concatenate([getattr(batch, name) for batch in batches]) for name in names)
        self.observations, self.left, choices, self.rewards, self.followed = joined
        self.goes_on = np.concatenate([batch.goes_on.mean(axis=2) for batch in batches])
        self.x, self.tried = reader.encode(self.observations, self.left), ~np.isnan(self.rewards)
        self.reached = [_encode_successors(batch, reader) for batch in batches]
        self.choices = np.where(self.tried[:, :, None], choices, choices[:, :1])
        early, timely = np.sum((1 - self.goes_on[:, 0]) * (self.left > 1)), np.sum(self.left == 1)
        self.untimed_ends = bool(early > timely if reader.length else ends)
        if traced:  # Only traces need these.
            own, self.nearness = self.rewards[:, 0], self._nearness(reader)
            self.reward_spread = np.abs(own - np.median(own)).mean() or 1.0
        numbers = self.x[:, reader.numbers]
        distance = np.sum(numbers**2, axis=1) / max(numbers.shape[1], 1)
        self.weights = (1 + (distance / 6) ** 2) ** np.float32(-1)
        timed = reader.timed and not self.untimed_ends
        self.gains = Gains(self.left, self.weights, self.gamma) if timed else None

    def _nearness(self, reader: Architecture) -> Matrix:
        def apart(batch: Samples, reached: Singles, rows: slice) -> Matrix:
            x = reached[batch.distinct.places[rows, :, 0]][:, :, reader.numbers]
            return np.sum((x - x[np.arange(len(x)), batch.followed[rows], None]) ** 2, axis=2)

        pairs = zip(self.batches, self.reached, strict=True)
        distances = [_in_blocks(partial(apart, x, y), len(x), reader.work) for x, y in pairs]
        return np.exp(-ADVANTAGES.fading * np.concatenate(distances))


def _encode_successors(batch: Samples, reader: Architecture) -> Singles:
    firsts, left, *_ = batch.distinct
    seen = batch.successors.reshape(batch.goes_on.size, -1)
    return _in_blocks(lambda x: reader.encode(seen[firsts[x]], left[x]), len(left), reader.work)


class Values:
    """A state's value: a network, plus a gain for each step to come.

    With the gains set apart, the network holds relative values, which stay small however long
    episodes are, and exist even where they never end.
    """

    def __init__(self, architecture: Architecture, rng: np.random.Generator) -> None:
        self.architecture, self.network = architecture, architecture.network(None, rng)
        self.level, self.scale = 0.0, 0.0

    def relative(self, observations: Matrix, left: Integers) -> Vector:
        return self.of(self.architecture.encode(observations, left))

    def of(self, x: Singles) -> Vector:
        """Of each row of inputs."""
        outputs = _in_blocks(lambda rows: self.network(x[rows]), len(x), self.architecture.work)
        return self.level + self.scale * outputs[:, 0].astype(float)

    def later(self, data: Dataset) -> Matrix:
        """By state and candidate: the mean relative value of its successors, discounted."""
        means = [
            np.einsum("scd,scd->sc", self.of(x)[batch.distinct.places], batch.goes_on)
            / batch.goes_on.shape[2]
            for batch, x in zip(data.batches, data.reached, strict=True)
        ]
        return data.gamma * np.concatenate(means)

    def backup(self, data: Dataset, best: Integers) -> tuple[Matrix, Vector, Vector]:
        """Q by state and candidate, less the gains; each state's lambda-return; and its value."""
        q, now, at = data.rewards + self.later(data), self.of(data.x), (np.arange(len(best)), best)
        if data.gains:
            q -= data.gains.of_steps(q[at] - now, data.goes_on[at], data.goes_on)
        elif not data.untimed_ends:
            q -= np.average(q[at] - now, weights=data.weights)
        if data.traces is None:
            return q, q[at], now
        # Each step at which the walk did otherwise adds a correction that rests on the values
        # themselves. Unless the trace fades with their size, errors would feed on each other.
        corrections = np.abs(q[at] - q[at[0], data.followed]) / data.reward_spread
        along, decay = data.nearness[at] * np.exp(-corrections), data.gamma * ADVANTAGES.trace
        rest = (best, data.goes_on[at], along, decay)
        followed = data.traces.follow([q[at] - now, np.ones(len(now))], *rest)
        errors = next(followed)
        # A long trace repeats an error in the gain at each step, so values would swing ever wider.
        # Hence the gain is fitted again, by least squares on the steps that each trace spans.
        if not data.untimed_ends:
            steps = next(followed)
            weighted = data.weights * steps
            errors = errors - steps * (weighted @ errors) / (weighted @ steps)
        return q, now + errors, now

    def fit(self, data: Dataset, targets: Vector, now: Vector, *training: Any) -> None:
        """``now`` is each state's value so far."""
        weights, misses = data.weights, np.abs(targets - now)
        sizes = weights * (misses + (np.average(misses, weights=weights) or 1.0))
        magnitude = np.abs(targets).mean() or 1.0
        targets = targets - data.gains.trend(targets) if data.gains else targets
        level = np.average(targets, weights=weights)
        scale = np.sqrt(np.average((targets - level) ** 2, weights=weights))
        scale = scale if scale > 1e-10 * magnitude else magnitude  # Else it is only rounding.
        # Outputs keep their meaning as the scale moves (van Hasselt and others, 2016).
        self.network.rescale(self.scale / scale, (self.level - level) / scale)
        # Where gains are set apart, they make up for any level.
        self.level, self.scale = level * data.untimed_ends, scale
        wanted, counted = np.array([(targets - level) / scale, weights], np.float32)[:, :, None]

        def slope(outputs: Singles, rows: Integers) -> Singles:
            return counted.take(rows, axis=0) * (outputs - wanted.take(rows, axis=0))

        self.network.train(data.x, slope, sizes, *training)


class Advantages:
    """A network with one head, in units of the usual gap between a state's candidates."""

    def __init__(
        self, architecture: Architecture, head: AdvantageHead, rng: np.random.Generator
    ) -> None:
        self.architecture, self.head = architecture, head
        self.network = architecture.network(head, rng)

    def of(self, data: Dataset) -> Singles:
        """By state and candidate."""
        choices = self.head.encode(data.choices)

        def some(rows: slice) -> Singles:
            return self.head.advantages(self.network(data.x[rows]), choices[rows])[0]

        estimates = _in_blocks(some, len(choices), self.architecture.work)
        return np.where(data.tried, estimates, -np.inf)

    def fit(self, data: Dataset, q: Matrix, estimates: Singles, *training: Any) -> None:
        """``estimates`` are its own so far."""
        choices = self.head.encode(data.choices)
        # What is clearly worse need not be fitted closely. The weights are free of the samples'
        # own luck, so that a rare loss counts in full.
        weights = (1 + (estimates.max(axis=1, keepdims=True) - estimates) / ADVANTAGES.focus) ** -3
        shares = weights / weights.sum(axis=1, keepdims=True)
        weights *= data.weights[:, None]
        q = np.nan_to_num(q)
        gaps = q - (shares * q).sum(axis=1, keepdims=True)
        # A candidate with no close rival says nothing of the unit. If it counted as a gap of 0, the
        # unit would shrink, so that fewer had one, and so on without end.
        rivalry = weights * (1 - shares)
        usual = np.sum(weights * np.abs(gaps)) / (rivalry.sum() or 1.0)
        targets = (gaps / (usual or 1.0)).astype(np.float32)

        def slope(outputs: Singles, rows: Integers) -> Singles:
            estimates, backward = self.head.advantages(outputs, choices.take(rows, axis=0))
            errors = estimates - targets.take(rows, axis=0)
            errors -= (errors * shares.take(rows, axis=0)).sum(axis=1, keepdims=True)
            return backward(errors * weights.take(rows, axis=0))

        errors = np.where(data.tried, estimates, 0) - targets
        misses = np.abs(errors - (errors * shares).sum(axis=1, keepdims=True))
        sizes = (rivalry * (misses + 1 / 3)).sum(axis=1)
        self.network.train(data.x, slope, sizes, *training)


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
    paces = np.linspace(1, 0, updates, endpoint=False)
    if earlier is not None and earlier is not values:
        known = _in_blocks(
            lambda rows: earlier.relative(data.observations[rows], data.left[rows]),
            count,
            earlier.architecture.work,
        )
        values.fit(data, known, known, paces.repeat(4), rng, stop)
        q = data.rewards + values.later(data)
        leader.fit(data, q, leader.of(data), paces.repeat(3), rng, stop)
    q, returns, now = values.backup(data, (estimates := leader.of(data)).argmax(axis=1))
    schedule = np.linspace(1, 0, sweeps * updates, endpoint=False)
    for sweep, falling in enumerate(schedule.reshape(sweeps, -1)):
        if stop():
            break
        values.fit(data, returns, now, falling, rng, stop)
        estimates = leader.of(data) if sweep else estimates
        q, returns, now = values.backup(data, estimates.argmax(axis=1))
        leader.fit(data, q, estimates, falling, rng, stop)
    for each in advantages[1:]:  # Its weights on the candidates depend on its own estimates.
        for falling in np.split(paces.repeat(sweeps), [sweeps * updates // 3]):
            each.fit(data, q, each.of(data), falling, rng, stop)
    return data.choices[np.arange(count), np.where(data.tried, q, -np.inf).argmax(axis=1)]
