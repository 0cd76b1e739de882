"""A newsvendor who sees features of each product, after Ban and Rudin (2019). One step."""

import gymnasium as gym
import numpy as np
from scipy import special

from ..exact import FiniteActions

FEATURES, MAX_ORDER = 24, 60
WEIGHTS = np.linspace(-1, 1, FEATURES) * 40 / FEATURES
BASE, NOISE = 30, 2
OVERAGE, UNDERAGE = 1, 4


class Newsvendor(gym.Env):
    """``reset`` draws a product. Its demand is normal, with a mean linear in the features."""

    def __init__(self):
        self.action_space = gym.spaces.Discrete(MAX_ORDER + 1)
        self.observation_space = gym.spaces.Box(-1, 1, (FEATURES,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.features = np.float32(self.np_random.uniform(-1, 1, FEATURES))
        return self.features.copy(), {}

    def step(self, action):
        left = int(action) - self.np_random.normal(BASE + WEIGHTS @ self.features, NOISE)
        return self.features.copy(), -float(max(OVERAGE * left, -UNDERAGE * left)), True, False, {}


def rule(observation, level=32, slope=1.3):
    """Tallying: the six strongest features on each side count alike, and the others not at all."""
    tally = observation[-6:].sum() - observation[:6].sum()
    return min(max(round(level + slope * tally), 0), MAX_ORDER)


class Exact(FiniteActions):
    actions = np.arange(MAX_ORDER + 1)

    def q_values(self, env, period):
        z = (self.actions - BASE - WEIGHTS @ env.features) / NOISE
        short = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z)
        return -NOISE * (OVERAGE * z + (OVERAGE + UNDERAGE) * short)
