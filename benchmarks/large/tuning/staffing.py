"""Workforce planning, with three weeks of training, random quits and a wandering workload."""

from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along

MAX_STAFF, MAX_HIRES, MAX_LAYOFFS = 36, 4, 2
LOWEST, HIGHEST = 10, 26
QUITTING, DRIFT = 0.06, 0.3
HIRING, SEVERANCE, IDLE, OVERTIME = 1, 4, 2, 5


class Staffing(gym.Env):
    """Hire and lay off. Pay for both, and for staff above or below the workload."""

    def __init__(self, weeks):
        self.weeks = weeks
        self.action_space = gym.spaces.MultiDiscrete([MAX_HIRES + 1, MAX_LAYOFFS + 1])
        self.observation_space = gym.spaces.Box(
            0, np.float32([MAX_STAFF, HIGHEST, MAX_HIRES, MAX_HIRES, MAX_HIRES, weeks])
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.staff, self.workload, self.trainees, self.week = 18, 18, [1, 1, 1], 0
        return self.observe(), {}

    def step(self, action):
        hires, layoffs = int(action[0]), min(int(action[1]), self.staff)
        self.staff -= layoffs
        spare = self.staff - self.workload
        cost = HIRING * hires + SEVERANCE * layoffs + max(IDLE * spare, -OVERTIME * spare)
        self.trainees.append(hires)
        self.staff = min(self.staff + self.trainees.pop(0), MAX_STAFF)
        self.staff -= int(self.np_random.binomial(self.staff, QUITTING))
        draw = self.np_random.random()
        if draw < DRIFT:
            self.workload = max(self.workload - 1, LOWEST)
        elif draw < 2 * DRIFT:
            self.workload = min(self.workload + 1, HIGHEST)
        self.week += 1
        return self.observe(), -float(cost), self.week == self.weeks, False, {}

    def observe(self):
        return np.array([self.staff, self.workload, *self.trainees, self.week], dtype=np.float32)


def rule(observation, cushion=6, slack=4):
    """Hire up to the workload and a cushion, counting trainees; lay off beyond some slack."""
    staff, workload, *trainees, _ = map(int, observation)
    hires = workload + cushion - staff - sum(trainees)
    layoffs = staff - workload - slack
    return np.array([min(max(hires, 0), MAX_HIRES), min(max(layoffs, 0), MAX_LAYOFFS)])


class Exact(Model):
    shape = (MAX_STAFF + 1, HIGHEST - LOWEST + 1) + (MAX_HIRES + 1,) * 3
    actions = np.array(list(product(range(MAX_HIRES + 1), range(MAX_LAYOFFS + 1))))

    def state(self, env):
        return env.staff, env.workload - LOWEST, *env.trainees

    def average(self, values):
        staff = np.arange(MAX_STAFF + 1)
        staying = stats.binom.pmf(staff, staff[:, None], 1 - QUITTING)
        drift = DRIFT * (np.eye(self.shape[1], k=1) + np.eye(self.shape[1], k=-1))
        drift += np.diag(1 - drift.sum(axis=1))
        return along(staying, along(drift, values, 1), 0)

    def q(self, table, period, staff, level, first, second, third):
        hires, layoffs = self.actions.T
        kept = np.maximum(staff - layoffs, 0)
        cost = (
            HIRING * hires
            + SEVERANCE * (staff - kept)
            + IDLE * np.maximum(kept - LOWEST - level, 0)
            + OVERTIME * np.maximum(LOWEST + level - kept, 0)
        )
        return table[np.minimum(kept + first, MAX_STAFF), level, second, third, hires] - cost
