"""A stochastic knapsack on three servers: place each job that asks, or turn it away."""

from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along

SERVERS, CORES = 3, 8
SIZES = (1, 2, 4)
FINISHING = (0.04, 0.05, 0.06)
FEES = (1, 3, 8)  # For each core, by the job's tier.


class Admission(gym.Env):
    """Action 0 rejects, and action k places on server k. A job that does not fit is rejected."""

    def __init__(self):
        self.action_space = gym.spaces.Discrete(SERVERS + 1)
        self.observation_space = gym.spaces.Dict(
            running=gym.spaces.Box(0, CORES, (SERVERS, len(SIZES)), dtype=np.int64),
            size=gym.spaces.Discrete(len(SIZES)),
            tier=gym.spaces.Discrete(len(FEES)),
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.running = [[2, 1, 1], [1, 2, 0], [0, 0, 1]]
        return self.next_request(), {}

    def step(self, action):
        fee = 0.0
        if action > 0 and self.fits(action - 1):
            self.running[action - 1][self.size] += 1
            fee = float(FEES[self.tier] * SIZES[self.size])
        draws = self.np_random.random(SERVERS * CORES).tolist()
        for jobs in self.running:
            for size, chance in enumerate(FINISHING):
                for _ in range(jobs[size]):
                    jobs[size] -= draws.pop() < chance
        return self.next_request(), fee, False, False, {}

    def action_masks(self):
        return np.array([True] + [self.fits(server) for server in range(SERVERS)])

    def fits(self, server):
        small, medium, large = self.running[server]
        return small + 2 * medium + 4 * large + SIZES[self.size] <= CORES

    def next_request(self):
        self.size, self.tier = divmod(int(self.np_random.integers(9)), 3)
        return {"running": np.array(self.running), "size": self.size, "tier": self.tier}


def rule(observation, reserve=21, middle_reserve=8):
    """Best fit, with trunk reservation: the lower tiers must leave some cores free."""
    free, size = CORES - observation["running"] @ SIZES, SIZES[observation["size"]]
    if free.max() < size or free.sum() - size < (reserve, middle_reserve, 0)[observation["tier"]]:
        return 0
    return 1 + int(np.where(free >= size, free, CORES + 1).argmin())


LOADS = [jobs for jobs in product(range(CORES + 1), repeat=3) if np.dot(jobs, SIZES) <= CORES]


def _with_one_more(load, size):
    grown = tuple(count + (i == size) for i, count in enumerate(load))
    return LOADS.index(grown) if grown in LOADS else -1


class Exact(Model):
    shape = (len(LOADS),) * SERVERS + (len(SIZES), len(FEES))
    actions = np.arange(SERVERS + 1)
    grown = np.array([[_with_one_more(load, size) for size in range(3)] for load in LOADS])
    fees = np.outer(SIZES, FEES)

    def state(self, env):
        return *(LOADS.index(tuple(jobs)) for jobs in env.running), env.size, env.tier

    def average(self, values):
        loads, table = np.array(LOADS), values.mean(axis=(-2, -1))
        staying = stats.binom.pmf(loads, loads[:, None], 1 - np.array(FINISHING)).prod(axis=-1)
        for server in range(SERVERS):
            table = along(staying, table, server)
        return table

    def q(self, table, period, a, b, c, size, tier):
        x, y, z = (self.grown[load, size] for load in (a, b, c))
        q = rejected = table[a, b, c]
        placings = ((x, table[x, b, c]), (y, table[a, y, c]), (z, table[a, b, z]))
        for action, (load, later) in enumerate(placings, 1):
            placed = np.where(load >= 0, self.fees[size, tier] + later, rejected)
            q = np.where(self.actions == action, placed, q)
        return q
