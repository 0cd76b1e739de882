"""Finishing a batch job by a deadline on rented machines, after Zafer, Song and Lee (2012).

It is a problem of multiple stopping, in the units of a log file: Unix time, and tiny prices.
"""

import gymnasium as gym
import numpy as np

from ..exact import Model, along, autoregression

OPENING, SLOT = 1.75e9, 60.0  # Seconds.
PRICES = (1e-4 * np.exp(0.12 * np.arange(-12, 13))).tolist()
PERSISTENCE, NOISE = 0.85, 2.2  # Of the index into the prices.
MIN_TASKS, MAX_TASKS = 8, 20
SUCCESS = 0.8
LATE = 6e-4  # For each task that is left at the deadline.


class SpotMarket(gym.Env):
    """Observe the time, the price and the tasks left. Wait (0), or rent a slot for a task (1).

    A task may fail, and must then be run again. The episode ends with the last, or at the deadline.
    """

    def __init__(self, horizon):
        self.deadline = OPENING + SLOT * horizon
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Box(0, np.array([2e9, 1, MAX_TASKS]), dtype=np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.tick = OPENING, int(self.np_random.integers(8, 17))
        self.tasks = int(self.np_random.integers(MIN_TASKS, MAX_TASKS + 1))
        return self.observe(), {}

    def step(self, action):
        cost = 0.0
        if action:
            cost += PRICES[self.tick]
            self.tasks -= self.np_random.random() < SUCCESS
        middle = len(PRICES) // 2
        tick = self.np_random.normal(middle + PERSISTENCE * (self.tick - middle), NOISE)
        self.tick = min(max(round(tick), 0), len(PRICES) - 1)
        self.time += SLOT
        if due := self.time >= self.deadline:
            cost += LATE * self.tasks
        return self.observe(), -cost, due or not self.tasks, False, {}

    def observe(self):
        return np.array([self.time, PRICES[self.tick], self.tasks])


def rule(observation, bid=8e-5, margin=2.4, slots=96):
    """A fixed bid, until the slots that are left only just cover the tasks."""
    time, price, tasks = observation
    return int(price <= bid or slots - (time - OPENING) / SLOT <= margin * tasks)


class Exact(Model):
    shape = (MAX_TASKS + 1, len(PRICES))
    actions = np.arange(2)
    stationary = False
    prices, moves = np.array(PRICES), autoregression(len(PRICES), PERSISTENCE, NOISE)

    def state(self, env):
        return env.tasks, env.tick

    def average(self, values):
        return along(self.moves, values, 1)

    def q(self, table, period, tasks, tick):
        rents = self.actions * (tasks > 0)
        done = SUCCESS * rents
        later = done * table[tasks - rents, tick] + (1 - done) * table[tasks, tick]
        late = LATE * (tasks - done) * (period == self.horizon - 1)
        return later - rents * self.prices[tick] - late
