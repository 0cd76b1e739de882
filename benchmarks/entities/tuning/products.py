"""Ordering many products. A table with a column for each, and a Box of orders."""

import gymnasium as gym
import numpy as np


class Products(gym.Env):
    """Observe each product's stock, order on its way, mean demand and cost of a lost sale.

    An order takes two periods. Holding a unit costs 1.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.Box(0, 50, (count,))
        self.observation_space = gym.spaces.Box(0, np.inf, (4, count))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.mean = self.np_random.uniform(2, 12, self.count)
        self.penalty = self.np_random.uniform(4, 20, self.count)
        self.stock, self.coming = 1.5 * self.mean, self.mean.copy()
        return self._observation(), {}

    def step(self, action):
        left = self.stock - self.mean * self.np_random.gamma(4, 1 / 4, self.count)
        cost = np.maximum(left, -self.penalty * left).sum()
        self.stock, self.coming = np.maximum(left, 0) + self.coming, np.array(action, float)
        return self._observation(), -float(cost), False, False, {}

    def _observation(self):
        return np.float32([self.stock, self.coming, self.mean, self.penalty])


def rule(observation, cover, slope):
    """Base-stock, with a level in periods of demand that rises with the cost of a lost sale."""
    stock, coming, mean, penalty = observation
    return np.clip(mean * (cover + slope * np.log(penalty / 10)) - stock - coming, 0, 50)


GRID = {"cover": (3.2, 3.4, 3.6, 3.8, 4), "slope": (0.4, 0.6, 0.8)}
