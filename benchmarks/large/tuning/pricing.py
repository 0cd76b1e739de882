"""Network revenue management: nightly rates for a weekend, with stays of one to three nights."""

from itertools import product

import gymnasium as gym
import numpy as np

from ..exact import Model

ROOMS = 30
RATES = (60, 100, 180, 320)
STAYS = ((0,), (1,), (2,), (0, 1), (1, 2), (0, 1, 2))
SHARES = (0.15, 0.2, 0.1, 0.3, 0.1, 0.15)


def typical_budget(elapsed):
    """Late bookers pay more a night. ``elapsed`` is the share of the booking window gone."""
    return 80 + 340 * elapsed**5


class HotelPricing(gym.Env):
    """Observe each night's free rooms and the periods left. One guest asks a period.

    A guest books if the stay's mean rate is within budget. Selling out ends the episode.
    """

    def __init__(self, periods):
        self.periods = periods
        self.action_space = gym.spaces.MultiDiscrete([len(RATES)] * 3)
        self.observation_space = gym.spaces.MultiDiscrete([ROOMS + 1] * 3 + [periods + 1])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rooms, self.period = [ROOMS] * 3, 0
        return np.array([*self.rooms, self.periods]), {}

    def step(self, action):
        draw, i = self.np_random.random(), 0
        while i < len(STAYS) - 1 and draw >= SHARES[i]:
            draw -= SHARES[i]
            i += 1
        stay = STAYS[i]
        budget = typical_budget(self.period / self.periods) * self.np_random.weibull(2.0)
        price, revenue = sum(RATES[action[night]] for night in stay), 0.0
        if price <= budget * len(stay) and all(self.rooms[night] for night in stay):
            revenue = float(price)
            for night in stay:
                self.rooms[night] -= 1
        self.period += 1
        left = self.periods - self.period
        return np.array([*self.rooms, left]), revenue, left == 0 or not any(self.rooms), False, {}


def rule(observation, markup=1.8, response=0.6, periods=200):
    """Follow the guests' budget, and charge more for a night that sells ahead of an even pace."""
    *rooms, left = observation.tolist()
    budget = typical_budget(max(1 - left / periods, 0))
    targets = [
        markup * budget * (ROOMS * left / periods / max(free, 1)) ** response for free in rooms
    ]
    return np.abs(np.subtract.outer(targets, RATES)).argmin(axis=1)


class Exact(Model):
    shape = (ROOMS + 1,) * 3
    actions = np.array(list(product(range(len(RATES)), repeat=3)))
    stationary = False
    uses = np.array([[night in stay for stay in STAYS] for night in range(3)], dtype=int)
    prices = np.array(RATES)[actions] @ uses

    def state(self, env):
        return env.rooms

    def q(self, table, period, *rooms):
        nightly = self.prices / self.uses.sum(axis=0)
        sales = SHARES * np.exp(-((nightly / typical_budget(period / self.horizon)) ** 2))
        a, b, c = (free - used for free, used in zip(rooms, self.uses, strict=True))
        fits = (a >= 0) & (b >= 0) & (c >= 0)
        displaced = fits * (table[rooms] - table[a, b, c])
        return table[rooms] + fits @ (sales * self.prices).T - displaced @ sales.T
