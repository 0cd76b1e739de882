"""Inventory with a fixed order cost and backorders, from Veinott and Wagner (1965).

In the long run, (s, S) = (6, 40) is optimal, and costs 35.02 a period.
"""

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model

FIXED, HOLDING, BACKORDER = 64, 1, 9
DEMAND, MAX_ORDER = 10, 80


class Stock(gym.Env):
    """Observe the stock less the backorders. An order arrives before the period's demand."""

    def __init__(self, horizon):
        self.horizon = horizon
        self.action_space = gym.spaces.Discrete(MAX_ORDER + 1)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.level, self.period = 0, 0
        return np.float32([self.level]), {}

    def step(self, action):
        order = int(action)
        self.level += order - int(self.np_random.poisson(DEMAND))
        self.period += 1
        cost = FIXED * (order > 0) + max(HOLDING * self.level, -BACKORDER * self.level)
        return np.float32([self.level]), -float(cost), False, self.period == self.horizon, {}


def rule(observation, reorder=6, level=40):
    """(s, S)."""
    stock = int(observation[0])
    return min(level - stock, MAX_ORDER) if stock <= reorder else 0


class Exact(Model):
    """The grid holds every level that a policy can reach, so that a runaway is scored exactly."""

    actions = np.arange(MAX_ORDER + 1)
    demands = stats.poisson.pmf(np.arange(50), DEMAND)

    def __init__(self, horizon):
        super().__init__(horizon)
        self.reference = 2 * DEMAND * horizon + 100
        self.levels = np.arange(-self.reference, MAX_ORDER * horizon + 1)
        self.shape = self.levels.shape

    def state(self, env):
        return (env.level + self.reference,)

    def average(self, values):
        values = values - np.maximum(HOLDING * self.levels, -BACKORDER * self.levels)
        padded = np.pad(values, (len(self.demands) - 1, MAX_ORDER), "edge")
        return np.convolve(padded, self.demands, "valid")

    def q(self, table, period, level):
        return table[level + self.actions] - FIXED * (self.actions > 0)
