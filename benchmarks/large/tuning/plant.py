"""A linear-quadratic regulator (Kalman, 1960) whose two levels grow by 3% a step if left alone."""

import gymnasium as gym
import numpy as np

from ..riccati import LinearQuadratic

DYNAMICS = np.array([[0.93, 0.1], [0.15, 0.88]])
NOISE, EFFORT = 0.4, 0.3
MAX_FLOW = 50.0  # About a hundred times what is needed.


class Plant(gym.Env):
    """Observe both levels. A valve acts on the first."""

    def __init__(self, horizon):
        self.horizon = horizon
        self.action_space = gym.spaces.Box(-MAX_FLOW, MAX_FLOW, (1,))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.levels, self.period = self.np_random.normal(size=2), 0
        return self.levels.copy(), {}

    def step(self, action):
        flow = min(max(float(action[0]), -MAX_FLOW), MAX_FLOW)
        cost = self.levels @ self.levels + EFFORT * flow**2
        self.levels = DYNAMICS @ self.levels + self.np_random.normal(0, NOISE, 2)
        self.levels[0] += flow
        self.period += 1
        return self.levels.copy(), -float(cost), False, self.period == self.horizon, {}


def rule(observation, gain=0.5):
    """Proportional control of the total."""
    return np.float32([min(max(-gain * observation.sum(), -MAX_FLOW), MAX_FLOW)])


class Exact(LinearQuadratic):
    dynamics, inputs = DYNAMICS, np.array([[1.0], [0.0]])
    covariance = NOISE**2 * np.eye(2)
    state_cost, input_cost = np.eye(2), np.array([[EFFORT]])
    bound = MAX_FLOW

    def state(self, env):
        return env.levels
