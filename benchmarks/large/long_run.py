"""Policy iteration for the long-run average reward (Howard, 1960), for problems that never end."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .exact import MEMORY, FiniteActions


class LongRunModel(FiniteActions):
    """The optimal average reward, and Q relative to the first state's value.

    A policy's mean regret by this Q is its loss of average reward. Every policy that the iteration
    meets, from always taking the first action on, must have a single recurrent class.
    """

    shape: tuple[int, ...]

    def state(self, env):
        """The state of an unwrapped environment, as an index into ``shape``."""
        raise NotImplementedError

    def outcomes(self, action, *state):
        """Yields (probability, reward, next state), for arrays that hold every state."""
        raise NotImplementedError

    @property
    def gain(self):
        return self._solution[0]

    def q_values(self, env, period):
        return self._solution[1][self.state(env)]

    @cached_property
    def _solution(self):
        gain, q = _policy_iteration(type(self), self.sources())
        return float(gain), np.asarray(q)


def _transitions(model, action):
    """The action's transition matrix and mean rewards."""
    states = np.indices(model.shape).reshape(len(model.shape), -1)
    rows = np.arange(states.shape[1])
    matrix, rewards = sparse.csr_array((len(rows),) * 2), np.zeros(len(rows))
    for chance, reward, after in model.outcomes(action, *states):
        columns = np.ravel_multi_index(after, model.shape)
        matrix += sparse.csr_array((chance * np.ones(len(rows)), (rows, columns)), matrix.shape)
        rewards += chance * reward
    return matrix, rewards


@MEMORY.cache
def _policy_iteration(kind, sources):
    """The gain and the relative Q. ``sources`` only keys the cache."""
    model = kind()
    matrices, rewards = zip(*(_transitions(model, each) for each in model.actions), strict=True)
    size = len(rewards[0])
    matrix, rewards = sparse.vstack(matrices, format="csr"), np.concatenate(rewards)
    states, policy = np.arange(size), np.zeros(size, int)
    while True:
        rows = policy * size + states
        # The first state's value is fixed at 0, which frees its column for the gain.
        system = (sparse.identity(size) - matrix[rows]).tocsc()
        values = spsolve(sparse.hstack([np.ones((size, 1)), system[:, 1:]], "csc"), rewards[rows])
        gain, values[0] = values[0], 0
        q = (rewards - gain + matrix @ values).reshape(-1, size).T
        better = q.max(axis=1) > q[states, policy] + 1e-6 * abs(gain)
        if not better.any():
            return gain, q.reshape(*model.shape, -1)
        policy[better] = q.argmax(axis=1)[better]
