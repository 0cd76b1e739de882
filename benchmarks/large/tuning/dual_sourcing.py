"""Dual sourcing with backorders: a cheap supplier four weeks away, and a dear one a week away."""

from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model

MAX_REGULAR, MAX_EXPRESS = 7, 6
MAX_BACKLOG, MAX_STOCK = 20, 40
SUCCESSES, CHANCE = 6, 0.6  # Negative binomial demand, of mean 4 and variance 6.7.
PREMIUM, HOLDING, BACKORDER, CANCELLATION = 5, 1, 19, 40


class DualSourcing(gym.Env):
    """Order from both. Observe the net stock and the three regular orders on their way.

    Only the express premium counts as a cost of buying. Backorders beyond a limit are cancelled,
    and stock beyond the warehouse's room is sent back.
    """

    def __init__(self):
        self.action_space = gym.spaces.MultiDiscrete([MAX_REGULAR + 1, MAX_EXPRESS + 1])
        self.observation_space = gym.spaces.Box(
            np.array([-MAX_BACKLOG, 0, 0, 0]),
            np.array([MAX_STOCK] + [MAX_REGULAR] * 3),
            dtype=np.int64,
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock, self.pipeline = 10, [3, 3, 3]
        return np.array([self.stock, *self.pipeline]), {}

    def step(self, action):
        regular, express = int(action[0]), int(action[1])
        left = self.stock - int(self.np_random.negative_binomial(SUCCESSES, CHANCE))
        cancelled = max(-MAX_BACKLOG - left, 0)
        left += cancelled
        cost = PREMIUM * express + max(HOLDING * left, -BACKORDER * left) + CANCELLATION * cancelled
        self.pipeline.append(regular)
        self.stock = min(left + self.pipeline.pop(0) + express, MAX_STOCK)
        return np.array([self.stock, *self.pipeline]), -float(cost), False, False, {}


def rule(observation, express_level=11, regular_level=28):
    """The dual index: order up to one level on what is here next week, and to another on all."""
    stock, *pipeline = observation.tolist()
    express = min(max(express_level - stock - pipeline[0], 0), MAX_EXPRESS)
    regular = min(max(regular_level - stock - sum(pipeline) - express, 0), MAX_REGULAR)
    return np.array([regular, express])


class Exact(Model):
    """The table is by what arrives next week, as well as by the stock before this week's demand."""

    shape = (MAX_BACKLOG + MAX_STOCK + 1,) + (MAX_REGULAR + 1,) * 3
    actions = np.array(list(product(range(MAX_REGULAR + 1), range(MAX_EXPRESS + 1))))

    def __init__(self, horizon):
        super().__init__(horizon)
        levels, demands = np.arange(self.shape[0]), np.arange(80)
        pmf = stats.nbinom.pmf(demands, SUCCESSES, CHANCE)
        cancelled = np.maximum(demands - levels[:, None], 0)
        kept = levels[:, None] - demands + cancelled
        left = kept - MAX_BACKLOG
        costs = np.maximum(HOLDING * left, -BACKORDER * left) + CANCELLATION * cancelled
        self.costs = costs @ pmf
        self.falling = np.array([np.bincount(row, pmf, len(levels)) for row in kept])
        arriving = np.arange(MAX_REGULAR + MAX_EXPRESS + 1)
        self.restocked = np.minimum(levels[:, None] + arriving, levels[-1])

    def state(self, env):
        return env.stock + MAX_BACKLOG, *env.pipeline

    def average(self, values):
        return np.tensordot(self.falling, values[self.restocked], 1)

    def q(self, table, period, level, first, second, third):
        regular, express = self.actions.T
        cost = PREMIUM * express + self.costs[level]
        return table[level, first + express, second, third, regular] - cost
