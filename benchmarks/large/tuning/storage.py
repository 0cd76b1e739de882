"""A battery that trades at an hourly price: a daily cycle times an autoregressive shock."""

import math

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model

CAPACITY = 8.0
POWERS = (-2.0, -1.0, 0.0, 1.0, 2.0)  # Positive charges.
EFFICIENCY, RETENTION = 0.92, 0.998
PERSISTENCE, VOLATILITY, MAX_SHOCK = 0.85, 0.15, 1.2
DAILY_PRICES = tuple(40 - 8 * math.cos(2 * math.pi * (hour - 4) / 24) for hour in range(24))


class Storage(gym.Env):
    """Observe the charge, the price and the hour since the start. Energy is lost each way."""

    def __init__(self, hours):
        self.hours = hours
        self.action_space = gym.spaces.Discrete(len(POWERS))
        self.observation_space = gym.spaces.Box(0, np.float32([CAPACITY, 160, hours]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.charge, self.shock, self.hour = 2.0, 0.0, 0
        return self.observe(), {}

    def step(self, action):
        power = POWERS[action]
        if power > 0:
            bought = min(power, (CAPACITY - self.charge) / EFFICIENCY)
            self.charge += bought * EFFICIENCY
            profit = -bought * self.price()
        else:
            drawn = min(-power / EFFICIENCY, self.charge)
            self.charge -= drawn
            profit = drawn * EFFICIENCY * self.price()
        self.charge *= RETENTION
        shock = PERSISTENCE * self.shock + self.np_random.normal(0, VOLATILITY)
        self.shock = min(max(shock, -MAX_SHOCK), MAX_SHOCK)
        self.hour += 1
        return self.observe(), profit, self.hour == self.hours, False, {}

    def price(self):
        return DAILY_PRICES[self.hour % 24] * math.exp(self.shock)

    def observe(self):
        return np.array([self.charge, self.price(), self.hour], dtype=np.float32)


def rule(observation, buy_below=32, sell_above=48):
    """Buy low and sell high, at full power."""
    price = observation[1]
    return 4 if price < buy_below else 0 if price > sell_above else 2


class Exact(Model):
    """Values on a grid of charge and shock, interpolated between its points."""

    shape = (321, 161)
    actions = np.arange(len(POWERS))
    stationary = False
    changes = np.array([p * EFFICIENCY if p > 0 else p / EFFICIENCY for p in POWERS])
    rates = np.array([1 / EFFICIENCY if p > 0 else EFFICIENCY for p in POWERS])
    shocks, shock_step = np.linspace(-MAX_SHOCK, MAX_SHOCK, shape[1], retstep=True)
    charge_step = CAPACITY / (shape[0] - 1)

    def state(self, env):
        return env.charge / self.charge_step, (env.shock + MAX_SHOCK) / self.shock_step

    def average(self, values):
        edges = self.shocks[:-1] + self.shock_step / 2
        # Rounding to the grid adds variance, which Sheppard's correction takes back.
        spread = math.sqrt(VOLATILITY**2 - self.shock_step**2 / 12)
        below = stats.norm.cdf(edges, PERSISTENCE * self.shocks[:, None], spread)
        return values @ np.diff(below, prepend=0, append=1).T

    def q(self, table, period, row, column):
        charge = row * self.charge_step
        after = np.minimum(np.maximum(charge + self.changes, 0), CAPACITY)
        price = DAILY_PRICES[period % 24] * np.exp(column * self.shock_step - MAX_SHOCK)
        row = after * RETENTION / self.charge_step
        i, j = row.astype(int), np.minimum(column, self.shape[1] - 2).astype(int)
        u, v = row - i, column - j
        low = (1 - v) * table[i, j] + v * table[i, j + 1]
        high = (1 - v) * table[i + 1, j] + v * table[i + 1, j + 1]
        return (charge - after) * self.rates * price + (1 - u) * low + u * high
