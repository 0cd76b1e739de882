"""One machine and weighted tardiness. A table, with a row for each waiting job."""

import gymnasium as gym
import numpy as np


class Jobs(gym.Env):
    """A row has a job's hours of work, its cost for an hour late, and the hours until it is due.

    The job that is chosen is done, and a new one takes its row.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.Discrete(count)
        self.observation_space = gym.spaces.Box(0, 100, (count, 3))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.jobs = self._new_jobs(self.count)
        return np.float32(self.jobs), {}

    def step(self, action):
        hours, (_, weights, slack) = self.jobs[action, 0], self.jobs.T
        cost = weights @ np.maximum(hours - slack, 0)
        self.jobs[:, 2] = np.maximum(slack - hours, 0)
        self.jobs[action] = self._new_jobs(1)
        return np.float32(self.jobs), -float(cost), False, False, {}

    def _new_jobs(self, count):
        return (1, 1, 0) + (9, 9, 60) * self.np_random.random((count, 3))


def rule(observation, look_ahead):
    """Apparent tardiness cost (Vepsalainen and Morton, 1987)."""
    hours, weights, slack = observation.T
    urgency = np.exp(-np.maximum(slack - hours, 0) / (look_ahead * hours.mean()))
    return int((weights / hours * urgency).argmax())


GRID = {"look_ahead": (0.5, 1, 2, 3, 5, 8, 16)}
