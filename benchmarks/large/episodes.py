"""Agents that start from nothing, or from the user's policy, and learn as they play."""

import numpy as np

from benchmarks.common import over, with_margin

from . import zipkin
from .problems import PROBLEMS, label
from .scoring import agent_for, episode_gap, rule_gap
from .tuning.lost_sales import PENALTY


class _Counting:
    """An agent that counts its decisions."""

    def __init__(self, agent):
        self.agent, self.decisions = agent, 0

    def predict(self, observation, action_masks=None):
        self.decisions += 1
        return self.agent.predict(observation, action_masks=action_masks)


def two_episodes(name, seed):
    """With no settings: each episode's gap, and the calls of a decision."""
    problem = PROBLEMS[name]
    env = problem.make()
    counting = _Counting(agent_for(env, seed=seed))
    gaps = [episode_gap(problem, env, counting, 2 * seed + turn) for turn in range(2)]
    return *gaps, counting.agent.simulator_steps / counting.decisions


def default_rows(names, runs):
    cases = [(name, seed) for name in names for seed in range(runs)]
    found = over(two_episodes, cases).reshape(len(names), runs, -1)
    for name, own in zip(names, found, strict=True):
        cells = (f"{gaps.mean():.2f} ({gaps.max():.1f})" for gaps in own.T[:2])
        yield (
            label(name),
            f"{rule_gap(PROBLEMS[name]):.2f}",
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


def guide_rows(names, runs):
    """Normalised problems are left out, since a rule cannot read their observations."""
    settings = [("lost sales", each, 12_000) for each in LOST_SALES_GUIDES if "lost sales" in names]
    settings += [(name, "its rule", 1000) for name in names if not PROBLEMS[name].normalise]
    cases = [(*setting, seed) for setting in settings for seed in range(runs)]
    found = over(guided_episode, cases).reshape(len(settings), runs, 2)
    for (name, guide, calls), (ours, alone) in zip(settings, found.swapaxes(1, 2), strict=True):
        means = (f"{gaps.mean():.2f}" for gaps in (alone, ours))
        yield label(name), guide, f"{calls:,}", *means, with_margin(ours - alone, 2)
