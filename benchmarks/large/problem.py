"""A problem with its yardsticks, and an episode scored by regret."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym


@dataclass(frozen=True)
class Problem:
    """``make`` gives a new environment, not yet reset; ``rule`` maps an observation to an action.

    ``model`` restates the environment's ``step`` for the exact answer, and is hidden from the
    planner. It is solved on first use.
    """

    make: Callable[[], gym.Env]
    rule: Callable[[Any], Any]
    model: Any

    def regret(self, env: gym.Env, period: int, action: Any) -> float:
        """V*(s, t) - Q*(s, t, a). Call it before ``env.step(action)``; periods count from 0."""
        return self.model.regret(env.unwrapped, period, action)

    def optimal_value(self, env: gym.Env) -> float:
        """V*(s, 0), just after a reset."""
        return self.model.value(env.unwrapped, 0)

    def optimal_action(self, env: gym.Env, period: int) -> Any:
        return self.model.best(env.unwrapped, period)


def with_own_clock(kind, module, horizon) -> Problem:
    return Problem(partial(kind, horizon), module.rule, module.Exact(horizon))


def with_time_limit(kind, module, horizon) -> Problem:
    return Problem(partial(_limited, kind, horizon), module.rule, module.Exact(horizon))


def _limited(kind, horizon):
    return gym.wrappers.TimeLimit(kind(), horizon)


def play(problem: Problem, env: gym.Env, act: Callable, seed: int) -> tuple[float, float, float]:
    """Reset and play ``act(observation, mask or None)``: (regret sum, optimal value, return).

    The regret sum has the same mean as the optimal value less the return, and far less noise.
    """
    observation, _ = env.reset(seed=seed)
    masks = getattr(env.unwrapped, "action_masks", lambda: None)
    optimal, regret, total, period, over = problem.optimal_value(env), 0.0, 0.0, 0, False
    while not over:
        action = act(observation, masks())
        regret += problem.regret(env, period, action)
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        period += 1
        over = terminated or truncated
    return regret, optimal, total
