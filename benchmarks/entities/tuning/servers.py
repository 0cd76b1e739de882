"""Routing to unequal servers. A flat vector, server by server, between two other numbers."""

import gymnasium as gym
import numpy as np


class Servers(gym.Env):
    """Observe the load, each server's queue and speed, and the time since the last job.

    Send the new job to a server. The cost is its expected time there.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.Discrete(count)
        self.observation_space = gym.spaces.Box(0, np.inf, (2 * count + 2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.speeds = self.np_random.uniform(0.2, 2, self.count)
        self.queues = self.np_random.poisson(self.speeds)
        self.load = self.np_random.uniform(0.8, 0.95)
        return self._observation(0), {}

    def step(self, action):
        self.queues[action] += 1
        cost = self.queues[action] / self.speeds[action]
        gap = self.np_random.exponential(1 / (self.load * self.speeds.sum()))
        # The times at which each server would finish its first few jobs.
        finishes = self.np_random.exponential(size=(4, self.count)).cumsum(axis=0) / self.speeds
        self.queues = np.maximum(self.queues - (finishes < gap).sum(axis=0), 0)
        return self._observation(gap), -float(cost), False, False, {}

    def _observation(self, gap):
        return np.float32([self.load, *np.transpose([self.queues, self.speeds]).ravel(), gap])


def rule(observation, own, power):
    """The shortest expected delay, with a weight on the job's own time and a power on speeds."""
    queues, speeds = observation[1:-1].reshape(-1, 2).T
    return int(((queues + own) / speeds**power).argmin())


GRID = {"own": (0.1, 0.3, 0.6, 1), "power": (0.5, 0.75, 1)}
