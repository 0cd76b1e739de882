"""Packing with a few open bins. A flat vector, in which a number of no entity comes first."""

import gymnasium as gym
import numpy as np

from ..problem import best_allowed


class Bins(gym.Env):
    """Observe the item's size and each bin's free room. Choose the item's bin.

    If it does not fit there, that bin is sent off, its room is wasted, and a new one is opened.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.Discrete(count)
        self.observation_space = gym.spaces.Box(0, 1, (1 + count,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.room = self.np_random.uniform(0, 0.6, self.count)
        return self._next_item(), {}

    def step(self, action):
        waste = 0.0
        if self.item > self.room[action]:
            waste, self.room[action] = self.room[action], 1.0
        self.room[action] -= self.item
        return self._next_item(), -float(waste), False, False, {}

    def _next_item(self):
        self.item = self.np_random.uniform(0.1, 0.7)
        return np.float32([self.item, *self.room])


def rule(observation, full):
    """Best fit (Csirik and Johnson, 2001); but send off a full bin rather than fit loosely."""
    item, room = observation[0], observation[1:]
    fits = room >= item
    tightest = best_allowed(-room, fits)
    loose = not fits.any() or room.min() < full * (room[tightest] - item)
    return int(room.argmin()) if loose else tightest


GRID = {"full": (0, 0.25, 0.5, 1, 2)}
