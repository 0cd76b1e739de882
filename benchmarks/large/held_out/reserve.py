"""Spinning reserve against the loss of a generator, after Ortega-Vazquez and Kirschen (2007).

At the optimum, load is shed about once in 1,000 hours.
"""

import gymnasium as gym
import numpy as np

from ..exact import Model, along, autoregression

LOADS = tuple(range(600, 1401, 20))  # Megawatts.
PERSISTENCE, NOISE = 0.9, 3.0  # Of the index into the loads.
STORM_CHANGES = ((0.98, 0.02), (0.15, 0.85))
TRIP_CHANCES = (0.003, 0.02)  # In an hour, without a storm and in one.
FIRM, LOST, BLOCK, BLOCKS = (
    1300,
    400,
    100,
    5,
)  # Megawatts; and how many blocks of reserve there are.
SPINNING, STARTING, SHEDDING, UPKEEP = 300, 700, 2500, 50


class Reserve(gym.Env):
    """Observe the load, whether there is a storm, and the blocks of reserve that are spinning.

    Stop one (0), keep them (1) or start one (2). Then the load moves, and a generator may trip.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(3)
        low, high = np.float32([LOADS[0], 0, 0]), np.float32([LOADS[-1], 1, BLOCKS])
        self.observation_space = gym.spaces.Box(low, high)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.load, self.storm, self.blocks = int(self.np_random.integers(12, 29)), 0, 1
        return self.observe(), {}

    def step(self, action):
        blocks, middle = min(max(self.blocks + int(action) - 1, 0), BLOCKS), len(LOADS) // 2
        cost = UPKEEP + SPINNING * blocks + STARTING * (blocks > self.blocks)
        load = self.np_random.normal(middle + PERSISTENCE * (self.load - middle), NOISE)
        change, trip = self.np_random.random(2).tolist()
        self.load, self.blocks = min(max(round(load), 0), len(LOADS) - 1), blocks
        self.storm = int(change >= STORM_CHANGES[self.storm][0])
        if trip < TRIP_CHANCES[self.storm]:
            cost += SHEDDING * max(LOADS[self.load] - (FIRM - LOST + BLOCK * blocks), 0)
        return self.observe(), -float(cost), False, False, {}

    def observe(self):
        return np.float32([LOADS[self.load], self.storm, self.blocks])


def rule(observation, calm=850, stormy=800):
    """Cover the load above a level, which is lower in a storm."""
    load, storm, blocks = observation
    wanted = (load - (stormy if storm else calm)) / BLOCK
    return 1 + int(wanted > blocks + 1) - int(wanted < blocks - 1)


class Exact(Model):
    shape = (len(LOADS), 2, BLOCKS + 1)
    actions = np.arange(3)
    moves = autoregression(len(LOADS), PERSISTENCE, NOISE)
    shed = np.subtract.outer(LOADS, FIRM - LOST + BLOCK * np.arange(BLOCKS + 1)).clip(0)
    losses = SHEDDING * shed[:, None] * np.array(TRIP_CHANCES)[:, None]

    def state(self, env):
        return env.load, env.storm, env.blocks

    def average(self, values):
        return along(self.moves, along(np.array(STORM_CHANGES), values - self.losses, 1), 0)

    def q(self, table, period, load, storm, spinning):
        blocks = np.clip(spinning + self.actions - 1, 0, BLOCKS)
        cost = UPKEEP + SPINNING * blocks + STARTING * (blocks > spinning)
        return table[load, storm, blocks] - cost
