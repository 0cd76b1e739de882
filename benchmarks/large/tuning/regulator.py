"""A linear-quadratic regulator: hold a temperature against a drifting load, with dead time."""

import gymnasium as gym
import numpy as np

from ..riccati import LinearQuadratic

INERTIA, GAIN, TEMPERATURE_NOISE = 0.8, 0.3, 0.15
PERSISTENCE, LOAD_NOISE = 0.92, 0.12
EFFORT = 0.8
MAX_HEAT = 4.0


class Regulator(gym.Env):
    """Observe the temperature's error, the load, and the three inputs yet to take effect."""

    def __init__(self):
        self.action_space = gym.spaces.Box(-MAX_HEAT, MAX_HEAT, (1,))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (5,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.error, self.load, self.inputs = self.np_random.normal(), 0.0, [0.0] * 3
        return self.observe(), {}

    def step(self, action):
        heat = min(max(float(action[0]), -MAX_HEAT), MAX_HEAT)
        cost = self.error**2 + EFFORT * heat**2
        self.inputs.append(heat)
        self.error = INERTIA * self.error + GAIN * self.inputs.pop(0) + self.load
        self.error += self.np_random.normal(0, TEMPERATURE_NOISE)
        self.load = PERSISTENCE * self.load + self.np_random.normal(0, LOAD_NOISE)
        return self.observe(), -cost, False, False, {}

    def observe(self):
        return np.array([self.error, self.load, *self.inputs], dtype=np.float32)


def rule(observation, feedback=0.15, feedforward=1.8):
    """Proportional control, with feedforward from the load."""
    heat = -feedback * observation[0] - feedforward * observation[1]
    return np.float32([min(max(heat, -MAX_HEAT), MAX_HEAT)])


class Exact(LinearQuadratic):
    dynamics = np.array(
        [
            [INERTIA, 1, GAIN, 0, 0],
            [0, PERSISTENCE, 0, 0, 0],
            [0, 0, 0, 1, 0],
            [0, 0, 0, 0, 1],
            [0, 0, 0, 0, 0],
        ]
    )
    inputs = np.eye(5)[:, 4:]
    covariance = np.diag([TEMPERATURE_NOISE, LOAD_NOISE, 0, 0, 0]) ** 2
    state_cost, input_cost = np.diag([1.0, 0, 0, 0, 0]), np.array([[EFFORT]])
    bound = MAX_HEAT

    def state(self, env):
        return np.array([env.error, env.load, *env.inputs])
