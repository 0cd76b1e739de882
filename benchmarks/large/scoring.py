"""Gaps to the optimum, of agents and of policies, by the exact regret of each decision.

A policy is anything with ``predict``, or a function of the observation. Where the problem has a
normalising wrapper, pass the ``env`` that it was learnt on: its statistics go on moving.
"""

import warnings

import numpy as np

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from gym_mctsvar.envs.players import Player

from .problem import play
from .problems import HORIZON

_FIRST_SEED = 1000  # Beyond those of agents and of the episodes that they plan.
_BATCHES = 10
_LONG = 1000  # An agent plans only the start of an episode of this many steps or more.


def agent_for(env, **options):
    warnings.simplefilter("ignore", PlanningWarning)  # Of a first decision with no policy yet.
    return MCTSVarAgent(env, **options)


def policy_gap(problem, policy, env=None, episodes=None):
    """The mean regret sum, in percent of the size of the mean optimal value."""
    regrets, optima = _sample(problem, policy, env, episodes or problem.episodes)
    return _percent(regrets.mean(), optima.mean())


def gap_and_return(problem, policy, env=None):
    """``policy_gap``, and then ``expected_return`` from the same episodes."""
    regrets, optima = _sample(problem, policy, env, problem.episodes)
    return _percent(regrets.mean(), optima.mean()), *_mean_return(problem, regrets, optima)


def rule_gap(problem):
    return policy_gap(problem, problem.rule, problem.plain())


def episode_gap(problem, env, policy, seed):
    """Of one episode, in percent. Of a very long or endless one, only the start is played."""
    decisions = HORIZON if problem.horizon >= _LONG else None
    regret, optimal, _ = play(problem, env, _actor(policy), seed, decisions=decisions)
    return _percent(regret, optimal)


def expected_return(problem, policy, env=None, episodes=None, start=None):
    """The optimal value less the mean regret sum, and the standard error of that.

    It is for the state that ``reset(seed=start)`` gives, or else over all starts. Of an endless
    problem, it is the average reward of a step. By default it takes five times a gap's episodes.
    """
    regrets, optima = _sample(problem, policy, env, episodes or 5 * problem.episodes, start)
    return _mean_return(problem, regrets, optima)


def _mean_return(problem, regrets, optima):
    values = (optima - regrets) / (problem.horizon if problem.endless else 1)
    return float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5)


def _sample(problem, policy, env, episodes, start=None):
    """Each episode's regret sum, and its optimal value."""
    env = problem.make() if env is None else env
    seeds = range(_FIRST_SEED, _FIRST_SEED + episodes)
    if problem.endless and episodes == 1:  # One run has an error only by batch means.
        optimal = play(problem, env, _actor(policy), seeds[0], regrets=(regrets := []))[1]
        sums = [_BATCHES * each.sum() for each in np.array_split(regrets, _BATCHES)]
        return np.array([sums, [optimal] * _BATCHES])
    return np.transpose([play(problem, env, _actor(policy), s, start=start)[:2] for s in seeds])


def _actor(policy):
    return Player(policy).act if hasattr(policy, "predict") else lambda seen, mask: policy(seen)


def _percent(regret, optimal):
    """A state that overflowed leaves no number, and counts as an infinite gap."""
    return float(100 * regret / abs(optimal)) if np.isfinite(regret) else np.inf
