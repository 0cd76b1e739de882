"""Cooling three racks that heat themselves and each other, after Dean and others (2020)."""

import gymnasium as gym
import numpy as np

from ..riccati import LinearQuadratic

DYNAMICS = np.array([[1.01, 0.02, 0], [0.02, 1.01, 0.02], [0, 0.02, 1.0]])
FANS = -np.array([[0.3, 0.1, 0], [0.05, 0.2, 0.05], [0, 0.15, 0.4]])  # Kelvin for a kilowatt.
SET_POINT, NOISE = 297.0, 0.25
WEIGHTS, EFFORT = np.array([1.0, 3.0, 0.5]), 0.6
MAX_TRIM = 6.0


class Cooling(gym.Env):
    """Observe the temperatures, in kelvin. Trim each fan's power from its usual level."""

    def __init__(self):
        self.action_space = gym.spaces.Box(-MAX_TRIM, MAX_TRIM, (3,))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (3,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.errors = self.np_random.uniform(-1, 1, 3)
        return np.float32(SET_POINT + self.errors), {}

    def step(self, action):
        trim = np.minimum(np.maximum(action, -MAX_TRIM), MAX_TRIM)
        cost = WEIGHTS @ self.errors**2 + EFFORT * (trim @ trim)
        self.errors = DYNAMICS @ self.errors + FANS @ trim + self.np_random.normal(0, NOISE, 3)
        return np.float32(SET_POINT + self.errors), -float(cost), False, False, {}


def rule(observation, gain=1.3):
    """A thermostat on each rack, all with one gain."""
    return np.float32(np.clip(gain * (observation - SET_POINT), -MAX_TRIM, MAX_TRIM))


class Exact(LinearQuadratic):
    dynamics, inputs = DYNAMICS, FANS
    covariance = NOISE**2 * np.eye(3)
    state_cost, input_cost = np.diag(WEIGHTS), EFFORT * np.eye(3)
    bound = MAX_TRIM

    def state(self, env):
        return env.errors
