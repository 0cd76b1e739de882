"""From a sales history to today's order: the command's time, and the planner beside tuned rules.

The histories are made up: two years of daily Poisson counts about a level that varies by 20%.
Run as ``python -m benchmarks.quality.sales``.
"""

import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from time import perf_counter

import gymnasium as gym
import numba
import numpy as np

from benchmarks.common import over, parse, print_table, with_margin
from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.envs import stock
from gym_mctsvar.envs.rules import BASE_STOCK, CAPPED, tuned_rules
from gym_mctsvar.experiments.comparing.episodes import decisions

COMMAND = [sys.executable, "-c", "from gym_mctsvar.cli import main; raise SystemExit(main())"]
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.5, 0.8])
CASES = [(5, False), (200, False), (3000, False), (200, True)]  # The mean, and whether by weekday.
LEAD_TIME, DAYS, EPISODES, ROLLOUTS = 5, 730, 4, 400
HISTORY_SEED, TUNING_SEED, SCORING_SEED, AGENT_SEED = range(10**6, 10**6 + 4)  # No episode's.


def shop(folder, mean, weekly):
    """Write the history, and return the keywords of a shop that has been meeting its mean."""
    rng, path = np.random.default_rng(HISTORY_SEED), Path(folder, f"sales-{mean}-{weekly}.csv")
    units = rng.poisson(mean * np.resize(WEEK if weekly else 1, DAYS) * rng.gamma(25, 0.04, DAYS))
    rows = (f"{date(2023, 1, 2) + timedelta(day)},{sold}\n" for day, sold in enumerate(units))
    path.write_text("date,units\n" + "".join(rows))
    return {
        "demand": str(path),
        "by_weekday": weekly,
        "lead_time": LEAD_TIME,
        "initial_inventory": mean,
        "initial_pipeline": (mean,) * (LEAD_TIME - 1),
    }


def label(mean, weekly):
    return f"{mean:,}{', by weekday' if weekly else ''}"


def seconds(*arguments):
    began = perf_counter()
    subprocess.run([*COMMAND, "plan", *arguments], check=True, capture_output=True)
    return perf_counter() - began


def time_rows(folder, repeats):
    for case in CASES:
        keywords = [f"--env={name}={value}" for name, value in shop(folder, *case).items()]
        pairs = [
            (seconds("InventoryMDP-v0"), seconds("LostSalesInventory-v0", *keywords))
            for _ in range(repeats + 1)
        ]
        small, large = np.transpose(pairs[1:])  # The first may have compiled.
        yield label(*case), *(f"{np.median(each):.1f}" for each in (small, large, large / small))


@numba.njit
def worth(start, order, quantiles, params, level, cap, max_order):
    """The mean return of this order and then capped base-stock, over the rows of quantiles."""
    total, held = 0.0, stock.held(params)
    for path in quantiles:
        state, units = start.copy(), order
        for quantile in path:
            total += stock.step_at_quantile(state, units, quantile, params)[0]
            cover, due = (state[held + 1], state[held + 2]) if len(state) > held else (0, 0)
            units = max(min(level + cover - state[:held].sum(), cap + due, max_order), 0)
    return total / len(quantiles)


def excess(env, policy, rule, seeds):
    """Each episode's cost over the rule's, in percent.

    It is the sum, over the decisions, of what each order costs beside the rule's own when the rule
    takes over afterwards. That has the mean of the difference in returns, and little of its luck.
    """
    base, rng, sums = env.unwrapped, np.random.default_rng([SCORING_SEED, *seeds]), []
    terms = base._params, rule.level, rule.cap, base.max_order
    for seed in seeds:
        sums.append(0.0)
        for move in decisions(env, env.reset(seed=seed), policy):
            state, own = move.observation[:-1], int(rule.predict(move.observation)[0])
            quantiles = rng.random((ROLLOUTS, base.horizon - move.observation[-1]))
            ours, theirs = (worth(state, int(a), quantiles, *terms) for a in (move.action, own))
            sums[-1] += theirs - ours
    start = env.reset(seed=0)[0]
    quantiles = rng.random((ROLLOUTS, base.horizon))
    return 100 * np.array(sums) / -worth(start[:-1], int(rule.predict(start)[0]), quantiles, *terms)


def run_of(run, mean, weekly):
    """The excess by episode of agents that start from the rule and from nothing; and base-stock."""
    with tempfile.TemporaryDirectory() as folder:
        env = gym.make("LostSalesInventory-v0", **shop(folder, mean, weekly))
    rules = tuned_rules(env.unwrapped, env.unwrapped.horizon, TUNING_SEED)
    seeds = range(run * EPISODES, (run + 1) * EPISODES)
    guides = (rules[CAPPED].compiled(), None)
    agents = (MCTSVarAgent(env, seed=AGENT_SEED + run, rollout_policy=each) for each in guides)
    policies = *agents, rules[BASE_STOCK]
    return [excess(env, policy, rules[CAPPED], seeds) for policy in policies]


def episode_rows(runs):
    for case in CASES:
        runs_by_policy = over(run_of, [(run, *case) for run in range(runs)]).swapaxes(0, 1)
        # An agent's episodes share what it has learnt, so the runs are the independent samples.
        yield label(*case), *(with_margin(part.mean(axis=1), 2) for part in runs_by_policy)


if __name__ == "__main__":
    parts, share = parse(__doc__, ["time", "episodes"])
    if "time" in parts:
        with tempfile.TemporaryDirectory() as folder:
            headings = ["Mean demand", "InventoryMDP-v0 (s)", "The history (s)", "Ratio"]
            print_table(headings, time_rows(folder, max(round(3 * share), 1)))
    if "episodes" in parts:
        print("\nCost over that of tuned capped base-stock on the same episodes, in percent.")
        headings = ["Mean demand", "Planner", "From nothing", "Tuned base-stock"]
        print_table(headings, episode_rows(max(round(4 * share), 2)))
