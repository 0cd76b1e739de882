"""Agents that start from nothing, or from the user's policy, and learn as they play."""

import numpy as np

from benchmarks.common import over, with_margin

from . import zipkin
from .problems import HORIZON
from .scoring import PROBLEMS, agent_for, episode_gap, label, policy_gap
from .tuning.lost_sales import PENALTY


def two_episodes(name, seed, step_budget):
    """Each episode's gap, and the calls of a decision."""
    problem = PROBLEMS[name]
    env = problem.make()
    agent = agent_for(env, step_budget=step_budget, seed=seed)
    gaps = [episode_gap(problem, env, agent, 2 * seed + turn) for turn in range(2)]
    return *gaps, agent.simulator_steps / (2 * HORIZON)


def online_rows(runs, step_budget=5000):
    cases = [(name, seed, step_budget) for name in PROBLEMS for seed in range(runs)]
    found = over(two_episodes, cases).reshape(len(PROBLEMS), runs, -1)
    for (name, problem), own in zip(PROBLEMS.items(), found, strict=True):
        cells = (f"{gaps.mean():.2f} ({gaps.max():.1f})" for gaps in own.T[:2])
        yield (
            label(name),
            f"{policy_gap(problem, problem.rule):.2f}",
            *cells,
            f"{own[:, 2].mean():,.0f}",
        )
    means = found.mean(axis=1)[:, :2]
    yield "Median", "", *(f"{each:.2f}" for each in np.median(means, axis=0)), ""


def _long_run_optimum(observation):
    return int(zipkin.optimum("poisson", PENALTY, 4).action(observation[None])[0])


LOST_SALES_GUIDES = {
    "always order 3": lambda observation: 3,
    "base-stock": PROBLEMS["lost sales"].rule,
    "the long-run optimum": _long_run_optimum,
}


def guided_episode(name, guide_name, step_budget, seed):
    """The gaps of a new agent's first episode, and of its guide alone on the same seed."""
    problem = PROBLEMS[name]
    env, guide = problem.make(), LOST_SALES_GUIDES.get(guide_name, problem.rule)
    agent = agent_for(env, step_budget=step_budget, rollout_policy=guide, seed=seed)
    return episode_gap(problem, env, agent, seed), episode_gap(problem, env, guide, seed)


def guide_rows(runs):
    settings = [("lost sales", guide, 12_000) for guide in LOST_SALES_GUIDES]
    settings += [(name, "its rule", 1000) for name in PROBLEMS]
    cases = [(*setting, seed) for setting in settings for seed in range(runs)]
    found = over(guided_episode, cases).reshape(len(settings), runs, 2)
    for (name, guide, calls), (ours, alone) in zip(settings, found.swapaxes(1, 2), strict=True):
        means = (f"{gaps.mean():.2f}" for gaps in (alone, ours))
        yield label(name), guide, f"{calls:,}", *means, with_margin(ours - alone, 2)
