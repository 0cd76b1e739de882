"""Joint replenishment of three products that share a lorry, after Balintfy (1964)."""

from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along, capped_growth

SHELF, MAX_CASES = 24, 4
CASES, DEMANDS = (5, 3, 2), (3.0, 1.8, 0.9)  # Units in a case, and Poisson means.
LORRY, LINE = 30, 4
HOLDING, SHORTAGE = (0.3, 0.5, 0.8), (9, 12, 20)


class JointOrders(gym.Env):
    """Observe the stocks, and order cases of each. They come at once; what does not fit is lost."""

    def __init__(self):
        self.action_space = gym.spaces.MultiDiscrete([MAX_CASES + 1] * len(CASES))
        self.observation_space = gym.spaces.Box(0, SHELF, (len(CASES),))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stocks = self.np_random.integers(10, size=len(CASES)).tolist()
        return np.float32(self.stocks), {}

    def step(self, action):
        cases = np.asarray(action).tolist()
        cost = float(LORRY * any(cases))
        for i, count in enumerate(cases):
            left = min(self.stocks[i] + CASES[i] * count, SHELF)
            left -= int(self.np_random.poisson(DEMANDS[i]))
            cost += LINE * (count > 0) + max(HOLDING[i] * left, -SHORTAGE[i] * left)
            self.stocks[i] = max(left, 0)
        return np.float32(self.stocks), -cost, False, False, {}


def rule(observation, must=0.6, can=4, cover=7):
    """Can-order, in periods of cover: when one product must be ordered, so are all that can."""
    lasts = observation / DEMANDS
    cases = np.round((cover - lasts) * DEMANDS / CASES).clip(0, MAX_CASES).astype(int)
    return cases * (lasts < can) * (lasts.min() < must)


class Exact(Model):
    shape = (SHELF + 1,) * len(CASES)
    actions = np.array(list(product(range(MAX_CASES + 1), repeat=len(CASES))))
    fees = LORRY * actions.any(axis=1) + LINE * (actions > 0).sum(axis=1)
    units = (actions * CASES).T

    def state(self, env):
        return env.stocks

    def average(self, values):
        stocks, costs = np.arange(SHELF + 1), 0
        for i, mean in enumerate(DEMANDS):
            falling = capped_growth(stats.poisson.pmf(np.arange(40), mean), SHELF + 1)[::-1, ::-1]
            left = falling @ stocks
            costs = np.add.outer(costs, HOLDING[i] * left + SHORTAGE[i] * (mean - stocks + left))
            values = along(falling, values, i)
        return values - costs

    def q(self, table, period, *stocks):
        after = (np.minimum(s + units, SHELF) for s, units in zip(stocks, self.units, strict=True))
        return table[tuple(after)] - self.fees
