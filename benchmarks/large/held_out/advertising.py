"""A campaign's spending on five channels of falling returns, after Dorfman and Steiner (1954)."""

import gymnasium as gym
import numpy as np

SATURATION = np.array([2e3, 5e3, 8e3, 3e3, 12e3])  # The spending at which returns have halved.
MIN_RETURN, MAX_RETURN = 0.5, 5.0
MAX_SPEND = 60e3
NOISE = 0.2


class Advertising(gym.Env):
    """Observe the margin that each channel's first dollar brings, and spend. One step."""

    def __init__(self):
        self.action_space = gym.spaces.Box(0, MAX_SPEND, SATURATION.shape)
        self.observation_space = gym.spaces.Box(MIN_RETURN, MAX_RETURN, SATURATION.shape)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.returns = self.np_random.uniform(MIN_RETURN, MAX_RETURN, len(SATURATION))
        return np.float32(self.returns), {}

    def step(self, action):
        spend = np.minimum(np.maximum(action, 0), MAX_SPEND)
        margins = self.returns * SATURATION * np.log1p(spend / SATURATION)
        profit = margins @ self.np_random.normal(1, NOISE, len(margins)) - spend.sum()
        return np.float32(self.returns), float(profit), True, False, {}


def rule(observation, dollars=5000):
    """Spend in proportion to each channel's return over cost."""
    return np.float32(dollars * np.maximum(observation - 1, 0))


class Exact:
    """Each channel is best where its last dollar brings one back."""

    def profit(self, env, action):
        spend = np.clip(np.asarray(action, float), 0, MAX_SPEND)
        return float(np.sum(env.returns * SATURATION * np.log1p(spend / SATURATION) - spend))

    def regret(self, env, period, action):
        return self.value(env, period) - self.profit(env, action)

    def value(self, env, period):
        return self.profit(env, self.best(env, period))

    def best(self, env, period):
        return np.float32(SATURATION * np.maximum(env.returns - 1, 0))
