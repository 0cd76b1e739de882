"""Zipkin's lost-sales problem in NumPy, for many copies at once."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space


class Shops(gym.vector.VectorEnv):
    """The lead time is 2, demand is Poisson with mean 5, and a lost sale costs 4."""

    def __init__(self, num_envs=1000, horizon=100, mode=AutoresetMode.NEXT_STEP):
        self.num_envs, self.horizon, self.metadata = num_envs, horizon, {"autoreset_mode": mode}
        self.single_observation_space = gym.spaces.Box(0, 2000, (2,), np.int64)
        self.single_action_space = gym.spaces.Discrete(13)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.day = np.full((self.num_envs, 2), 5), np.zeros(self.num_envs, int)
        return self.state.copy(), {}

    def step(self, orders):
        mode, waiting = self.metadata["autoreset_mode"], self.day == self.horizon
        assert mode != AutoresetMode.DISABLED or not waiting.any(), "It needs a reset."
        left = self.state[:, 0] - self.np_random.poisson(5, self.num_envs)
        held, lost = np.maximum(left, 0), np.maximum(-left, 0)
        self.state, self.day = np.column_stack([held + self.state[:, 1], orders]), self.day + 1
        ended = self.day == self.horizon
        anew = ended if mode == AutoresetMode.SAME_STEP else waiting
        self.state[anew], self.day[anew] = 5, 0
        rewards = -(held + 4.0 * lost) * ~waiting
        return self.state.copy(), rewards, np.zeros(self.num_envs, bool), ended, {"lost": lost}


def capped(seen, level, cap=12):
    return np.clip(level - seen.sum(axis=-1), 0, cap)


def mean_cost(act, seed=1, copies=4000):
    """Of a step, for a policy that takes a batch."""
    env, total = Shops(copies), 0.0
    seen, _ = env.reset(seed=seed)
    for _ in range(env.horizon):
        seen, rewards, *_ = env.step(act(seen))
        total -= rewards.mean()
    return total / env.horizon
