"""Overbooking one flight, after Beckmann (1958). One step."""

import gymnasium as gym
import numpy as np
from scipy import special

from ..exact import FiniteActions

MAX_EXTRA = 90
LOW, HIGH = (80, 0.8, 90, 300), (300, 0.97, 500, 1200)


class Overbooking(gym.Env):
    """Observe the seats, the chance that a passenger shows, the fare and the cost of a bump.

    Choose how many more tickets than seats to sell. An empty seat costs its fare.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(MAX_EXTRA + 1)
        self.observation_space = gym.spaces.Box(np.float32(LOW), np.float32(HIGH))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        seats, self.show, self.fare, self.bump = self.np_random.uniform(LOW, HIGH).tolist()
        self.seats = round(seats)
        return self.observe(), {}

    def step(self, action):
        empty = self.seats - int(self.np_random.binomial(self.seats + int(action), self.show))
        return self.observe(), -max(self.fare * empty, -self.bump * empty), True, False, {}

    def observe(self):
        return np.float32([self.seats, self.show, self.fare, self.bump])


def rule(observation, share=0.9):
    """Cover a share of the expected no-shows."""
    seats, show = observation[:2].tolist()
    return min(round(share * seats * (1 / show - 1)), MAX_EXTRA)


class Exact(FiniteActions):
    actions = np.arange(MAX_EXTRA + 1)

    def q_values(self, env, period):
        sold = env.seats + self.actions
        # One more ticket bumps someone if its holder shows, and the others fill the seats.
        more = env.show * special.bdtrc(env.seats - 1, sold, env.show)
        bumped = np.cumsum(more) - more
        return -env.bump * bumped - env.fare * (env.seats - env.show * sold + bumped)
