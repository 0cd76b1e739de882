"""Small, exactly solvable problems, written as a user would: plain Gymnasium environments.

ChunkSettings are tuned on ``TUNING`` and reported on ``HELD_OUT``. The split was made before any
planner ran on either. Each problem's ``model`` restates its ``step`` for the exact answer, and is
hidden from the planner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import gymnasium as gym
import numpy as np
from scipy import stats


class PlainEnv(gym.Env):
    """A whole-number state. With a horizon it counts periods itself; without, it never ends."""

    n_states: int
    n_actions: int
    start = 0

    def __init__(self, horizon=None):
        self.horizon = horizon
        self.action_space = gym.spaces.Discrete(self.n_actions)
        self.observation_space = (
            gym.spaces.MultiDiscrete([self.n_states, horizon + 1])
            if horizon
            else gym.spaces.Discrete(self.n_states)
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.period = self.start, 0
        return self.observe(), {}

    def step(self, action):
        state, reward = self.draw(self.state, int(action))
        self.state = int(state)
        if self.horizon:
            self.period += 1
        return self.observe(), float(reward), self.period == self.horizon, False, {}

    def observe(self):
        return np.array([self.state, self.period]) if self.horizon else self.state

    def draw(self, state, action):
        """Sample the next state and the reward."""
        raise NotImplementedError

    def model(self, period, state, action):
        """List (probability, next state, mean reward)."""
        raise NotImplementedError


def poisson(mean):
    return enumerate(stats.poisson.pmf(np.arange(40), mean))


def binomial(n, p):
    return enumerate(stats.binom.pmf(np.arange(n + 1), n, p))


class RandomMDP(PlainEnv):
    """Random transitions to a few successors, and a random reward for each transition."""

    def __init__(self, horizon=None, *, states, actions, successors, seed):
        self.n_states, self.n_actions = states, actions
        super().__init__(horizon)
        rng = np.random.default_rng(seed)
        self.targets = rng.random((states, actions, states)).argsort()[..., :successors]
        self.chances = rng.dirichlet(np.ones(successors), (states, actions))
        self.payoffs = rng.random((states, actions, successors))

    def draw(self, state, action):
        i = self.np_random.choice(self.chances.shape[-1], p=self.chances[state, action])
        return self.targets[state, action, i], self.payoffs[state, action, i]

    def model(self, period, state, action):
        tables = (self.chances, self.targets, self.payoffs)
        return zip(*(table[state, action] for table in tables), strict=True)


class Queue(PlainEnv):
    """Staff up to four servers; pay for them, for those who wait and for those turned away."""

    n_states, n_actions, start = 11, 5, 3

    def draw(self, waiting, servers):
        served = self.np_random.binomial(min(waiting, servers), 0.7)
        waiting += self.np_random.poisson(1.6) - served
        return min(waiting, 10), -2.2 * servers - min(waiting, 10) - 5 * max(waiting - 10, 0)

    def model(self, period, waiting, servers):
        for served, p in binomial(min(waiting, servers), 0.7):
            for arrivals, q in poisson(1.6):
                after = min(waiting - served + arrivals, 10)
                turned_away = waiting - served + arrivals - after
                yield p * q, after, -(2.2 * servers + after + 5 * turned_away)


class GaussianWalk(PlainEnv):
    """Steer a drifting walker over uneven ground, where each reward has Gaussian noise."""

    n_states, n_actions, start = 7, 3, 3
    ground = (1.6, 0.2, 0.7, 0.5, 0.3, 1.1, 1.4)

    def draw(self, place, action):
        move = action - 1 if self.np_random.random() < 0.75 else 0
        place = min(max(place + move, 0), 6)
        return place, self.np_random.normal(self.ground[place], 1.0 + 0.5 * action)

    def model(self, period, place, action):
        moved = int(np.clip(place + action - 1, 0, 6))
        return [(0.75, moved, self.ground[moved]), (0.25, place, self.ground[place])]


class Jackpot(PlainEnv):
    """Two steady earners, and a gamble that looks constant and worse until it pays (2%)."""

    n_states, n_actions = 3, 3

    def draw(self, state, action):
        if action == 2:
            return state, 100.0 if self.np_random.random() < 0.02 else 0.0
        return self.np_random.integers(3), 1.0 + 0.4 * state - 0.3 * action

    def model(self, period, state, action):
        if action == 2:
            return [(0.02, state, 100.0), (0.98, state, 0.0)]
        return [(1 / 3, after, 1.0 + 0.4 * state - 0.3 * action) for after in range(3)]


class Reservoir(PlainEnv):
    """Release water at a price that changes with the period, as does the rain."""

    n_states, n_actions, start = 9, 4, 4
    prices = (2.0, 1.0, 1.5, 3.0, 4.0, 2.5)
    rain = (0.7, 0.6, 0.4, 0.2, 0.1, 0.1)

    def draw(self, level, release):
        release = min(release, level)
        inflow = self.np_random.binomial(4, self.rain[self.period])
        return min(level - release + inflow, 8), self.prices[self.period] * release**0.8

    def model(self, period, level, release):
        kept = max(level - release, 0)
        for inflow, p in binomial(4, self.rain[period]):
            yield p, min(kept + inflow, 8), self.prices[period] * (level - kept) ** 0.8


class PoissonInventory(PlainEnv):
    """Order in cases of two for a shelf of twelve, against Poisson demand."""

    n_states, n_actions, start = 13, 5, 1

    def draw(self, stock, cases):
        stock = min(stock + 2 * cases, 12)
        sold = min(stock, self.np_random.poisson(3.5))
        return stock - sold, 5 * sold - 4 * cases - 2 * (cases > 0) - 0.5 * (stock - sold)

    def model(self, period, stock, cases):
        shelf, cost = min(stock + 2 * cases, 12), 4 * cases + 2 if cases else 0
        for demand, p in poisson(3.5):
            left = max(shelf - demand, 0)
            yield p, left, 5 * (shelf - left) - cost - left / 2


class Machine(PlainEnv):
    """Run, service or replace a machine that wears, with noisy output."""

    n_states, n_actions, start = 8, 3, 3

    def draw(self, wear, action):
        wear = (wear, max(wear - 2, 0), 0)[action]
        output = self.np_random.normal(10 - 0.25 * wear**2, 2.0)
        return min(wear + self.np_random.integers(3), 7), output - (0, 4, 8)[action]

    def model(self, period, wear, action):
        wear, cost = {0: (wear, 0), 1: (max(wear - 2, 0), 4), 2: (0, 8)}[action]
        return [(1 / 3, min(wear + more, 7), 10 - wear * wear / 4 - cost) for more in range(3)]


class SeatPricing(PlainEnv):
    """Price eight seats for buyers who grow less sensitive to price as the day nears."""

    n_states, n_actions, start = 9, 4, 8
    fares = (40, 70, 110, 160)

    def draw(self, seats, action):
        interest = np.exp(-self.fares[action] / (50 + 12 * self.period))
        sold = min(seats, self.np_random.binomial(6, interest))
        return seats - sold, sold * self.fares[action]

    def model(self, period, seats, action):
        fare = self.fares[action]
        for buyers, p in binomial(6, np.exp(-fare / (50 + 12 * period))):
            yield p, max(seats - buyers, 0), fare * min(buyers, seats)


class Prospecting(PlainEnv):
    """Work for a wage, survey to reach better ground, or drill for a rare strike (1 to 2%)."""

    n_states, n_actions = 3, 3

    def draw(self, ground, action):
        if action == 0:
            return ground, self.np_random.uniform(0.5, 1.5)
        if action == 1:
            return min(ground + self.np_random.binomial(1, 0.8), 2), 0.0
        struck = self.np_random.random() < 0.01 + 0.005 * ground
        return ground, 60.0 * (1 + ground) if struck else -0.1

    def model(self, period, ground, action):
        strike = (0.01, 0.015, 0.02)[ground]
        return [
            [(1.0, ground, 1.0)],
            [(0.8, min(ground + 1, 2), 0.0), (0.2, ground, 0.0)],
            [(strike, ground, (60.0, 120.0, 180.0)[ground]), (1 - strike, ground, -0.1)],
        ][action]


@dataclass(frozen=True)
class Problem:
    """An environment and its horizon, kept by its own counter or else by ``TimeLimit`` alone."""

    kind: Callable[..., PlainEnv]
    horizon: int
    own_clock: bool

    def make(self) -> gym.Env:
        """A new environment, reset to its start."""
        if self.own_clock:
            env = self.kind(self.horizon)
        else:
            env = gym.wrappers.TimeLimit(self.kind(), self.horizon)
        env.reset(seed=0)
        return env

    def exact_q(self) -> np.ndarray:
        """The optimal Q of each action at the start."""
        return _backward_induction(self).copy()


@cache
def _backward_induction(problem: Problem) -> np.ndarray:
    env = problem.make().unwrapped
    values = np.zeros(env.n_states)
    for period in reversed(range(problem.horizon)):
        q = np.zeros((env.n_states, env.n_actions))
        for pair in np.ndindex(q.shape):
            q[pair] = sum(p * (r + values[after]) for p, after, r in env.model(period, *pair))
        values = q.max(axis=1)
    return q[env.start]


_DENSE = partial(RandomMDP, states=6, actions=4, successors=6, seed=1)
_SPARSE = partial(RandomMDP, states=25, actions=3, successors=3, seed=2)

TUNING = {
    "dense random MDP": Problem(_DENSE, 4, own_clock=True),
    "queue": Problem(Queue, 6, own_clock=False),
    "Gaussian walk": Problem(GaussianWalk, 5, own_clock=False),
    "jackpot": Problem(Jackpot, 3, own_clock=False),
    "reservoir": Problem(Reservoir, 6, own_clock=True),
}
HELD_OUT = {
    "sparse random MDP": Problem(_SPARSE, 6, own_clock=False),
    "Poisson inventory": Problem(PoissonInventory, 5, own_clock=True),
    "machine replacement": Problem(Machine, 10, own_clock=False),
    "seat pricing": Problem(SeatPricing, 7, own_clock=True),
    "prospecting": Problem(Prospecting, 4, own_clock=False),
}
