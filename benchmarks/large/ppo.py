"""Policies that were learnt ahead of time, beside PPO on as many steps."""

from time import process_time

import gymnasium as gym
import numpy as np

from benchmarks.common import over

from .exact import MEMORY
from .problems import PROBLEMS, label
from .runs import learn
from .scoring import policy_gap
from .tuning import dispatch


def ours(name, seed, steps):
    """The policy's gap, and the CPU seconds of learning it."""
    run = learn(name, seed, steps)
    return run.gap, run.seconds


def ppo(name, seed, steps):
    """The same. It is kept on disk, since nothing in the planner changes it."""
    from gym_mctsvar.experiments.comparing.lineup import HYPERPARAMETERS

    return MEMORY.cache(train_ppo)(name, seed, steps, HYPERPARAMETERS["PPO"])


def train_ppo(name, seed, steps, settings):
    """``settings`` only keys the cache."""
    from gym_mctsvar.experiments.comparing import learners

    problem, began = PROBLEMS[name], process_time()
    kind = "MaskablePPO" if hasattr(problem.make().unwrapped, "action_masks") else "PPO"
    envs = []

    def make():
        envs.append(_with_digits() if name == "repair dispatch" else problem.make())
        return envs[-1]

    with learners.isolated():
        policy = learners.train(kind, make, steps, seed, 1, lambda policy: None)
        seconds = process_time() - began
        # A normalising wrapper keeps the statistics that the policy was trained under.
        return policy_gap(problem, policy, envs[-1]), seconds


def _with_digits():
    """One input for each of 102,400 states would take PPO hours, so it is shown their parts."""
    sizes = [dispatch.SIDE**2] + [2] * len(dispatch.SITES)
    return gym.wrappers.TransformObservation(
        PROBLEMS["repair dispatch"].make(),
        lambda seen: np.array(np.unravel_index(seen, sizes)),
        gym.spaces.MultiDiscrete(sizes),
    )


def ppo_rows(names, runs, steps):
    cases = [(name, seed, steps) for name in names for seed in range(runs)]
    own, theirs = (over(f, cases).reshape(len(names), runs, 2) for f in (ours, ppo))
    for name, *sides in zip(names, own, theirs, strict=True):
        gaps = (f"{side[:, 0].mean():.2f} ({side[:, 0].max():.1f})" for side in sides)
        yield label(name), *gaps, f"{sides[0][:, 1].mean() / sides[1][:, 1].mean():.2f}"
    yield "Median", *(f"{np.median(side[:, :, 0].mean(axis=1)):.2f}" for side in (own, theirs)), ""
