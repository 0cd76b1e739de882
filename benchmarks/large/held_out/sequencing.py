"""Weighted flow time on one machine, with family set-ups and rework (Monma and Potts, 1989)."""

import gymnasium as gym
import numpy as np

from ..exact import Model

HOURS = (3.0, 1.0, 4.5, 2.0, 6.0, 1.5, 2.5, 5.0, 0.8, 3.5, 2.2, 4.0)
WEIGHTS = (2, 1, 6, 5, 3, 4, 1, 8, 2, 2, 6, 3)
FAMILIES = (0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2)
REWORK = (0.1, 0.0, 0.3, 0.2, 0.1, 0.4, 0.0, 0.1, 0.2, 0.3, 0.35, 0.05)
SET_UPS = ((0, 2, 5), (4, 0, 1.5), (2.5, 6, 0))  # Hours, from the row's family to the column's.
JOBS, ORDERED = len(HOURS), 0.75


class Sequencing(gym.Env):
    """``reset`` draws the open jobs. Run one; it may fail inspection and stay open.

    The episode ends when none is. Other jobs are masked, and running one only wastes its time.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(JOBS)
        self.observation_space = gym.spaces.Dict(
            {"open": gym.spaces.MultiBinary(JOBS), "family": gym.spaces.Discrete(len(SET_UPS))}
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.open = (self.np_random.random(JOBS) < ORDERED).tolist()
        self.open[self.np_random.integers(JOBS)] = True
        self.family = int(self.np_random.integers(len(SET_UPS)))
        return {"open": np.int8(self.open), "family": self.family}, {}

    def action_masks(self):
        return np.array(self.open)

    def step(self, action):
        job = int(action)
        hours = SET_UPS[self.family][FAMILIES[job]] + self.np_random.gamma(4, HOURS[job] / 4)
        cost = hours * sum(w for w, waits in zip(WEIGHTS, self.open, strict=True) if waits)
        self.family = FAMILIES[job]
        if self.np_random.random() >= REWORK[job]:
            self.open[job] = False
        observation = {"open": np.int8(self.open), "family": self.family}
        return observation, -cost, not any(self.open), False, {}


def rule(observation, weight=2.0):
    """Smith's ratio, with the set-up counted into the time."""
    hours = np.add(HOURS, weight * np.take(SET_UPS[observation["family"]], FAMILIES))
    return int(np.argmax(observation["open"] * np.divide(WEIGHTS, hours)))


class Exact(Model):
    shape = (2**JOBS, len(SET_UPS))
    actions = np.arange(JOBS)
    bits = 1 << actions
    waiting = (np.arange(2**JOBS)[:, None] & bits > 0) @ np.array(WEIGHTS)
    hours = np.take(SET_UPS, FAMILIES, axis=1) + HOURS
    families, rework = np.array(FAMILIES), np.array(REWORK)

    def state(self, env):
        return int(self.bits @ env.open), env.family

    def q(self, table, period, jobs, family):
        failed, passed = table[jobs, self.families], table[jobs & ~self.bits, self.families]
        q = self.rework * failed + (1 - self.rework) * passed
        q = q - self.waiting[jobs] * self.hours[family, self.actions]
        return np.where((jobs & self.bits > 0) | (jobs == 0), q, -np.inf)
