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
import numpy as np

from benchmarks.common import over, parse, print_table, with_margin
from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.envs.rules import BASE_STOCK, CAPPED, tuned_rules
from gym_mctsvar.experiments.comparing.episodes import play

COMMAND = [sys.executable, "-c", "from gym_mctsvar.cli import main; raise SystemExit(main())"]
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.5, 0.8])
CASES = [(5, False), (200, False), (3000, False), (200, True)]  # The mean, and whether by weekday.
LEAD_TIME, DAYS, EPISODES = 5, 730, 4
HISTORY_SEED, TUNING_SEED = 10**6, 10**6 + 1  # Apart from the episodes'.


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


def costs(run, mean, weekly):
    """By episode, those of a new agent with its defaults, capped base-stock and base-stock."""
    with tempfile.TemporaryDirectory() as folder:
        env = gym.make("LostSalesInventory-v0", **shop(folder, mean, weekly))
    rules = tuned_rules(env.unwrapped, env.unwrapped.horizon, TUNING_SEED)
    seeds = range(run * EPISODES, (run + 1) * EPISODES)
    policies = MCTSVarAgent(env, seed=2 * 10**6 + run), rules[CAPPED], rules[BASE_STOCK]
    return [-play(env, policy, seeds, None)["return"] for policy in policies]


def episode_rows(runs):
    for case in CASES:
        planner, capped, plain = over(costs, [(run, *case) for run in range(runs)]).swapaxes(0, 1)
        excess = [100 * (each - capped) / capped.mean() for each in (planner, plain)]
        # An agent's episodes share what it has learnt, so the runs are the independent samples.
        parts = excess[0][:, 0], excess[0][:, 1:].mean(axis=1), *(e.mean(axis=1) for e in excess)
        yield label(*case), *(with_margin(part, 1) for part in parts)


if __name__ == "__main__":
    parts, share = parse(__doc__, ["time", "episodes"])
    if "time" in parts:
        with tempfile.TemporaryDirectory() as folder:
            headings = ["Mean demand", "InventoryMDP-v0 (s)", "The history (s)", "Ratio"]
            print_table(headings, time_rows(folder, max(round(3 * share), 1)))
    if "episodes" in parts:
        print("\nCost over that of tuned capped base-stock on the same episodes, in percent.")
        headings = ["Mean demand", "First episode", "Next three", "All four", "Tuned base-stock"]
        print_table(headings, episode_rows(max(round(8 * share), 2)))
