"""Stochastic lot scheduling: three products share one line, and a changeover takes a shift."""

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along, capped_growth

MAX_STOCK = 29
DEMANDS = (1.6, 1.1, 0.6)  # Poisson means, a shift.
OUTPUTS = (6, 5, 4)
HOLDING = (0.2, 0.3, 0.5)
SHORTAGE = (10, 14, 20)
CHANGEOVER = ((0, 10, 15), (20, 0, 10), (30, 20, 0))  # From the row's product to the column's.


class LotSizing(gym.Env):
    """Action 0 idles. Action k makes product k, or sets the line up for it if it is not.

    Observe the three stocks and the set-up. Unmet demand is lost.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(len(DEMANDS) + 1)
        self.observation_space = gym.spaces.MultiDiscrete([MAX_STOCK + 1] * 3 + [3])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stocks, self.setup = [6, 9, 8], 0
        return np.array([*self.stocks, self.setup]), {}

    def step(self, action):
        product, cost = int(action) - 1, 0.0
        if product == self.setup:
            self.stocks[product] = min(self.stocks[product] + OUTPUTS[product], MAX_STOCK)
        elif product >= 0:
            cost += CHANGEOVER[self.setup][product]
            self.setup = product
        for i, mean in enumerate(DEMANDS):
            left = self.stocks[i] - int(self.np_random.poisson(mean))
            cost += HOLDING[i] * left if left > 0 else -SHORTAGE[i] * left
            self.stocks[i] = max(left, 0)
        return np.array([*self.stocks, self.setup]), -cost, False, False, {}


def rule(observation, cover=10, reorder=4, urgent=0.5):
    """Make some shifts' cover, then change to the product that runs out first, once it is low.

    A run is cut short when it is past the reorder point and another product is about to run out.
    """
    *stocks, setup = observation.tolist()
    lasts = [stock / mean for stock, mean in zip(stocks, DEMANDS, strict=True)]
    first = min((i for i in range(len(lasts)) if i != setup), key=lasts.__getitem__)
    if lasts[setup] < (reorder if lasts[first] < urgent else cover):
        return 1 + setup
    return 1 + first if lasts[first] < reorder else 0


class Exact(Model):
    shape = (MAX_STOCK + 1,) * 3 + (3,)
    actions = np.arange(len(DEMANDS) + 1)
    changeovers = np.array(CHANGEOVER)

    def state(self, env):
        return *env.stocks, env.setup

    def average(self, values):
        stocks, costs = np.arange(MAX_STOCK + 1), 0
        for i, mean in enumerate(DEMANDS):
            falling = capped_growth(stats.poisson.pmf(stocks, mean), len(stocks))[::-1, ::-1]
            left = falling @ stocks
            costs = np.add.outer(costs, HOLDING[i] * left + SHORTAGE[i] * (mean - stocks + left))
            values = along(falling, values, i)
        return values - costs[..., None]

    def q(self, table, period, a, b, c, setup):
        product = self.actions - 1
        after = np.where(product < 0, setup, product)
        a, b, c = (
            np.minimum(stock + OUTPUTS[i] * ((product == i) & (setup == i)), MAX_STOCK)
            for i, stock in enumerate((a, b, c))
        )
        return table[a, b, c, after] - self.changeovers[setup, after]
