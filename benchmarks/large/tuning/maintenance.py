"""Condition-based replacement of five components that share a set-up cost."""

from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along, capped_growth

WEAR_RATES = (0.4, 0.5, 0.6, 0.8, 1.0)
PART_COSTS = (8, 5, 7, 4, 6)
FAILED = 9
SET_UP, CORRECTIVE, DOWNTIME = 25, 30, 60


class Maintenance(gym.Env):
    """Observe each one's wear. A failed one costs more to replace, and downtime until it is."""

    def __init__(self):
        self.action_space = gym.spaces.MultiBinary(5)
        self.observation_space = gym.spaces.MultiDiscrete([FAILED + 1] * 5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.wear = self.np_random.integers(5, size=5).tolist()
        return np.array(self.wear), {}

    def step(self, action):
        replaced = np.asarray(action).tolist()
        cost = SET_UP if any(replaced) else 0
        for i, wear in enumerate(self.wear):
            if replaced[i]:
                cost += PART_COSTS[i] + (CORRECTIVE if wear == FAILED else 0)
                wear = 0
            elif wear == FAILED:
                cost += DOWNTIME
            self.wear[i] = min(wear + int(self.np_random.poisson(WEAR_RATES[i])), FAILED)
        return np.array(self.wear), -float(cost), False, False, {}


def rule(observation, must=7, may=3):
    """Opportunistic replacement: when one component must go, so do all that may."""
    return ((observation >= may) & (observation.max() >= must)).astype(np.int8)


class Exact(Model):
    shape = (FAILED + 1,) * 5
    actions = np.array(list(product((0, 1), repeat=5)), dtype=np.int8)
    planned = actions @ PART_COSTS + SET_UP * actions.any(axis=1)
    on_failure = np.where(actions, CORRECTIVE, DOWNTIME).T
    strides = ((1 - actions) * (FAILED + 1) ** np.arange(5)[::-1]).T

    def state(self, env):
        return env.wear

    def average(self, values):
        for axis, rate in enumerate(WEAR_RATES):
            growth = capped_growth(stats.poisson.pmf(np.arange(30), rate), FAILED + 1)
            values = along(growth, values, axis)
        return values.ravel()

    def q(self, table, period, *wear):
        after, cost = 0, self.planned
        for level, stride, extra in zip(wear, self.strides, self.on_failure, strict=True):
            after, cost = after + level * stride, cost + (level == FAILED) * extra
        return table[after] - cost
