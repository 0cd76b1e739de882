"""A problem with its yardsticks, and an episode scored by regret."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np


@dataclass(frozen=True)
class Problem:
    """An environment, a tuned rule of thumb and the exact answer.

    Attributes:
        plain: Gives a new environment, not yet reset, without ``normalise``.
        rule: Maps an observation of the plain environment to an action.
        model: Restates ``step`` for the exact answer, and is hidden from the planner. It is solved
            on first use.
        horizon: The most steps of an episode; of an endless problem, those of a scored run.
        episodes: How many episodes, or runs, score a policy.
        endless: Whether the environment never ends, so that the long-run average counts.
        normalise: Wraps the plain environment in what keeps running statistics.
    """

    plain: Callable[[], gym.Env]
    rule: Callable[[Any], Any]
    model: Any
    horizon: int
    episodes: int = 30
    endless: bool = False
    normalise: Callable[[gym.Env], gym.Env] | None = None

    def make(self) -> gym.Env:
        """A new environment, as the agent is given it."""
        return self.normalise(self.plain()) if self.normalise else self.plain()

    def regret(self, env: gym.Env, period: int, action: Any) -> float:
        """V*(s, t) - Q*(s, t, a). Call it before ``env.step(action)``; periods count from 0."""
        return self.model.regret(env.unwrapped, period, action)

    def optimal_value(self, env: gym.Env) -> float:
        """V*(s, 0), just after a reset; or the optimal average reward times a run's length."""
        if self.endless:
            return self.model.gain * self.horizon
        return self.model.value(env.unwrapped, 0)

    def optimal_action(self, env: gym.Env, period: int) -> Any:
        return self.model.best(env.unwrapped, period)


def with_own_clock(kind, module, horizon, **options) -> Problem:
    return Problem(partial(kind, horizon), module.rule, module.Exact(horizon), horizon, **options)


def with_time_limit(kind, module, horizon, **options) -> Problem:
    make = partial(_limited, kind, horizon)
    return Problem(make, module.rule, module.Exact(horizon), horizon, **options)


def with_one_step(kind, module, episodes) -> Problem:
    return Problem(kind, module.rule, module.Exact(), 1, episodes)


def without_end(kind, module, run) -> Problem:
    return Problem(kind, module.rule, module.Exact(), run, episodes=1, endless=True)


def normalise_both(env):
    return gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(env))


def _limited(kind, horizon):
    return gym.wrappers.TimeLimit(kind(), horizon)


def play(
    problem: Problem,
    env: gym.Env,
    act: Callable,
    seed: int,
    *,
    start: int | None = None,
    decisions: int | None = None,
    regrets: list[float] | None = None,
) -> tuple[float, float, float]:
    """Reset and play ``act(observation, mask or None)``: (regret sum, optimal value, return).

    The regret sum has the same mean as the optimal value less the return, and far less noise.
    With ``start``, the episode begins as that seed's does, and goes on by ``seed``. If
    ``decisions`` is short of the horizon, only those are played, for their share of the optimum.
    Each step's regret is added to ``regrets``.
    """
    observation, _ = env.reset(seed=seed if start is None else start)
    if start is not None:
        env.unwrapped.np_random = np.random.default_rng([1, seed])
    masks = getattr(env.unwrapped, "action_masks", lambda: None)
    steps = min(decisions or problem.horizon, problem.horizon)
    optimal, regret, total = problem.optimal_value(env) * steps / problem.horizon, 0.0, 0.0
    for period in range(steps):
        action = act(observation, masks())
        regret += (now := problem.regret(env, period, action))
        if regrets is not None:
            regrets.append(now)
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        if terminated or truncated:
            break
    return regret, optimal, total
