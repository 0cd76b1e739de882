"""How often plans are right, whether their intervals hold, and what each ingredient earns."""

import warnings
from dataclasses import fields, replace
from functools import cache

import gymnasium as gym
import numpy as np

from benchmarks.common import over_seeds, parse, print_table
from benchmarks.quality.problems import HELD_OUT, TUNING
from gym_mctsvar import MCTSVarAgent, PlanningWarning, solve
from gym_mctsvar.search.settings import Ingredients

# The environment, the paths by which PCS should reach 0.95, and the widest half-width allowed.
PAPER = {
    "Inventory-1": ("InventoryMDP-v0", 1000),
    "Inventory-2": ("InventoryMDP2-v0", 2000),
    "Inventory-3": ("InventoryMDP3-v0", 2000),
    "KPD": ("KidneyPairedDonation-v0", 1000),
}
LADDER = [round(5000 / 2 ** (k / 2)) for k in range(16, -1, -1)]
CORRECT, ERROR, COVERED, HALF_WIDTH, BEST_ERROR, STEPS = range(6)


@cache
def problem(name):
    """The environment at its start, and the exact Q of its feasible actions."""
    if name in PAPER:
        env = gym.make(PAPER[name][0])
        env.reset(seed=0)
        return env, solve(env).q
    plain = (TUNING | HELD_OUT)[name]
    return plain.make(), plain.exact_q()


def agent_for(env, without=None, **options):
    agent = MCTSVarAgent(env, **options)
    if without:
        agent._planners[0].graph.ingredients = replace(Ingredients(), **{without: False})
    return agent


def judge(seed, name, checkpoints, method="auto", without=None):
    """For each checkpoint of one search, a row of what is measured."""
    env, q = problem(name)
    rows = []
    for plan in agent_for(env, without, method=method, seed=seed)._checkpoints(checkpoints):
        i, (low, high) = list(plan.actions).index(plan.action), plan.interval(0.95)
        correct, covered = q[i] >= q.max() - 1e-9, low[i] <= q[i] <= high[i]
        errors = plan.q - q
        width = (high[i] - low[i]) / 2
        rows.append((correct, errors[i], covered, width, errors[q.argmax()], plan.steps))
    return rows


def rms(errors):
    return np.sqrt(np.mean(np.square(errors), axis=0))


def paper_rows(runs):
    for name, (_, paths) in PAPER.items():
        early, at, late = over_seeds(judge, runs, name, [paths, 5000, 20_000]).swapaxes(0, 1)
        pcs, coverage, width = early[:, CORRECT].mean(), *at[:, [COVERED, HALF_WIDTH]].mean(axis=0)
        excess = width / np.quantile(np.abs(at[:, ERROR]), 0.95)
        yield (
            name,
            f"{pcs:.3f} at {paths:,}",
            f"{late[:, CORRECT].mean():.3f}",
            f"{coverage:.3f}",
            f"{width:.3f}",
            f"{excess:.1f}",
        )


def algorithm_rows(runs):
    for name in PAPER:
        consistent, baseline = (
            over_seeds(judge, runs, name, [5000], method)[:, 0].mean(axis=0)
            for method in ("consistent", "baseline")
        )
        yield name, *(f"{m[k]:.3f}" for k in (CORRECT, COVERED) for m in (consistent, baseline))


def plain_rows(names, runs):
    savings = []
    for name in names:
        ours, theirs = (over_seeds(judge, runs, name, LADDER, m) for m in ("auto", "consistent"))
        error, their_error = rms(ours[..., BEST_ERROR]), rms(theirs[..., BEST_ERROR])
        short = np.flatnonzero(~(error <= their_error[-1]))
        enough = min(short[-1] + 1, len(LADDER) - 1) if len(short) else 0
        savings.append(theirs[:, -1, STEPS].mean() / ours[:, enough, STEPS].mean())
        at_1250, at_5000 = ours[:, [-5, -1], COVERED].mean(axis=0)
        yield (
            name,
            f"{error[-1]:.4f} / {their_error[-1]:.4f}",
            f"{savings[-1]:.1f}",
            f"{np.nanmax((error / their_error)[4:]):.2f}",
            f"{ours[:, -1, CORRECT].mean():.3f} / {theirs[:, -1, CORRECT].mean():.3f}",
            f"{at_1250:.3f}",
            f"{at_5000:.3f}",
            f"{ours[:, -1, HALF_WIDTH].mean() / np.quantile(np.abs(ours[:, -1, ERROR]), 0.95):.1f}",
        )
    yield "Median", "", f"{np.median(savings):.1f}", "", "", "", "", ""


def certify(seed, name, tolerance):
    env, q = problem(name)
    plan = MCTSVarAgent(env, confidence=0.95, tolerance=tolerance, budget=20_000, seed=seed).plan()
    loss = q.max() - q[list(plan.actions).index(plan.action)]
    return plan.certified, loss <= tolerance, plan.steps, 20_000 * plan.steps / plan.paths


def stopping_rows(runs):
    for name in [*PAPER, *HELD_OUT]:
        second, best = np.sort(problem(name)[1])[-2:]
        tolerance = (best - second) / 2  # So that only the best action is within it.
        count = runs if name in PAPER else runs // 5
        certified, within, steps, fixed = over_seeds(certify, count, name, tolerance).T
        yield (
            name,
            f"{tolerance:.3f}",
            count,
            f"{certified.mean():.3f}",
            f"{within[certified == 1].mean():.3f}" if certified.any() else "",
            f"{steps.mean():,.0f}",
            f"{1 - steps.mean() / fixed.mean():.0%}",
        )


ABLATED = [*PAPER, "queue", "Gaussian walk"]


def ablation_rows(runs):
    names = [field.name for field in fields(Ingredients)]
    for method, without in [("auto", None), *(("auto", n) for n in names), ("consistent", None)]:
        found = (over_seeds(judge, runs, name, [1000], method, without)[:, 0] for name in ABLATED)
        cells = (f"{rms(f[:, BEST_ERROR]):.3f} / {f[:, CORRECT].mean():.2f}" for f in found)
        yield f"without {without}" if without else f"`{method}`", *cells


PLAIN_HEADINGS = [
    "Problem",
    "Error, auto / consistent",
    "Times fewer calls",
    "Worst error ratio",
    "PCS, auto / consistent",
    "Coverage at 1,250",
    "at 5,000",
    "Width over need",
]
PARTS = {
    "paper": (
        [
            "Problem",
            "PCS",
            "PCS at 20,000",
            "Coverage",
            "Half-width",
            "Width over need",
        ],
        paper_rows,
        1000,
    ),
    "algorithm-1": (
        ["Problem", "PCS, consistent", "baseline", "Coverage, consistent", "baseline"],
        algorithm_rows,
        1000,
    ),
    "held-out": (PLAIN_HEADINGS, lambda runs: plain_rows(HELD_OUT, runs), 200),
    "tuning": (PLAIN_HEADINGS, lambda runs: plain_rows(TUNING, runs), 100),
    "stopping": (
        ["Problem", "Tolerance", "Runs", "Certified", "Of those, right", "Mean calls", "Saved"],
        stopping_rows,
        1000,
    ),
    "ablation": (["Error / PCS", *ABLATED], ablation_rows, 200),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", PlanningWarning)
    parts, share = parse(__doc__, PARTS)
    for part in parts:
        headings, rows, runs = PARTS[part]
        print_table(headings, rows(max(10, round(share * runs))))
