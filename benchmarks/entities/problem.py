"""A problem that comes in any size, and its cost beside that of a rule."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.envs.players import Player

_TUNING_SEED, _SCORING_SEED = 5000, 1000  # The first of each; far from those of agents.


@dataclass(frozen=True, eq=False)
class Problem:
    """Rewards are pure costs.

    Attributes:
        make: Gives an environment with so many entities.
        count: The number that policies learn on.
        rule: ``rule(observation, **parameters)``.
        grid: The values that each parameter is tuned over, for each number of entities anew.
        episodes: That score a policy, at ``count`` entities.
    """

    make: Callable[[int], gym.Env]
    count: int
    rule: Callable
    grid: dict[str, tuple]
    episodes: int = 100

    def cost(self, act, count, first_seed=_SCORING_SEED, share=1.0):
        """The mean over the same seeds, of ``act(observation, mask)``."""
        episodes = max(round(share * self.episodes * (self.count / count) ** 0.5), 1)
        return mean_cost(self.make(count), act, range(first_seed, first_seed + episodes))

    @cache  # noqa: B019 - Problems last as long as the process.
    def rule_cost(self, count):
        settings = [dict(zip(self.grid, x, strict=True)) for x in product(*self.grid.values())]
        players = [partial(_by_rule, self.rule, each) for each in settings]
        best = min(players, key=lambda act: self.cost(act, count, _TUNING_SEED, share=0.3))
        return self.cost(best, count)


def _by_rule(rule, parameters, observation, mask):
    return rule(observation, **parameters)


def mean_cost(env, act, seeds):
    """``act`` may be a policy."""
    total, masks = 0.0, getattr(env.unwrapped, "action_masks", lambda: None)
    for seed in seeds:
        choose = Player(act).act if hasattr(act, "predict") else act
        (observation, _), over = env.reset(seed=seed), False
        while not over:
            observation, reward, terminated, truncated, _ = env.step(choose(observation, masks()))
            total, over = total - reward, terminated or truncated
    return total / len(seeds)


def loaded(agent, env, **overrides):
    """The agent for another environment, through a file."""
    with tempfile.TemporaryDirectory() as folder:
        agent.save(path := Path(folder, "agent.json"))
        return MCTSVarAgent.load(path, env, **overrides)


def limited(kind, steps, count):
    return gym.wrappers.TimeLimit(kind(count), steps)


def best_allowed(scores, allowed):
    return int(np.where(allowed, scores, -np.inf).argmax())
