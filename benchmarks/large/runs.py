"""One agent on one problem: learning ahead of time, or planning from nothing."""

import warnings
from time import process_time
from typing import NamedTuple

import numpy as np

from gym_mctsvar import MCTSVarAgent, PlanningWarning

from .problems import PROBLEMS
from .scoring import episode_gap, gap_and_return


class Run(NamedTuple):
    """What came of one seed.

    Attributes:
        gap: In percent; infinite if the run failed.
        seconds: The agent's CPU time, without that of scoring a learnt policy.
        warned: Whether a ``PlanningWarning`` was raised.
        covered: Whether the report's 95% interval held the policy's true return; None without one.
        failure: The error, or that there was no policy; else empty.
    """

    gap: float
    seconds: float
    warned: bool
    failure: str = ""
    covered: bool | None = None


def learn(name, seed, calls):
    """Score the policy that ``learn(calls)`` gives, on the environment that the agent was given."""
    problem = PROBLEMS[name]
    env = problem.make()

    covered = []

    def score(agent):
        if agent.policy is None:
            raise LookupError("no policy")
        gap, truth, error = gap_and_return(problem, agent.policy, env)
        low, high = agent.report.interval(0.95)
        # The truth is itself a sample's mean, over the starts that reset draws.
        covered.append(abs(agent.report.mean - truth) <= np.hypot((high - low) / 2, 1.96 * error))
        return gap

    run = _watched(lambda: MCTSVarAgent(env, seed=seed).learn(calls), score)
    return run._replace(covered=bool(covered[0]) if covered else None)


def learnt_gap(name, seed, calls):
    """In percent; infinite if learning raises or gives no policy."""
    return learn(name, seed, calls).gap


def online(name, seed, step_budget):
    """Score the second episode of an agent that starts from nothing."""
    problem = PROBLEMS[name]
    env = problem.make()

    def two_episodes():
        agent = MCTSVarAgent(env, step_budget=step_budget, seed=seed)
        return [episode_gap(problem, env, agent, 2 * seed + turn) for turn in range(2)]

    return _watched(two_episodes, lambda gaps: gaps[1])


def _watched(work, score):
    """The run of ``score(work())``, in which only the work is timed."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", PlanningWarning)
        began, ended = process_time(), None
        try:
            result = work()
            ended = process_time()
            gap, failure = score(result), ""
        except Exception as error:  # A failure is a result, and must not end the other runs.
            gap, failure = np.inf, f"{type(error).__name__}: {error}"
    warned = any(issubclass(each.category, PlanningWarning) for each in raised)
    return Run(gap, (ended or process_time()) - began, warned, failure)
