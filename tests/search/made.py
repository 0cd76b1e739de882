"""Small problems with known answers, and a record of what the search does with them."""

from typing import Any, NamedTuple

import gymnasium as gym
import numba
import numpy as np

from gym_mctsvar import CompiledEnv, MCTSVarAgent
from tests.agents.made import Plain, begun

METHODS = ["auto", "consistent", "baseline"]
RULES = ["ocba", "ucb1-tuned", "uct"]


class Sample(NamedTuple):
    state: Any
    action: int
    reward: float
    successor: Any


class Recorder:
    """Logs the moves of every environment of one class, copies included."""

    def __init__(self, monkeypatch, kind):
        self.samples = samples = []
        move = kind.move

        def logged(env, action):
            successor, reward, ended = move(env, action)
            samples.append(Sample(env.state, int(action), reward, successor))
            return successor, reward, ended

        monkeypatch.setattr(kind, "move", logged)

    def plan(self, env, **options):
        """A plan, and the samples that its search drew."""
        agent = MCTSVarAgent(env, **{"seed": 0, **options})
        self.samples.clear()  # So far, only checks of the copy.
        plan = agent.plan()
        assert len(self.samples) == plan.steps
        return plan, list(self.samples)


def repeated_plans(env, count, **options):
    agent = MCTSVarAgent(env, reuse=False, seed=0, **options)
    for _ in range(count):  # Each decision has a seed of its own.
        agent.predict(None)
        yield agent.last_plan


def in_turn(function, tasks, n_jobs, threads):
    """Stands for ``in_parallel``, so that a test can watch the workers."""
    return [function(*task) for task in tasks]


def in_paths(samples, length):
    """Split the samples of a problem whose paths never end early."""
    assert len(samples) % length == 0
    return [samples[start : start + length] for start in range(0, len(samples), length)]


class Web(Plain):
    """Any action may lead to any state, and rewards have noise of their own."""

    def __init__(self, seed=0, n_actions=3, n_states=3, offset=0.0):
        super().__init__(n_actions, n_states)
        rng = np.random.default_rng(seed)
        self.chances = rng.dirichlet(np.full(n_states, 3.0), (n_states, n_actions))
        self.means = offset + rng.normal(size=(n_states, n_actions, n_states))

    def move(self, action):
        bounds = self.chances[self.state, action, :-1].cumsum()
        successor = int(bounds.searchsorted(self.np_random.random()))
        noise = (1 + action) * (self.np_random.random() - 0.5)
        return successor, float(self.means[self.state, action, successor] + noise), False

    def exact_q(self, horizon, gamma=1.0):
        values = np.zeros(len(self.means))
        for _ in range(horizon):
            q = (self.chances * (self.means + gamma * values)).sum(axis=2)
            values = q.max(axis=1)
        return q[0]


class Tree(Plain):
    """No two routes meet. A state is numbered by the route to it, and has a fixed reward."""

    def __init__(self, depth, n_actions=2, seed=0):
        size = sum(n_actions**level for level in range(depth + 1))
        super().__init__(n_actions, size)
        self.width, self.first_leaf = n_actions, size - n_actions**depth
        self.rewards = np.random.default_rng(seed).normal(size=size)

    def move(self, action):
        child = self.width * self.state + 1 + int(action)
        return child, float(self.rewards[child]), child >= self.first_leaf

    def exact_q(self, state=0):
        first = self.width * state + 1
        return [
            self.rewards[child] + (max(self.exact_q(child)) if child < self.first_leaf else 0.0)
            for child in range(first, first + self.width)
        ]


class Roaming(Plain):
    """The state is a real number. Unless a subclass says otherwise, it never repeats."""

    def __init__(self, n_actions=2):
        super().__init__(n_actions)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0.0
        return self.state, {}

    def move(self, action):
        return self.state + action + self.np_random.random(), float(action), False


class Wage(Roaming):
    """Every step pays 1. Some states recur, and with some chance a step finds a new one."""

    def __init__(self, n_actions=2, n_recurring=1, novelty=1.0):
        super().__init__(n_actions)
        self.n_recurring, self.novelty = n_recurring, novelty

    def move(self, action):
        luck, novel = self.np_random.random(), self.np_random.random() < self.novelty
        return luck + action if novel else float(int(luck * self.n_recurring)), 1.0, False


def scaled(env, factor):
    return begun(gym.wrappers.TransformReward(env, lambda reward: factor * reward))


@numba.njit
def wander(state, action, rng, params):
    """A whole-number walk with strides so varied that states never repeat."""
    state[0] += action + rng.integers(1, 2**40)
    return rng.random() * (state[0] % 3 == action), rng.random() < params[0]


@numba.njit
def unblocked(state, action, params):
    return action != state[0] % 5


def wanderer(horizon=15, chance_of_ending=0.03):
    problem = {"feasible": unblocked, "params": [chance_of_ending], "horizon": horizon}
    return begun(CompiledEnv(wander, initial_state=[0], n_actions=3, **problem))
