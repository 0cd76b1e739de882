"""Small environments whose true values are plain to see, and ways to look at a simulator."""

import copy
from contextlib import contextmanager
from uuid import uuid4

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.utils.env_checker import data_equivalence

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.adapter.environment import EnvSimulator


class Toy(gym.Env):
    """Shows the period and lasts ``length`` steps. Subclasses say what a step pays."""

    def __init__(self, length=3, actions=None):
        self.length = length
        self.action_space = Discrete(2) if actions is None else actions
        self.observation_space = Discrete(length + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        self.begin(seed)
        return self.t, {}

    def step(self, action):
        reward = float(self.pay(action))
        self.t += 1
        return self.t, reward, self.t >= self.length, False, {}

    def begin(self, seed):
        self.saved = 0

    def pay(self, action):
        """Action 1 saves a coin and action 0 cashes the square of the savings."""
        reward = 0 if action else self.saved**2
        self.saved = self.saved + 1 if action else 0
        return reward


ENGINE = {}


class Outside(Toy):
    """Keeps its savings where no copy of its attributes reaches."""

    saved = property(
        lambda self: ENGINE[self.handle], lambda self, n: ENGINE.update({self.handle: n})
    )

    def __init__(self):
        super().__init__()
        self.handle = uuid4()
        self.saved = 0

    def clone(self):
        twin = type(self)()
        twin.set_state(self.get_state())
        return twin

    def get_state(self):
        return self.t, self.saved

    def set_state(self, state):
        self.t, self.saved = state


def started(env, *actions, seed=0):
    """The environment or id, reset and then stepped."""
    env = gym.make(env) if isinstance(env, str) else env
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for action in actions:
        env.step(action)
    return env


def plan(env, budget=60, **options):
    return MCTSVarAgent(env, budget=budget, **{"seed": 0, **options}).plan()


def situation(env, **hooks):
    return EnvSimulator(env, **hooks).sync(env)


@contextmanager
def simulating(env, rng=None, **hooks):
    simulator = EnvSimulator(env, **hooks)
    simulator.sync(env)
    with simulator.running(rng or np.random.default_rng(0)):
        simulator.restore()
        yield simulator


def key_after(simulator, *actions):
    simulator.restore()
    for action in actions:
        simulator.step(action)
    return simulator.key()


def assert_follows(env, steps=12):
    """After other paths, the simulator does what ``env`` goes on to do with the same numbers."""
    rng, choices = np.random.default_rng(0), np.random.default_rng(1)
    with simulating(env, rng) as simulator:
        for _ in range(3):
            rng.bit_generator.state = np.random.PCG64(7).state
            simulator.restore()
            path = []
            for _ in range(steps):
                actions = simulator.actions()
                action = actions[int(choices.integers(min(len(actions), 100)))]
                reward, ended = simulator.step(action)
                path.append((action, reward, copy.deepcopy(simulator.observation())))
                if ended:
                    break
    env.unwrapped.np_random.bit_generator.state = np.random.PCG64(7).state
    for action, reward, observation in path:
        real = env.step(action)
        assert real[1] == reward
        assert data_equivalence(real[0], observation, exact=True)
    assert real[2] == ended or real[3]
