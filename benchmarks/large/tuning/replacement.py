"""Replacing a pump before it bursts, after Derman (1963).

At the optimum it bursts about once in 1,000 days, which makes a third of the cost.
"""

import math

import gymnasium as gym
import numpy as np

from ..exact import Model, along, capped_growth

MAX_WEAR = 40
LOADS = (0.5, 1.0, 2.0)  # They multiply both the wear and the hazard.
LOAD_CHANGES = ((0.9, 0.1, 0.0), (0.05, 0.9, 0.05), (0.0, 0.1, 0.9))
WEAR_CHANCE, HAZARD, HAZARD_SCALE = 0.45, 2.8e-4, 7.0
RUNNING, RUNNING_PER_WEAR = 0.5, 0.03
SERVICED = 8  # The wear that a service undoes.
PRICES = (0, 60, 110)  # Of running on, a service and a new pump, at a load of 1.
STOPPAGE = 0.4  # The share of a price that grows with the load.
BURST = 2000


class Replacement(gym.Env):
    """Observe the wear and the load. Run on (0), service (1) or replace (2).

    A burst pump is replaced at once.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(3)
        self.observation_space = gym.spaces.Box(0, np.float32([MAX_WEAR, max(LOADS)]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.wear, self.regime = int(self.np_random.integers(15)), 1
        return np.float32([self.wear, LOADS[self.regime]]), {}

    def step(self, action):
        load = LOADS[self.regime]
        self.wear = max(self.wear - (0, SERVICED, MAX_WEAR)[action], 0)
        cost = PRICES[action] * (1 + STOPPAGE * (load - 1))
        cost += RUNNING + RUNNING_PER_WEAR * self.wear
        burst, wear, change = self.np_random.random(3).tolist()
        if burst < HAZARD * load * math.exp(self.wear / HAZARD_SCALE):
            cost, self.wear = cost + BURST, 0
        elif wear < WEAR_CHANCE * load:
            self.wear = min(self.wear + 1, MAX_WEAR)
        low, middle, _ = LOAD_CHANGES[self.regime]
        self.regime = (change >= low) + (change >= low + middle)
        return np.float32([self.wear, LOADS[self.regime]]), -cost, False, False, {}


def rule(observation, limit=16):
    """A control limit on the wear."""
    return 2 if observation[0] >= limit else 0


class Exact(Model):
    shape = (MAX_WEAR + 1, len(LOADS))
    actions = np.arange(3)
    prices = np.outer(1 + STOPPAGE * (np.array(LOADS) - 1), PRICES)
    undone = np.array([0, SERVICED, MAX_WEAR])

    def state(self, env):
        return env.wear, env.regime

    def average(self, values):
        values, wear = along(np.array(LOAD_CHANGES), values, 1), np.arange(MAX_WEAR + 1)
        columns = []
        for load, later in zip(LOADS, values.T, strict=True):
            growth = capped_growth([1 - WEAR_CHANCE * load, WEAR_CHANCE * load], len(wear))
            hazard = HAZARD * load * np.exp(wear / HAZARD_SCALE)
            columns.append((1 - hazard) * (growth @ later) + hazard * (later[0] - BURST))
        return np.transpose(columns) - RUNNING - RUNNING_PER_WEAR * wear[:, None]

    def q(self, table, period, wear, regime):
        return table[np.maximum(wear - self.undone, 0), regime] - self.prices[regime, self.actions]
