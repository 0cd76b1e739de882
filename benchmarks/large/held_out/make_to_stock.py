"""One machine that makes two products to stock, after Ha (1997). It never ends."""

import gymnasium as gym
import numpy as np

from ..long_run import LongRunModel

DEMANDS, RATES = (0.3, 0.2), (0.75, 0.42)  # The chance of each in a period: a load of 0.88.
MAX_STOCK, MAX_BACKLOG = 30, 70
HOLDING, BACKORDER = (1.0, 1.5), (8.0, 20.0)


class MakeToStock(gym.Env):
    """Observe each product's stock less its backlog. Make the first (0), the second (1) or none.

    A customer who finds the backlog full leaves.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(3)
        self.observation_space = gym.spaces.Box(-MAX_BACKLOG, MAX_STOCK, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stocks = [3, 3]
        return np.float32(self.stocks), {}

    def step(self, action):
        made, *demands = self.np_random.random(3).tolist()
        cost = 0.0
        for i, stock in enumerate(self.stocks):
            cost += max(HOLDING[i] * stock, -BACKORDER[i] * stock)
            stock += int(action == i and made < RATES[i]) - (demands[i] < DEMANDS[i])
            self.stocks[i] = min(max(stock, -MAX_BACKLOG), MAX_STOCK)
        return np.float32(self.stocks), -cost, False, False, {}


def rule(observation, total=12, urgent=1):
    """Base-stock for their sum. The scarcer is made, but the second if it is nearly out."""
    first, second = observation.tolist()
    if second < urgent:
        return 1
    return 2 if first + second >= total else int(second <= first)


class Exact(LongRunModel):
    shape = (MAX_BACKLOG + MAX_STOCK + 1,) * 2
    actions = np.arange(3)

    def state(self, env):
        return tuple(stock + MAX_BACKLOG for stock in env.stocks)

    def outcomes(self, action, *indices):
        stocks = np.transpose(indices) - MAX_BACKLOG
        reward = -np.maximum(stocks * HOLDING, -stocks * BACKORDER).sum(axis=1)
        chances = np.array([(*RATES, 0.0)[action], *DEMANDS])
        for events in np.ndindex(2, 2, 2):
            after = stocks + events[0] * (np.arange(2) == action) - events[1:]
            after = after.clip(-MAX_BACKLOG, MAX_STOCK) + MAX_BACKLOG
            yield np.where(events, chances, 1 - chances).prod(), reward, tuple(after.T)
