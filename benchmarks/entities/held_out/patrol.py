"""Visiting sites whose backlogs grow. Parallel arrays, and a matrix of travel times."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ..problem import best_allowed


class Patrol(gym.Env):
    """A visit clears a site's backlog. The cost is the sum of the backlogs, after each visit."""

    def __init__(self, count):
        self.count, each = count, spaces.Box(0, np.inf, (count,))
        self.action_space = spaces.Discrete(count)
        times = spaces.Box(0, np.inf, (count, count))
        self.observation_space = spaces.Dict(backlog=each, growth=each, here=each, times=times)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        east, north, growth, age = self.np_random.random((4, self.count))
        places = east + 1j * north
        self.times = np.float32(abs(places[:, None] - places))
        self.growth, self.at = 0.2 + 2 * growth**2, 0
        self.backlog = self.growth * age * 4
        return self._observation(), {}

    def action_masks(self):
        return np.arange(self.count) != self.at

    def step(self, action):
        hours = 0.1 + self.times[self.at, action]
        self.backlog = self.backlog + self.growth * hours * 2 * self.np_random.random(self.count)
        self.at, self.backlog[action] = int(action), 0.0
        return self._observation(), -float(self.backlog.sum()), False, False, {}

    def _observation(self):
        arrays = {"backlog": self.backlog, "growth": self.growth, "here": ~self.action_masks()}
        return {name: np.float32(each) for name, each in arrays.items()} | {"times": self.times}


def rule(observation, distance, slowness):
    """The most backlog for the time that it takes to get there."""
    hours = 0.1 + observation["times"][observation["here"].argmax()]
    urgency = observation["backlog"] / hours**distance / observation["growth"] ** slowness
    return best_allowed(urgency, observation["here"] == 0)


GRID = {"distance": (0.3, 0.6, 1, 1.5), "slowness": (0, 0.25, 0.5)}
