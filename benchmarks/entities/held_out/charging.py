"""Charging cars. A table padded with zeros, and a MultiDiscrete level for each bay."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

SHORTFALL = 4.0


class Charging(gym.Env):
    """Observe the price, and for each bay the charge still wanted and the hours until the car goes.

    A bay gives 0 to 3 units an hour, with a loss that grows with the square of that.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = spaces.MultiDiscrete([4] * count)
        self.observation_space = spaces.Tuple((spaces.Box(0, 3, ()), spaces.Box(0, 14, (count, 2))))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cars, self.price = np.zeros((self.count, 2)), 1.0
        return self._next_hour(0.6), {}

    def step(self, action):
        wanted, hours = self.cars.T
        given = np.minimum(action, wanted)
        wanted -= given
        cost = self.price * given.sum() + 0.15 * given @ given + SHORTFALL * wanted @ (hours == 1)
        hours -= hours > 0
        wanted *= hours > 0
        return self._next_hour(0.3), -float(cost), False, False, {}

    def _next_hour(self, chance):
        comes, need, stay = self.np_random.random((3, self.count))
        new = (self.cars[:, 1] == 0) & (comes < chance)
        self.cars[new] = np.floor([3 + 10 * need, 4 + 8 * stay]).T[new]
        self.price = 0.5 * self.price + self.np_random.random()
        return np.array(self.price, np.float32), np.float32(self.cars)


def rule(observation, response, usual):
    """An even rate, more when the price is low, and never so little that the car would go short."""
    price, (wanted, hours) = observation[0], observation[1].T
    even = wanted / np.maximum(hours, 1) + response * (usual - price)
    return np.clip(np.maximum(even.round(), wanted - 3 * (hours - 1)), 0, 3).astype(int)


GRID = {"response": (0, 1, 2, 3, 4), "usual": (0.9, 1, 1.1)}
