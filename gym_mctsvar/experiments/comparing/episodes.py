"""Play episodes with anything that has ``predict``, and measure them."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mctsvar.envs.players import Player
from gym_mctsvar.experiments.comparing.optimum import Optimum
from gym_mctsvar.experiments.running.masks import Mask, MaskReader
from gym_mctsvar.experiments.running.store import Arrays


class Move(NamedTuple):
    """One step of an episode, and the time that the policy took over it."""

    observation: Any
    """What the policy was shown."""
    mask: Mask
    """The feasible actions, if the environment gives them."""
    action: Any
    """What it chose."""
    reward: float
    """What the step paid."""
    seconds: float
    """What the choice took."""


def decisions(env: gym.Env, start: tuple[Any, Any], policy: Any) -> Iterator[Move]:
    """Play one episode on from ``start``, which is what ``env.reset`` returned."""
    (observation, info), player, ended = start, Player(policy), False
    read_mask = MaskReader(env)
    while not ended:
        mask = read_mask(observation, info)
        began = time.perf_counter()
        action = player.act(observation, mask)
        seconds = time.perf_counter() - began
        after, reward, terminated, truncated, info = env.step(action)
        yield Move(observation, mask, action, float(reward), seconds)
        observation, ended = after, terminated or truncated


def play(env: gym.Env, policy: Any, seeds: Iterable[int], optimum: Optimum | None) -> Arrays:
    """Measure one episode for each seed.

    Returns:
        By episode: ``return``, ``decisions``, ``seconds``, ``planning_steps``, and where there
        is an optimum, the ``optimal_value`` of the start and the ``regret``.
    """
    rows = []
    for seed in seeds:
        start = env.reset(seed=seed)
        optimal_value = optimum.start(start[0]) if optimum else np.nan
        steps_before = getattr(policy, "simulator_steps", 0)
        episode = list(decisions(env, start, policy))
        rows.append(
            {
                "return": sum(step.reward for step in episode),
                "decisions": len(episode),
                "seconds": sum(step.seconds for step in episode),
                "planning_steps": getattr(policy, "simulator_steps", 0) - steps_before,
                "optimal_value": optimal_value,
                "regret": _regret(episode, optimum) if optimum else np.nan,
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _regret(episode: list[Move], optimum: Optimum) -> float:
    """The sum of V*(s) - Q*(s, a), whose expectation is the policy's gap to the optimum.

    Unlike the return, it holds nothing of the luck that follows each decision.
    """
    total = 0.0
    for taken, step in enumerate(episode):
        q = optimum.action_values(step.observation, taken)
        best, action = max(q.values()), int(step.action)
        if action not in q:  # An infeasible action has no exact Q; what it led to stands in.
            return total + best - sum(later.reward for later in episode[taken:])
        total += best - q[action]
    return total
