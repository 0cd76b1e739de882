"""Stochastic unit commitment of ten generators, after Takriti, Birge and Long (1996)."""

from itertools import product

import gymnasium as gym
import numpy as np

from ..exact import Model, along, autoregression

CAPACITIES = (40, 15, 60, 10, 25, 50, 10, 30, 20, 15)
RUNNING = (36, 27, 42, 24, 30, 40, 21, 33, 28, 24)  # An hour, whatever the output.
START_UP = (150, 10, 300, 2, 60, 220, 6, 90, 35, 20)
LOADS = tuple(range(50, 251, 10))
PERSISTENCE, NOISE = 0.92, 1.5  # Of the index into the loads.
SHORTFALL = 8


class Commitment(gym.Env):
    """Choose the units that run in the next hour, before its load is known.

    Observe those that ran in the last hour, and its load.
    """

    def __init__(self):
        self.action_space = gym.spaces.MultiBinary(len(CAPACITIES))
        self.observation_space = gym.spaces.Box(0, np.float32([1] * len(CAPACITIES) + [LOADS[-1]]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.running, self.level = [1, 0, 1, 0, 0, 1, 0, 0, 0, 0], len(LOADS) // 2
        return np.float32([*self.running, LOADS[self.level]]), {}

    def step(self, action):
        chosen, cost, capacity = np.asarray(action).tolist(), 0, 0
        for i, runs in enumerate(chosen):
            if runs:
                cost += RUNNING[i] + (0 if self.running[i] else START_UP[i])
                capacity += CAPACITIES[i]
        middle = len(LOADS) // 2
        level = self.np_random.normal(middle + PERSISTENCE * (self.level - middle), NOISE)
        self.running, self.level = chosen, min(max(round(level), 0), len(LOADS) - 1)
        cost += SHORTFALL * max(LOADS[self.level] - capacity, 0)
        return np.float32([*chosen, LOADS[self.level]]), -float(cost), False, False, {}


def rule(observation, reserve=0, slack=20):
    """A priority list: start units up to a reserve, and stop them only beyond some slack."""
    chosen, missing = np.zeros(len(CAPACITIES), np.int8), observation[-1] + reserve
    for i in np.argsort(np.divide(RUNNING, CAPACITIES)):
        chosen[i] = missing + slack * observation[i] > 0
        missing -= CAPACITIES[i] * chosen[i]
    return chosen


class Exact(Model):
    actions = np.array(list(product((0, 1), repeat=len(CAPACITIES))), dtype=np.int8)
    shape = (len(actions), len(LOADS))
    start_ups = actions @ START_UP
    shortfalls = np.maximum(np.array(LOADS) - (actions @ CAPACITIES)[:, None], 0)
    costs = (actions @ RUNNING)[:, None] + SHORTFALL * shortfalls
    moves = autoregression(len(LOADS), PERSISTENCE, NOISE)

    def state(self, env):
        return self._index[tuple(env.running)], env.level

    def average(self, values):
        return along(self.moves, values - self.costs, 1)

    def backup(self, table, period):
        """Start-up costs add up over the units, so each can be chosen in its turn."""
        values = table.reshape((2,) * len(CAPACITIES) + (-1,))
        for axis, cost in enumerate(START_UP):
            off, on = np.moveaxis(values, axis, 0)
            values = np.stack([np.maximum(off, on - cost), np.maximum(off, on)], axis)
        return values.reshape(self.shape)

    def q(self, table, period, running, level):
        return table[:, level] - self.start_ups[np.arange(len(table)) & ~running]
