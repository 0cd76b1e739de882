"""Whether certificates, and intervals that claim to be for the optimum, hold on small MDPs.

Half of the problems are random, and half are chains and combination locks with a prize at the end.
"""

import warnings

import numpy as np

from benchmarks.common import over_seeds, print_parts
from gym_mctsvar import MCTSVarAgent, PlanningWarning, TabularEnv, solve

KINDS = ("sparse rewards", "dense rewards", "chain", "lock")
BUDGETS = (100, 300, 1000, 3000, 10_000)
PATHS_FOR_A_CERTIFICATE = 100_000


def scattered(rng, share_paying):
    states, actions = rng.integers(4, 30), rng.integers(2, 5)
    chances = np.zeros((states, actions, states))
    for row in chances.reshape(-1, states):
        successors = rng.choice(states, rng.integers(1, 5), replace=False)
        row[successors] = rng.dirichlet(np.ones(len(successors)))
    rewards = rng.normal(size=chances.shape) * (rng.random(chances.shape) < share_paying)
    return chances, rewards, rng.integers(3, 13)


def far_prize(rng, is_lock):
    """One action leads on, if it does not slip. The others pay a little, and stop or fall back."""
    length, actions = rng.integers(5, 31), rng.integers(2, 5) if is_lock else 2
    over, slip = length + 1, rng.choice([0, 0, 0.2, 0.6])
    chances = np.zeros((length + 2, actions, length + 2))
    rewards = np.zeros(chances.shape)
    chances[:, :, 0 if is_lock else over], rewards[:length] = 1.0, rng.uniform(0, 0.1)
    for state in range(length):
        right = rng.integers(actions)
        chances[state, right], rewards[state, right] = 0.0, -rng.choice([0, 0.02])
        chances[state, right, [state, state + 1]] = slip, 1 - slip
    chances[length:] = np.eye(length + 2)[over]
    rewards[length] = rng.choice([0.5, 10, 100])
    return chances, rewards, int(length / (1 - slip)) + rng.integers(1, 10)


def problem(seed):
    rng, kind = np.random.default_rng([1, seed]), KINDS[seed % len(KINDS)]
    if kind in ("chain", "lock"):
        chances, rewards, horizon = far_prize(rng, kind == "lock")
    else:
        chances, rewards, horizon = scattered(rng, 0.03 if kind == "sparse rewards" else 1)
    env = TabularEnv(chances, rewards, horizon=int(horizon))
    env.reset(seed=seed)
    return env, solve(env).q


def certificate(seed):
    """Whether the plan is certified, whether wrongly, and its calls."""
    warnings.simplefilter("ignore", PlanningWarning)
    env, q = problem(seed)
    tolerance = max(0.05 * np.abs(q).max(), 0.01)
    plan = MCTSVarAgent(env, tolerance=tolerance, budget=PATHS_FOR_A_CERTIFICATE, seed=seed).plan()
    return plan.certified, plan.certified and q[plan.action] < q.max() - tolerance, plan.steps


def intervals(seed):
    """By budget: whether the basis is optimal, and the share of the intervals that hold Q."""
    warnings.simplefilter("ignore", PlanningWarning)
    (env, q), rows = problem(seed), []
    for budget in BUDGETS:
        plan = MCTSVarAgent(env, budget=budget, seed=seed).plan()
        low, high = plan.interval(0.95)
        held = (low - 1e-9 <= q[plan.actions]) & (q[plan.actions] <= high + 1e-9)
        rows.append((plan.basis == "optimal", held.mean()))
    return rows


def by_kind(found):
    yield from ((kind, found[i :: len(KINDS)]) for i, kind in enumerate(KINDS))
    yield "All", found


def certificate_rows(runs):
    for kind, found in by_kind(over_seeds(certificate, runs)):
        certified, wrong, steps = found.T
        yield kind, len(found), certified.sum(), wrong.sum(), f"{np.median(steps):,.0f}"


def interval_rows(runs):
    for kind, found in by_kind(over_seeds(intervals, runs)):
        optimal, held = found.T
        covered = (optimal * held).sum(axis=1) / np.maximum(optimal.sum(axis=1), 1)
        shares = zip(covered, optimal.mean(axis=1), strict=True)
        yield kind, *(f"{each:.3f} ({share:.0%})" if share else "none" for each, share in shares)


PARTS = {
    "certificates": (
        ["Kind", "Problems", "Certified", "Wrongly", "Median calls"],
        certificate_rows,
    ),
    "intervals": (["Coverage (plans called optimal)", *(f"{n:,}" for n in BUDGETS)], interval_rows),
}

if __name__ == "__main__":
    print_parts(__doc__, PARTS, full=2000, least=len(KINDS))
