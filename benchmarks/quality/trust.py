"""Environments composed from parts, and what the audit adds to a search."""

import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import gymnasium as gym
import numpy as np

from benchmarks.common import over_seeds, parse, print_table
from benchmarks.large.problems import PROBLEMS
from gym_mctsvar import MCTSVarAgent, PlanningWarning
from gym_mctsvar.adapter.probing.audit import Audit
from tests.adapter.composed import PARTS as WAYS
from tests.adapter.composed import try_out

TIMED = {
    "FrozenLake-v1": {"budget": 1000},
    "Blackjack-v1": {"budget": 1000},
    "Taxi-v4": {"budget": 50},
    "CartPole-v1": {"step_budget": 10_000},
    "lost sales": {"step_budget": 10_000},
}


def composed(seed):
    rng = np.random.default_rng(seed)
    parts = [str(rng.choice(list(each))) for each in WAYS]
    with tempfile.TemporaryDirectory() as folder:
        right, told, untouched = try_out(parts, Path(folder), seed)
    if not (right and untouched) or (told and "blind key" not in parts):
        print(seed, parts, "right" if right else "not right", untouched, told[:80])
    return (
        right and not told,
        right and bool(told),
        not right and bool(told),
        not (right or told),
        not untouched,
    )


def composed_rows(share):
    yield over_seeds(composed, round(5000 * share)).sum(axis=0)


def audit_rows(share):
    """Searches with and without it take turns, and the median ratio of their times counts."""
    warnings.simplefilter("ignore", PlanningWarning)
    for name, limit in TIMED.items():
        env = PROBLEMS[name].make() if name in PROBLEMS else gym.make(name)
        env.reset(seed=0)
        ratios = []
        for seed in range(max(round(21 * share), 1)):
            agent = MCTSVarAgent(env, seed=seed, **limit)
            with patch.object(Audit, "begin", lambda *_: None):
                without = seconds_a_sample(agent)
            ratios.append(seconds_a_sample(agent) / without)
        yield name, f"{np.median(ratios):.3f}"


def seconds_a_sample(agent):
    began, plan = time.process_time(), agent.plan()
    return (time.process_time() - began) / (plan.steps - agent._planners[0].simulator._audit.steps)


PARTS = {
    "composed": (
        ["Right", "Right, and warned", "Warned or refused", "Silently wrong", "Harmed"],
        composed_rows,
    ),
    "audit": (
        ["Environment", "Time for each call that is no replay, with the audit over without"],
        audit_rows,
    ),
}

if __name__ == "__main__":
    parts, share = parse(__doc__, PARTS)
    for headings, rows in map(PARTS.get, parts):
        print_table(headings, rows(share))
