"""Booking a scanner over a rolling calendar: give each caller a day, or refer them elsewhere."""

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model

DAYS, CALLS = 4, 4  # Days open for booking, from tomorrow; calls a day.
REGULAR, MAX_BOOKED = 8, 10  # Slots a day.
LENGTHS, LENGTH_SHARES = (1, 2, 3), (0.45, 0.35, 0.2)
WAITING, URGENCY_SHARES = (1, 4, 12), (0.5, 0.3, 0.2)  # For each day after tomorrow.
EMERGENCIES = 1.0  # The Poisson mean of the slots a day that come unbooked.
OVERTIME, REFERRAL = 12, 18  # For each slot.


def draw(rng, shares):
    chance = rng.random()
    return (chance >= shares[0]) + (chance >= shares[0] + shares[1])


class Appointments(gym.Env):
    """Action 0 refers, and action k books k days ahead. A scan that does not fit is referred.

    After a day's last call, tomorrow's list is worked, its overtime paid, and a new day opens.
    """

    def __init__(self, calls):
        self.calls = calls
        self.action_space = gym.spaces.Discrete(DAYS + 1)
        self.observation_space = gym.spaces.Dict(
            booked=gym.spaces.MultiDiscrete([MAX_BOOKED + 1] * DAYS),
            length=gym.spaces.Discrete(len(LENGTHS)),
            urgency=gym.spaces.Discrete(len(WAITING)),
            call=gym.spaces.Discrete(calls + 1),
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.booked, self.call = [4, 3, 1, 0], 0
        return self.next_caller(), {}

    def step(self, action):
        day = int(action) - 1
        if day >= 0 and self.fits(day):
            self.booked[day] += LENGTHS[self.length]
            cost = WAITING[self.urgency] * day
        else:
            cost = REFERRAL * LENGTHS[self.length]
        self.call += 1
        if self.call % CALLS == 0:
            worked = self.booked.pop(0) + self.np_random.poisson(EMERGENCIES)
            cost += OVERTIME * max(worked - REGULAR, 0)
            self.booked.append(0)
        return self.next_caller(), -float(cost), self.call == self.calls, False, {}

    def action_masks(self):
        return np.array([True] + [self.fits(day) for day in range(DAYS)])

    def fits(self, day):
        return self.booked[day] + LENGTHS[self.length] <= MAX_BOOKED

    def next_caller(self):
        self.length = draw(self.np_random, LENGTH_SHARES)
        self.urgency = draw(self.np_random, URGENCY_SHARES)
        return {
            "booked": np.array(self.booked),
            "length": self.length,
            "urgency": self.urgency,
            "call": self.call,
        }


def rule(observation, full=8, reserve=4, price=5):
    """Take the day that is cheapest in waiting and in slots over a booking limit.

    The limit is lower for later days, to keep room for those who have yet to call.
    """
    length, waiting = LENGTHS[observation["length"]], WAITING[observation["urgency"]]
    costs = [REFERRAL * length]
    for day, booked in enumerate(observation["booked"].tolist()):
        over = min(max(booked + length - full + reserve * day, 0), length)
        costs.append(waiting * day + price * over if booked + length <= MAX_BOOKED else np.inf)
    return costs.index(min(costs))


class Exact(Model):
    shape = (MAX_BOOKED + 1,) * DAYS + (len(LENGTHS), len(WAITING))
    actions = np.arange(DAYS + 1)
    stationary = False
    lengths, waiting = np.array(LENGTHS), np.array(WAITING)
    overtime = OVERTIME * (
        np.maximum(np.add.outer(np.arange(MAX_BOOKED + 1), np.arange(30)) - REGULAR, 0)
        @ stats.poisson.pmf(np.arange(30), EMERGENCIES)
    )

    def state(self, env):
        return *env.booked, env.length, env.urgency

    def average(self, values):
        return np.tensordot(values, np.outer(LENGTH_SHARES, URGENCY_SHARES), 2)

    def q(self, table, period, *state):
        *booked, length, urgency = state
        slots = self.lengths[length]
        taken = [
            (self.actions == day + 1) & (load + slots <= MAX_BOOKED)
            for day, load in enumerate(booked)
        ]
        a, b, c, d = (load + slots * took for load, took in zip(booked, taken, strict=True))
        rolls = (period + 1) % CALLS == 0
        later = table[b, c, d, 0] - self.overtime[a] if rolls else table[a, b, c, d]
        waiting = self.waiting[urgency] * (self.actions - 1)
        return later - np.where(sum(taken), waiting, REFERRAL * slots)
