"""Small environments with known answers, and ways to watch what the planner does with them."""

import sys

import gymnasium as gym
import numpy as np

from gym_mctsvar import MCTSVarAgent
from tests.envs.made import started


class Plain(gym.Env):
    """A whole-number state that starts at 0, in plain Python."""

    def __init__(self, n_actions=2, n_states=10):
        self.action_space = gym.spaces.Discrete(n_actions)
        self.observation_space = gym.spaces.Discrete(n_states)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return self.state, {}

    def step(self, action):
        self.state, reward, ended = self.move(action)
        return self.state, reward, ended, False, {}


class Bandit(Plain):
    """One step, which pays the action's mean plus normal noise."""

    def __init__(self, means, noise=0.0):
        super().__init__(len(means))
        self.means, self.noise = means, noise

    def move(self, action):
        return 1, self.means[action] + self.noise * self.np_random.normal(), True


class Patience(Plain):
    """At first, action 0 takes 1 and stops. Action 1 waits, and pays 10 on the fourth step."""

    def move(self, action):
        if self.state == 0 and action == 0:
            return 9, 1.0, True
        return self.state + 1, 10.0 * (self.state == 3), self.state == 3


class Lock(Plain):
    """Pays 1 for twelve right digits in a row, and stops at the first wrong one."""

    LENGTH = 12

    def __init__(self):
        super().__init__(n_actions=4, n_states=self.LENGTH + 2)

    @staticmethod
    def digit(state):
        return (3 * state + 2) % 4

    def move(self, action):
        if action != self.digit(self.state):
            return self.LENGTH + 1, 0.0, True
        opened = self.state + 1 == self.LENGTH
        return self.state + 1, float(opened), opened


class Drift(gym.Env):
    """An endless random walk that never repeats a state. Action 1 pays 1 more than action 0."""

    action_space = gym.spaces.Discrete(2)
    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0.0
        return np.array([self.place]), {}

    def step(self, action):
        self.place += self.np_random.normal()
        return np.array([self.place]), float(action), False, False, {}


def begun(env, steps=None):
    env = gym.wrappers.TimeLimit(env, steps) if steps else env
    env.reset(seed=0)
    return env


def plan_for(env, **options):
    """The plan from an environment's present state, or from a registered one's first."""
    env = started(env) if isinstance(env, str) else env
    return MCTSVarAgent(env, **{"seed": 0, **options}).plan()


def figures(plan):
    """What two plans from the same search have in common."""
    arrays = (plan.action, plan.actions, plan.q, plan.stderr, plan.visits)
    return [np.asarray(each).tolist() for each in arrays], plan.paths, plan.steps, plan.nodes


def play(agent, env, seed=0):
    """One episode's actions and its return."""
    observation, _ = env.reset(seed=seed)
    actions, total, ended = [], 0.0, False
    while not ended:
        actions.append(agent.predict(observation)[0])
        observation, reward, terminated, truncated, _ = env.step(actions[-1])
        total, ended = total + reward, terminated or truncated
    return actions, total


class Steps:
    """Counts the steps of every environment of one class, copies included.

    Attributes:
        trouble: Called with the count before each step, if set.
    """

    def __init__(self, monkeypatch, kind):
        self.count, self.trouble = 0, None
        self._monkeypatch, step = monkeypatch, kind.step

        def counted(env, action):
            self.count += 1
            if self.trouble:
                self.trouble(self.count)
            return step(env, action)

        monkeypatch.setattr(kind, "step", counted)

    def be_the_clock(self):
        """Make each step take one second, and everything else no time."""
        replace_clock(self._monkeypatch, lambda: float(self.count))


def replace_clock(monkeypatch, clock):
    for name, module in list(sys.modules.items()):
        if name.startswith("gym_mctsvar.") and "perf_counter" in vars(module):
            monkeypatch.setattr(module, "perf_counter", clock)
