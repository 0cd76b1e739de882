"""Whether the intervals of plans that follow a policy hold that policy's Q."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import over
from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.envs.players import Player

from .problems import HORIZON, PROBLEMS, label
from .scoring import agent_for, expected_return

_EPISODES = 150


def coverage(name, runs):
    """By step budget: the coverage for the policy's own action, and the width over need."""
    problem, rows = PROBLEMS[name], []
    env = problem.make()
    agent = agent_for(env, horizon=HORIZON, seed=0).learn(200_000)
    seen, masks = env.reset(seed=0)[0], getattr(env.unwrapped, "action_masks", lambda: None)()
    own = Player(agent.policy).act(seen, masks)
    truth, _ = expected_return(problem, agent.policy, start=0, episodes=_EPISODES)
    with tempfile.TemporaryDirectory() as folder:
        agent.save(path := Path(folder, "agent.json"))
        for step_budget in (5000, 20_000):
            errors, margins, held = [], [], []
            for seed in range(runs):
                plan = MCTSVarAgent.load(path, env, seed=seed, step_budget=step_budget).plan()
                assert plan.basis == "policy"
                if any("a sequence of" in note for note in plan.notes):
                    continue  # Its Q is for another course than the policy.
                row = np.abs(plan.actions - own).reshape(len(plan.q), -1).sum(axis=1).argmin()
                low, high = (bound[row] for bound in plan.interval(0.95))
                errors.append(abs(plan.q[row] - truth))
                margins.append((high - low) / 2)
                held.append(low <= truth <= high)  # An untried action's interval is endless.
            rows += [np.mean(held), np.median(margins) / np.nanquantile(errors, 0.95)]
    return rows


def interval_rows(names, runs):
    """Of the problems of the usual length whose observations keep their meaning."""
    names = [n for n in names if PROBLEMS[n].horizon == HORIZON and not PROBLEMS[n].normalise]
    if not names:
        return
    found = over(coverage, [(name, runs) for name in names])
    for name, row in zip([*map(label, names), "Mean"], [*found, found.mean(axis=0)], strict=True):
        yield name, *(f"{each:.{digits}f}" for each, digits in zip(row, (3, 1, 3, 1), strict=True))
