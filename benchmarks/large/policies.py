"""Policies that were learnt ahead of time, beside PPO on as many steps."""

from dataclasses import replace
from time import process_time

import gymnasium as gym
import numpy as np

from benchmarks.common import over

from .exact import MEMORY
from .scoring import PROBLEMS, agent_for, label, policy_gap
from .tuning import dispatch

STEPS = 1_000_000


def ours(name, seed):
    """The policy's gap, and the CPU seconds of learning it."""
    problem, began = PROBLEMS[name], process_time()
    policy = agent_for(problem.make(), seed=seed).learn(STEPS).policy
    seconds = process_time() - began
    return policy_gap(problem, policy), seconds


def ppo(name, seed):
    """The same. It is kept on disk, since nothing in the planner changes it."""
    from gym_mctsvar.experiments.comparing.lineup import HYPERPARAMETERS

    return MEMORY.cache(_train_ppo)(name, seed, STEPS, HYPERPARAMETERS["PPO"])


def _train_ppo(name, seed, steps, settings):
    """``settings`` only keys the cache."""
    from gym_mctsvar.experiments.comparing import learners

    problem, began = PROBLEMS[name], process_time()
    kind = "MaskablePPO" if hasattr(problem.make().unwrapped, "action_masks") else "PPO"
    with learners.isolated():
        if name == "repair dispatch":
            problem = replace(problem, make=_with_digits)
        policy = learners.train(kind, problem.make, steps, seed, 1, lambda policy: None)
        seconds = process_time() - began
        return policy_gap(problem, policy), seconds


def _with_digits():
    """One input for each of 102,400 states would take PPO hours, so it is shown their parts."""
    sizes = [dispatch.SIDE**2] + [2] * len(dispatch.SITES)
    return gym.wrappers.TransformObservation(
        PROBLEMS["repair dispatch"].make(),
        lambda seen: np.array(np.unravel_index(seen, sizes)),
        gym.spaces.MultiDiscrete(sizes),
    )


def policy_rows(runs):
    cases = [(name, seed) for name in PROBLEMS for seed in range(runs)]
    own, theirs = (over(f, cases).reshape(len(PROBLEMS), runs, 2) for f in (ours, ppo))
    for name, *sides in zip(PROBLEMS, own, theirs, strict=True):
        gaps = (f"{side[:, 0].mean():.2f} ({side[:, 0].max():.1f})" for side in sides)
        yield label(name), *gaps, f"{sides[0][:, 1].mean() / sides[1][:, 1].mean():.2f}"
    yield "Median", *(f"{np.median(side[:, :, 0].mean(axis=1)):.2f}" for side in (own, theirs)), ""
