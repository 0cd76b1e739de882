"""A linear-quadratic regulator: hold a temperature against a drifting load, with dead time."""

import gymnasium as gym
import numpy as np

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


class Exact:
    """The Riccati recursion, which ignores the bound on the input.

    The bound is over five deviations of the optimal input. A policy that drives the state to where
    it binds still has a regret sum whose mean is its loss.
    """

    def __init__(self, horizon):
        a = np.zeros((5, 5))
        a[0, :3] = INERTIA, 1, GAIN
        a[1, 1], a[2, 3], a[3, 4] = PERSISTENCE, 1, 1
        quadratic, constant, self.stages = np.zeros((5, 5)), 0.0, []
        for _ in range(horizon):
            constant += quadratic[0, 0] * TEMPERATURE_NOISE**2 + quadratic[1, 1] * LOAD_NOISE**2
            curvature = EFFORT + quadratic[4, 4]
            gains = quadratic[4] @ a / curvature
            quadratic = a.T @ quadratic @ a - curvature * np.outer(gains, gains)
            quadratic[0, 0] += 1
            self.stages.insert(0, (quadratic, constant, gains, curvature))

    def state(self, env):
        return np.array([env.error, env.load, *env.inputs])

    def regret(self, env, period, action):
        _, _, gains, curvature = self.stages[period]
        heat = np.clip(float(action[0]), -MAX_HEAT, MAX_HEAT)
        return float(curvature * (heat + gains @ self.state(env)) ** 2)

    def value(self, env, period):
        quadratic, constant, _, _ = self.stages[period]
        return -float(self.state(env) @ quadratic @ self.state(env) + constant)

    def best(self, env, period):
        _, _, gains, _ = self.stages[period]
        return np.float32([np.clip(-gains @ self.state(env), -MAX_HEAT, MAX_HEAT)])
