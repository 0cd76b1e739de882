"""Two stations in tandem that make to stock, after Veatch and Wein (1994). It never ends."""

import gymnasium as gym
import numpy as np

from ..long_run import LongRunModel

DEMAND, FIRST, SECOND = 0.5, 0.56, 0.6  # The chance of each in a period: a load of 0.89.
MAX_PARTS, MAX_STOCK, MAX_BACKLOG = 40, 40, 120
PART_HOLDING, HOLDING, BACKORDER = 1.0, 2.0, 9.0


class Tandem(gym.Env):
    """Observe the parts between the stations, and the stock less the backlog. Run either, or both.

    A customer who finds the backlog full leaves.
    """

    def __init__(self):
        self.action_space = gym.spaces.MultiBinary(2)
        low, high = np.float32([0, -MAX_BACKLOG]), np.float32([MAX_PARTS, MAX_STOCK])
        self.observation_space = gym.spaces.Box(low, high)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.parts, self.stock = 2, 2
        return np.float32([self.parts, self.stock]), {}

    def step(self, action):
        cost = PART_HOLDING * self.parts + max(HOLDING * self.stock, -BACKORDER * self.stock)
        first, second, demand = self.np_random.random(3).tolist()
        made = bool(action[0] and self.parts < MAX_PARTS and first < FIRST)
        finished = bool(action[1] and self.parts and self.stock < MAX_STOCK and second < SECOND)
        self.parts += made - finished
        self.stock = max(self.stock + finished - (demand < DEMAND), -MAX_BACKLOG)
        return np.float32([self.parts, self.stock]), -cost, False, False, {}


def rule(observation, total=11, level=5):
    """Base-stock at each echelon."""
    parts, stock = observation.tolist()
    return np.int8([parts + stock < total, stock < level])


class Exact(LongRunModel):
    shape = (MAX_PARTS + 1, MAX_BACKLOG + MAX_STOCK + 1)
    actions = np.int8([[1, 1], [1, 0], [0, 1], [0, 0]])

    def state(self, env):
        return env.parts, env.stock + MAX_BACKLOG

    def outcomes(self, action, parts, index):
        stock = index - MAX_BACKLOG
        reward = -PART_HOLDING * parts - np.maximum(HOLDING * stock, -BACKORDER * stock)
        for events in np.ndindex(2, 2, 2):
            chances = np.array([FIRST, SECOND, DEMAND])
            made = events[0] * int(action[0]) * (parts < MAX_PARTS)
            finished = events[1] * int(action[1]) * ((parts > 0) & (stock < MAX_STOCK))
            after = parts + made - finished, np.maximum(index + finished - events[2], 0)
            yield np.where(events, chances, 1 - chances).prod(), reward, after
