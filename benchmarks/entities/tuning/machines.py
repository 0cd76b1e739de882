"""Servicing machines. A flat vector, kind by kind, and a bit of the action for each machine."""

import gymnasium as gym
import numpy as np


class Machines(gym.Env):
    """Observe every machine's wear, then every machine's value, then today's price of a service.

    A machine fails with a chance of the square of its wear over two, at ten times its value.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.MultiBinary(count)
        self.observation_space = gym.spaces.Box(0, 5, (2 * count + 1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.wear = self.np_random.uniform(0, 0.4, self.count)
        self.value = self.np_random.uniform(1, 5, self.count)
        return self._next_day(), {}

    def step(self, action):
        self.wear = self.wear * (1 - np.asarray(action))
        luck, use = self.np_random.random((2, self.count))
        failed = luck < self.wear**2 / 2
        cost = self.price * np.sum(action) + 10 * self.value @ failed
        self.wear = np.minimum(self.wear * ~failed + 0.15 * use, 1)
        return self._next_day(), -float(cost), False, False, {}

    def _next_day(self):
        self.price = self.np_random.uniform(2, 5)
        return np.float32([*self.wear, *self.value, self.price])


def rule(observation, limit, power):
    """A control limit on the expected loss, against the price."""
    wear, value = observation[:-1].reshape(2, -1)
    return np.int8(value * wear**power > limit**power * observation[-1])


GRID = {"limit": (0.15, 0.2, 0.24, 0.28, 0.33), "power": (1.5, 2, 3)}
