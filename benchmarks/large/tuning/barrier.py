"""Closing a storm barrier: the cost-loss problem of Murphy and others (1985), with tides.

At the optimum the town floods about once in 1,000 tides.
"""

import math

import gymnasium as gym
import numpy as np
from scipy import special

from ..exact import Model, along, autoregression

CYCLE = 28  # Tides from one spring tide to the next.
TIDES = tuple(2200 + 350 * math.cos(2 * math.pi * i / CYCLE) for i in range(CYCLE))  # Millimetres.
SURGES = tuple(range(-1000, 1001, 50))
PERSISTENCE, NOISE = 0.8, 3.5  # Of the index into the surges.
QUAY, WAVES = 3050, 100  # The quay's height, and the deviation of the peak about the level.
CLOSING, CLOSED, FLOOD, UPKEEP = 6e4, 9e4, 4e6, 1e3


class Barrier(gym.Env):
    """Observe the last tide's surge, the height of the next two without one, and the barrier.

    Leave it open (0) or closed (1) for the next tide. A closed barrier stops all shipping.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(2)
        low, high = np.float32([SURGES[0], 0, 0, 0]), np.float32([SURGES[-1], QUAY, QUAY, 1])
        self.observation_space = gym.spaces.Box(low, high)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.surge, self.phase = len(SURGES) // 2, int(self.np_random.integers(CYCLE))
        self.closed = 0
        return self.observe(), {}

    def step(self, action):
        cost = UPKEEP + (CLOSED + CLOSING * (not self.closed) if action else 0)
        middle = len(SURGES) // 2
        surge = self.np_random.normal(middle + PERSISTENCE * (self.surge - middle), NOISE)
        self.surge, self.closed = min(max(round(surge), 0), len(SURGES) - 1), int(action)
        peak = self.np_random.normal(TIDES[self.phase] + SURGES[self.surge], WAVES)
        if peak > QUAY and not self.closed:
            cost += FLOOD
        self.phase = (self.phase + 1) % CYCLE
        return self.observe(), -cost, False, False, {}

    def observe(self):
        tides = TIDES[self.phase], TIDES[(self.phase + 1) % CYCLE]
        return np.float32([SURGES[self.surge], *tides, self.closed])


def rule(observation, alarm=2700):
    """Close if the tide and the last surge together pass an alarm level."""
    return int(observation[0] + observation[1] > alarm)


class Exact(Model):
    shape = (len(SURGES), CYCLE, 2)
    actions = np.arange(2)
    moves = autoregression(len(SURGES), PERSISTENCE, NOISE)
    floods = FLOOD * special.ndtr((np.add.outer(SURGES, TIDES) - QUAY) / WAVES)

    def state(self, env):
        return env.surge, env.phase, env.closed

    def average(self, values):
        losses = self.floods[..., None] * (self.actions == 0)
        return along(self.moves, np.roll(values, -1, axis=1) - losses, 0)

    def q(self, table, period, surge, phase, closed):
        cost = UPKEEP + self.actions * (CLOSED + CLOSING * (1 - closed))
        return table[surge, phase, self.actions] - cost
