"""Online bin packing of Weibull items (Romera-Paredes and others, 2024)."""

import gymnasium as gym
import numpy as np

CAPACITY = 100


class Packing(gym.Env):
    """Choose a bin by its free room, from 1 to 100; the last is a new one.

    A row has the bins with that room, the room that the item would leave, and the bins that have
    that room already. The cost is the growth of the free room in all bins, which adds up to what is
    wasted.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(CAPACITY)
        self.observation_space = gym.spaces.Box(0, np.inf, (CAPACITY, 3))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.bins = np.zeros(1 + CAPACITY, int)
        return self._next_item(), {}

    def action_masks(self):
        rooms = np.arange(1, 1 + CAPACITY)
        return (rooms >= self.item) & ((self.bins[1:] > 0) | (rooms == CAPACITY))

    def step(self, action):
        room, item = int(action) + 1, self.item
        self.bins[room] -= room < CAPACITY
        self.bins[room - item] += room > item
        return self._next_item(), float(item - CAPACITY * (room == CAPACITY)), False, False, {}

    def _next_item(self):
        self.item = min(max(int(45 * self.np_random.weibull(3)), 1), CAPACITY)
        left = np.maximum(np.arange(1, 1 + CAPACITY) - self.item, 0)
        return np.float32([self.bins[1:], left, self.bins[left]]).T


def best_fit(observation, mask):
    return int(mask.argmax())
