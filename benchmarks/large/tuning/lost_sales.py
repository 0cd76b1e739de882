"""Zipkin's lost-sales system: lead time 4, penalty 9, Poisson demand of mean 5."""

import gymnasium as gym
import numpy as np

from .. import zipkin
from ..exact import Model

PENALTY = 9
MAX_POSITION = 50  # Far above any position that the optimum orders up to.


class LostSales(gym.Env):
    """Observe the stock, then the outstanding orders, the next to arrive first."""

    def __init__(self):
        self.action_space = gym.spaces.Discrete(21)
        self.observation_space = gym.spaces.MultiDiscrete([MAX_POSITION + 1, 21, 21, 21])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock, self.pipeline = 10, [5, 5, 5]
        return np.array([self.stock, *self.pipeline]), {}

    def step(self, action):
        self.pipeline.append(min(int(action), MAX_POSITION - self.stock - sum(self.pipeline)))
        demand = int(self.np_random.poisson(5))
        left, lost = max(self.stock - demand, 0), max(demand - self.stock, 0)
        self.stock = left + self.pipeline.pop(0)
        cost = left + PENALTY * lost
        return np.array([self.stock, *self.pipeline]), -float(cost), False, False, {}


def rule(observation, level=28):
    """Base-stock."""
    return min(max(level - int(observation.sum()), 0), 20)


class Exact(Model):
    shape = (MAX_POSITION + 1, 21**3)
    actions = np.arange(21)
    helpers = (zipkin,)
    period_model = zipkin.period_model("poisson", PENALTY, MAX_POSITION)

    def state(self, env):
        first, second, third = env.pipeline
        return env.stock, (first * 21 + second) * 21 + third

    def average(self, values):
        return -values

    def backup(self, table, period):
        return -zipkin.least_costs(table, *self.period_model)

    def q(self, table, period, stock, pipeline):
        costs = np.full(21, np.nan)
        zipkin.order_costs(table, *self.period_model, stock, pipeline, costs)
        return -costs
