"""Refilling shelves. A flat vector with a lone number in its middle, and an action for waiting."""

import gymnasium as gym
import numpy as np

TRIP = 2.0


class Shelves(gym.Env):
    """Observe each shelf's stock and rate of sales, how busy the shop is, and each one's margin.

    Fill one shelf to 10, at the cost of a trip, or wait. A sale that is missed costs its margin.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.Discrete(count + 1)
        self.observation_space = gym.spaces.Box(0, 10, (3 * count + 1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = self.np_random.integers(0, 11, self.count)
        self.rates = self.np_random.uniform(0.05, 0.9, self.count)
        self.margins, self.busy = self.np_random.uniform(1, 6, self.count), 1.0
        return self._observation(), {}

    def step(self, action):
        if trip := action < self.count:
            self.stock[action] = 10
        left = self.stock - (self.np_random.random(self.count) < self.rates * self.busy)
        cost, self.stock = TRIP * trip + self.margins @ (left < 0), np.maximum(left, 0)
        self.busy = 0.8 * self.busy + 0.4 * self.np_random.random()
        return self._observation(), -float(cost), False, False, {}

    def _observation(self):
        return np.float32([*np.ravel([self.stock, self.rates], "F"), self.busy, *self.margins])


def rule(observation, notice, least):
    """The shelf with most at stake, discounted by the time until it is empty; or wait."""
    count = len(observation) // 3
    (stock, rates), margins = observation[: 2 * count].reshape(-1, 2).T, observation[-count:]
    stakes = margins * rates * np.exp(-stock / rates / notice)
    return int(stakes.argmax()) if stakes.max() > least else count


GRID = {"notice": (1, 2, 3, 5), "least": (0.05, 0.2, 0.4, 0.8)}
