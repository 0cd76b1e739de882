"""Holding a steel ball under a magnet, linearised about its set point (Woodson and Melcher, 1968).

Left alone, the ball's distance from that point doubles every nine steps.
"""

import gymnasium as gym
import numpy as np

from ..riccati import LinearQuadratic

# The gap in millimetres, its change in a step, and the coil's current in amperes.
DYNAMICS = np.array([[1, 1, 0], [0.008, 0.97, -0.05], [0, 0, 0.6]])
VOLTS = np.array([[0], [0], [0.1]])
SET_POINT, NOISE = np.array([14.0, 0.0, 0.85]), np.array([0.0, 0.006, 0.01])
WEIGHTS, EFFORT = np.array([20.0, 50.0, 0.0]), 0.4
MAX_VOLTS = 12.0


class Levitation(gym.Env):
    """Observe the gap, its rate and the current. Set the voltage, about its usual level."""

    def __init__(self):
        self.action_space = gym.spaces.Box(-MAX_VOLTS, MAX_VOLTS, (1,))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (3,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.errors = self.np_random.uniform(-1, 1, 3) * (0.2, 0.01, 0.05)
        return np.float32(SET_POINT + self.errors), {}

    def step(self, action):
        volts = np.minimum(np.maximum(action, -MAX_VOLTS), MAX_VOLTS)
        cost = WEIGHTS @ self.errors**2 + EFFORT * (volts @ volts)
        self.errors = DYNAMICS @ self.errors + VOLTS @ volts + self.np_random.normal(0, NOISE)
        return np.float32(SET_POINT + self.errors), -float(cost), False, False, {}


def rule(observation, gain=3.0, damping=30.0):
    """Proportional and derivative control of the gap."""
    gap, rate, _ = observation - SET_POINT
    return np.float32(np.clip([gain * gap + damping * rate], -MAX_VOLTS, MAX_VOLTS))


class Exact(LinearQuadratic):
    dynamics, inputs = DYNAMICS, VOLTS
    covariance = np.diag(NOISE**2)
    state_cost, input_cost = np.diag(WEIGHTS), EFFORT * np.eye(1)
    bound = MAX_VOLTS

    def state(self, env):
        return env.errors
