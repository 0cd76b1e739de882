"""Backward induction, for models that restate an environment's ``step`` as expectations."""

import inspect
from functools import cached_property
from pathlib import Path

import joblib
import numpy as np
from scipy import special

MEMORY = joblib.Memory(Path(__file__).parents[2] / "results" / "optima", mmap_mode="r", verbose=0)


class FiniteActions:
    """Regrets, values and best actions, from the optimal Q of each of ``actions``."""

    actions: np.ndarray
    helpers = ()  # Other modules whose source the cached solution depends on.

    def q_values(self, env, period):
        raise NotImplementedError

    def regret(self, env, period, action):
        q = self.q_values(env, period)
        return float(q.max() - q[self._index[tuple(np.ravel(action).tolist())]])

    def value(self, env, period):
        return float(self.q_values(env, period).max())

    def best(self, env, period):
        return self.actions[self.q_values(env, period).argmax()].copy()

    @cached_property
    def _index(self):
        return {tuple(np.ravel(action).tolist()): i for i, action in enumerate(self.actions)}

    def sources(self):
        """The code behind the solution, to key its cache."""
        modules = (*map(inspect.getmodule, type(self).__mro__[:-1]), *self.helpers)
        return [inspect.getsource(module) for module in modules]


class Model(FiniteActions):
    """The optimal Q of a problem over ``horizon`` periods. Rewards are maximised.

    Each period keeps one table, of the values after the decision, from which any Q is a few
    look-ups. ``q`` broadcasts, with actions last, so it serves one state or all of them.
    """

    shape: tuple[int, ...]
    stationary = True
    reference = 0  # The flat index of a usual state: values are most precise near its own.

    def __init__(self, horizon):
        self.horizon = horizon

    def state(self, env):
        """The state of an unwrapped environment, as ``q`` takes it."""
        raise NotImplementedError

    def average(self, values):
        """The table for a period, given the next period's values."""
        return values

    def q(self, table, period, *state):
        raise NotImplementedError

    def backup(self, table, period):
        grid = (axis[..., None] for axis in np.indices(self.shape, sparse=True))
        return self.q(table, period, *grid).max(axis=-1)

    def q_values(self, env, period):
        tables, offsets = self._solution
        later = self.horizon - 1 - period
        q = self.q(tables[min(later, len(tables) - 1)], period, *self.state(env))
        return q.astype(float) + offsets[later]

    @cached_property
    def _solution(self):
        tables, offsets = _backward_induction(type(self), self.horizon, self.sources())
        return np.asarray(tables), np.asarray(offsets)


@MEMORY.cache
def _backward_induction(kind, horizon, sources):
    """Tables and their offsets, last period first. ``sources`` only keys the cache."""
    model = kind(horizon)
    values, tables, offsets = np.zeros(model.shape), [], [0.0]
    for period in reversed(range(horizon)):
        table = model.average(values)
        tables.append(table.astype(np.float32))
        earlier = model.backup(table, period)
        # Single precision is enough once the common part is set aside.
        gain = earlier.flat[model.reference]
        offsets.append(offsets[-1] + gain)
        earlier -= gain
        if model.stationary and np.ptp(earlier - values) < 1e-6:
            # Far from the end, one more period adds the same to every state.
            offsets.extend(offsets[-1] + gain * np.arange(1, period + 1))
            break
        values = earlier
    return np.array(tables), np.array(offsets)


def along(matrix, values, axis):
    """The expectation of ``values`` when one coordinate moves by a transition matrix."""
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def capped_growth(pmf, size):
    """The transition matrix of a count that grows by a draw from ``pmf``, up to ``size - 1``."""
    matrix = np.zeros((size, size))
    for count in range(size):
        np.add.at(matrix[count], np.minimum(count + np.arange(len(pmf)), size - 1), pmf)
    return matrix


def autoregression(size, persistence, noise):
    """The transition matrix of an index that is drawn back to the middle of ``range(size)``.

    The next index is a normal draw of deviation ``noise``, rounded and clipped (Tauchen, 1986).
    """
    middle = (size - 1) / 2
    means = middle + persistence * (np.arange(size) - middle)
    below = special.ndtr((np.arange(size - 1) + 0.5 - means[:, None]) / noise)
    return np.diff(below, prepend=0, append=1)
