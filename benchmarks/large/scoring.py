"""Gaps to the optimum, of agents and of policies, by the exact regret of each decision."""

import warnings

import numpy as np

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from gym_mctsvar.experiments.comparing.episodes import Player

from .problems import HELD_OUT, TUNING, play

PROBLEMS = TUNING | HELD_OUT
POLICY_SEEDS = range(1000, 1030)


def label(name):
    return f"{name} (held out)" if name in HELD_OUT else name


def agent_for(env, **options):
    warnings.simplefilter("ignore", PlanningWarning)  # Of a first decision with no policy yet.
    return MCTSVarAgent(env, **options)


def episode_gap(problem, env, policy, seed):
    """In percent. The policy is anything with ``predict``, or a function of the observation."""
    act = Player(policy).act if hasattr(policy, "predict") else lambda seen, mask: policy(seen)
    regret, optimal, _ = play(problem, env, act, seed)
    return 100 * regret / abs(optimal)


def policy_gap(problem, policy, seeds=POLICY_SEEDS):
    env = problem.make()
    return np.mean([episode_gap(problem, env, policy, seed) for seed in seeds])
