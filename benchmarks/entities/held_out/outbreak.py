"""Treating an infection that spreads on a network. A Graph."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Outbreak(gym.Env):
    """A node shows whether it is ill, and what that costs a step. Cure one node a step.

    Each ill neighbour infects a node, and each ill node gets well by itself, with a small chance.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = spaces.Discrete(count)
        self.observation_space = spaces.Graph(spaces.Box(0, 3, (2,)), None)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        new = np.arange(1, self.count).repeat(2)
        old = (new * self.np_random.random(len(new)) ** 1.5).astype(int)
        pairs = self.np_random.permutation(self.count)[np.unique([new, old], axis=1).T]
        self.links = np.vstack([pairs, pairs[:, ::-1]])
        self.harm = self.np_random.uniform(0.5, 3, self.count)
        self.ill = self.np_random.random(self.count) < 0.4
        return self._observation(), {}

    def step(self, action):
        self.ill[action] = False
        exposure = np.bincount(self.links[:, 0], self.ill[self.links[:, 1]], self.count)
        luck = self.np_random.random(self.count)
        self.ill = np.where(self.ill, luck > 0.05, luck < 1 - 0.98 * 0.92**exposure)
        return self._observation(), -float(self.harm @ self.ill), False, False, {}

    def _observation(self):
        return spaces.GraphInstance(np.float32([self.ill, self.harm]).T, None, self.links)


def rule(observation, healthy, sick):
    """The largest reduction in infectious edges (Scaman and others, 2016), with the node's harm."""
    (ill, harm), (here, there) = observation.nodes.T, observation.edge_links.T
    edges = np.bincount(here, np.where(ill[there], -sick, healthy), len(ill))
    return int(np.where(ill, harm + edges, -np.inf).argmax())


GRID = {"healthy": (0, 0.3, 0.6, 1.2), "sick": (0, 0.3, 0.6, 1.2)}
