"""Harvesting a stock of random recruitment, where constant escapement is optimal (Reed, 1979)."""

import gymnasium as gym
import numpy as np

GROWTH, CAPACITY = (1.7, 4.0), (2e5, 9e5)  # The ranges of a fishery's own; tonnes.
SPREAD = 0.22  # Of recruitment: too little to take the best escapement's offspring below it.
PRICE = 1400.0


def recruits(escapement, growth, capacity):
    """Beverton and Holt's curve."""
    return growth * escapement / (1 + (growth - 1) * escapement / capacity)


class Fishery(gym.Env):
    """Observe the stock, its growth factor and capacity, and the licence's years left.

    Choose the share to catch.
    """

    def __init__(self, horizon):
        self.horizon = horizon
        self.action_space = gym.spaces.Box(0, 1, (1,))
        high = np.float32([2 * CAPACITY[1], GROWTH[1], CAPACITY[1], horizon])
        self.observation_space = gym.spaces.Box(0, high)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.growth = self.np_random.uniform(*GROWTH)
        self.capacity = self.np_random.uniform(*CAPACITY)
        self.stock, self.years = self.capacity * self.np_random.uniform(0.5, 1), self.horizon
        return self.observe(), {}

    def step(self, action):
        catch = self.stock * min(max(float(action[0]), 0), 1)
        luck = self.np_random.uniform(1 - SPREAD, 1 + SPREAD)
        self.stock = luck * recruits(self.stock - catch, self.growth, self.capacity)
        self.years -= 1
        return self.observe(), PRICE * catch, not self.years, False, {}

    def observe(self):
        return np.float32([self.stock, self.growth, self.capacity, self.years])


def rule(observation, share=0.4):
    """A constant fishing mortality."""
    return np.float32([share])


class Exact:
    """The values are those of a fishery that may also put fish in, which are linear in the stock.

    The optimum never needs to, so any policy's regret sum has its loss as its mean.
    """

    def __init__(self, horizon):
        self.horizon = horizon

    def escapement(self, env, period):
        return env.capacity / (env.growth**0.5 + 1) * (period < self.horizon - 1)

    def surplus(self, env, period, escapement):
        lasts = period < self.horizon - 1
        return PRICE * (lasts * recruits(escapement, env.growth, env.capacity) - escapement)

    def regret(self, env, period, action):
        left = env.stock * (1 - min(max(float(action[0]), 0), 1))
        best = self.surplus(env, period, self.escapement(env, period))
        return best - self.surplus(env, period, left)

    def value(self, env, period):
        yearly = self.surplus(env, period, self.escapement(env, period))
        return PRICE * env.stock + (self.horizon - 1 - period) * yearly

    def best(self, env, period):
        return np.float32([max(1 - self.escapement(env, period) / env.stock, 0)])
