"""Perishable stock after De Moor and others (2022): life 3, lead time 2, oldest issued first."""

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model

PURCHASE, SHORTAGE, HOLDING, WASTE = 3, 5, 1, 7


class Perishable(gym.Env):
    """Observe the stock, oldest first, then the order in transit. The day is not shown."""

    def __init__(self, days):
        self.days = days
        self.action_space = gym.spaces.Discrete(11)
        self.observation_space = gym.spaces.MultiDiscrete([11] * 4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock, self.in_transit, self.day = [0, 2, 4], 4, 0
        return np.array([*self.stock, self.in_transit]), {}

    def step(self, action):
        demand = round(self.np_random.gamma(4.0, 1.0))
        for i, units in enumerate(self.stock):
            issued = min(units, demand)
            self.stock[i] -= issued
            demand -= issued
        expired = self.stock.pop(0)
        order = int(action)
        cost = PURCHASE * order + SHORTAGE * demand + HOLDING * sum(self.stock) + WASTE * expired
        self.stock.append(self.in_transit)
        self.in_transit = order
        self.day += 1
        observation = np.array([*self.stock, self.in_transit])
        return observation, -float(cost), self.day == self.days, False, {}


def rule(observation, level=10):
    """Base-stock."""
    return min(max(level - int(observation.sum()), 0), 10)


class Exact(Model):
    shape = (11,) * 4
    actions = np.arange(11)
    # A demand of 30 empties any shelf, and more has a chance below one in a billion.
    demands = np.arange(31)
    chances = np.diff(stats.gamma.cdf(demands[:-1] + 0.5, 4), prepend=0, append=1)

    def state(self, env):
        return *env.stock, env.in_transit

    def q(self, table, period, old, middle, fresh, in_transit):
        demand = self.demands
        middle_left = np.minimum(np.maximum(old + middle - demand, 0), middle)
        fresh_left = np.minimum(np.maximum(old + middle + fresh - demand, 0), fresh)
        cost = (
            SHORTAGE * np.maximum(demand - old - middle - fresh, 0)
            + HOLDING * (middle_left + fresh_left)
            + WASTE * np.maximum(old - demand, 0)
        )
        later = table[middle_left, fresh_left, in_transit]
        return self.chances @ (later - cost[..., None]) - PURCHASE * self.actions
