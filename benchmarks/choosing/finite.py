"""Small problems as tables, with their exact CVaR and their exact optimum under a constraint."""

from collections import defaultdict
from functools import cache

import gymnasium as gym
import numpy as np
from scipy.optimize import linprog


class Finite(gym.Env):
    """``outcomes(state, action)`` lists (chance, next state, whole reward, cost)."""

    def __init__(self, outcomes, states, actions, horizon, start=0):
        self.table = [[outcomes(s, a) for a in range(actions)] for s in range(states)]
        self.horizon, self.start = horizon, start
        self.action_space = gym.spaces.Discrete(actions)
        self.observation_space = gym.spaces.Box(0, max(states, horizon), (2,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.period = self.start, 0
        return np.array([self.state, 0.0]), {}

    def step(self, action):
        draw = self.np_random.random()
        for chance, after, reward, cost in self.table[self.state][action]:  # noqa: B007
            if (draw := draw - chance) < 0:
                break
        self.state, self.period = after, self.period + 1
        seen = np.array([after, self.period], float)
        return seen, float(reward), self.period == self.horizon, False, {"cost": cost}


def _shop(stock, order):
    there = min(stock + order, 8)
    demands = enumerate((0.1, 0.2, 0.3, 0.2, 0.1, 0.1))
    return [
        (p, max(there - d, 0), 5 * min(there, d) - 2 * order - max(there - d, 0), max(d - there, 0))
        for d, p in demands
    ]


def _machine(wear, action):
    """Run it hard, run it gently, or repair it."""
    if action == 2:
        return [(1.0, 0, 2, 0)]
    risk, pay = (0.02 + 0.04 * wear) / (1 + 3 * action), 10 - 2 * action
    worn = min(wear + 1, 4)
    return [(risk, 0, -15, 1), (0.5, worn, pay, 0), (0.5 - risk, wear, pay, 0)]


def _stakes(_, stake):
    return [(0.6, 0, 4 + 2 * stake, 0), (0.4, 0, 4 - 2 * stake, stake**2)]


def _seats(left, price):
    sells = (0.9, 0.55, 0.3)[price] * (left > 0)
    return [(sells, max(left - 1, 0), (4, 7, 12)[price], 0), (1 - sells, left, 0, 1)]


PROBLEMS = {
    "shop": (lambda: Finite(_shop, 9, 6, 8), 1.2),
    "machine": (lambda: Finite(_machine, 5, 3, 12), 0.25),
    "stakes": (lambda: Finite(_stakes, 1, 4, 6), 5.0),
    "seats": (lambda: Finite(_seats, 8, 3, 10, start=7), 4.5),
}
"""With a bound on the expected cost that the best policy for the mean breaks."""


def best_cvar(env, level):
    """By backward induction on the state and the return still owed, for every threshold."""

    @cache
    def shortfall(period, state, owed):
        if period == env.horizon:
            return max(owed, 0)
        return min(
            sum(p * shortfall(period + 1, after, owed - r) for p, after, r, _ in outcomes)
            for outcomes in env.table[state]
        )

    most = env.horizon * max(x[2] for row in env.table for each in row for x in each)
    return max(t - shortfall(0, env.start, t) / (1 - level) for t in range(-most // 2, most + 1))


def cvar_of(env, act, level):
    """Exactly, for ``act(observation, accrued)``."""
    chances = {(env.start, 0): 1.0}
    for period in range(env.horizon):
        chances, before = defaultdict(float), chances
        for (state, total), chance in before.items():
            for p, after, reward, _ in env.table[state][
                act(np.array([state, period], float), total)
            ]:
                chances[after, total + reward] += chance * p
    totals, weights = np.array([x[1] for x in chances]), np.array(list(chances.values()))
    return max(t - weights @ np.maximum(t - totals, 0) / (1 - level) for t in set(totals.tolist()))


def _arrays(env):
    states, actions = len(env.table), env.action_space.n
    moves, means = np.zeros((states, actions, states)), np.zeros((2, states, actions))
    for state, action in np.ndindex(states, actions):
        for p, after, *amounts in env.table[state][action]:
            moves[state, action, after] += p
            means[:, state, action] += p * np.array(amounts)
    return moves, means


def best_within(env, bound):
    """The linear programme over how often each action is taken in each state and period."""
    (moves, means), steps = _arrays(env), env.horizon
    states, actions = moves.shape[:2]
    leaving, arriving = np.kron(np.eye(states), np.ones(actions)), moves.reshape(-1, states).T
    flows = np.kron(np.eye(steps), leaving) - np.kron(np.eye(steps, k=-1), arriving)
    rewards, costs = (np.tile(each.ravel(), steps) for each in means)
    return -linprog(-rewards, [costs], [bound], flows, np.eye(steps * states)[env.start]).fun


def return_and_cost(env, policy, draws=400):
    """Exactly, but for how often a policy that draws takes each action."""
    (moves, means), totals = _arrays(env), np.zeros(2)
    chances, actions = np.eye(len(moves))[env.start], env.action_space.n
    for period in range(env.horizon):
        seen = np.column_stack(
            [np.arange(len(moves)).repeat(draws), np.full(len(moves) * draws, period)]
        )
        taken = policy.predict(seen.astype(float), (seen[:, 1],))[0].reshape(-1, draws)
        visits = chances[:, None] * np.eye(actions)[taken].mean(axis=1)
        totals += np.sum(means * visits, axis=(1, 2))
        chances = np.einsum("sa,san->n", visits, moves)
    return totals
