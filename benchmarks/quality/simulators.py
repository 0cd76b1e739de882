"""Whole episodes on other people's simulators, with no option but ``step_budget``."""

import itertools
import time
import warnings
from functools import cache, partial

import gymnasium as gym
import numpy as np

from benchmarks.common import over_seeds, parse, print_table, with_margin
from benchmarks.quality.rivals import FlatRollouts, ICem
from gym_mctsvar import MCTSVarAgent, Replayable

SEEDS = 10


def made(name):
    if ":" in name and "/" not in name:
        import pyRDDLGym

        return pyRDDLGym.make(*name.split(":"))
    return Replayable(gym.make(name)) if name.startswith("Lunar") else gym.make(name)


def ours(env, calls, seed):
    return MCTSVarAgent(env, step_budget=calls, seed=seed)


@cache
def sysadmin_q(name):
    """By steps left, state and action, from the domain's formulas. Action 0 reboots nothing."""
    env = made(name)
    facts = env.sampler.subs
    links = np.asarray(facts["CONNECTED"], float)
    count = len(links)
    states = np.array(list(itertools.product((0, 1), repeat=count)))
    stays_up = 0.45 + 0.5 * (1 + states @ links) / (1 + links.sum(axis=0))
    usual = np.where(states, stays_up, facts["REBOOT-PROB"])
    moves = []
    for rebooted in np.eye(count + 1)[:, 1:]:
        up = np.maximum(usual, rebooted)[:, None]
        moves.append(np.where(states, up, 1 - up).prod(axis=2))
    rewards = states.sum(axis=1)[:, None] - facts["REBOOT-PENALTY"] * (np.arange(count + 1) > 0)
    q = [np.zeros_like(rewards)]
    for _ in range(env.horizon):
        q.append(rewards + (np.array(moves) @ q[-1].max(axis=1)).T)
    return np.array(q)


def play(seed, name, calls, steps, planner):
    """An episode's return; on the solved SysAdmin, the optimum less its regrets."""
    warnings.simplefilter("ignore")
    env = made(name)
    observation, _ = env.reset(seed=seed)
    agent, total = planner(env, calls, seed), 0.0
    q = sysadmin_q(name) if name == SOLVED else None
    for taken in range(steps):
        action = agent.predict(observation)[0]
        if q is not None:
            row = q[-1 - taken, int("".join(str(int(up)) for up in observation.values()), 2)]
            chosen = row[next((1 + i for i, on in enumerate(action.values()) if on), 0)]
            total += chosen - (row.max() if taken else 0.0)
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward if q is None else 0.0
        if terminated or truncated:
            break
    return total


def flat(depth):
    return {f"flat rollouts, {depth} deep": partial(FlatRollouts, horizon=depth)}


def icem(beta):
    return {f"iCEM, beta {beta}": partial(ICem, beta=beta)}


SOLVED = "SysAdmin_MDP_ippc2011:1"
# The environment, the calls for a decision, the most steps played, and the rivals.
TASKS = {
    "Serial": ("gym_invmgmt:GymInvMgmt/Serial-v0", 3000, 30, {}),
    "MultiEchelon": ("gym_invmgmt:GymInvMgmt/MultiEchelon-v0", 3000, 30, {}),
    "SysAdmin-1": (SOLVED, 2000, 40, flat(10)),
    "SysAdmin-5": ("SysAdmin_MDP_ippc2011:5", 2000, 40, flat(10)),
    "Wildfire-1": ("Wildfire_MDP_ippc2014:1", 2000, 40, flat(10)),
    "Wildfire-5": ("Wildfire_MDP_ippc2014:5", 2000, 40, flat(10)),
    "Elevators": ("Elevators_MDP_ippc2011:1", 2000, 40, flat(10)),
    "CrossingTraffic": ("CrossingTraffic_MDP_ippc2011:1", 2000, 40, flat(10)),
    "Navigation": ("Navigation_MDP_ippc2011:1", 2000, 40, flat(10)),
    "MountainCar": ("MountainCar-v0", 10_000, 200, {}),
    "Acrobot": ("Acrobot-v1", 10_000, 500, {}),
    "MountainCarContinuous": ("MountainCarContinuous-v0", 10_000, 999, {}),
    "LunarLander": ("LunarLander-v3", 5000, 1000, {}),
    "Pendulum": ("Pendulum-v1", 3000, 100, icem(2.0)),
    "HalfCheetah": ("HalfCheetah-v5", 3000, 60, icem(0.25) | icem(2.0)),
    "Hopper": ("Hopper-v5", 3000, 60, icem(0.25) | icem(2.0)),
}


def rows(names, share):
    seeds = max(2, round(share * SEEDS))
    for task in names:
        name, calls, steps, rivals = TASKS[task]
        began = time.perf_counter()
        returns = over_seeds(play, seeds, name, calls, steps, ours)
        beside = [f"optimum {sysadmin_q(name)[-1, -1].max():.1f}"] if name == SOLVED else []
        for label, rival in rivals.items():
            theirs = over_seeds(play, seeds, name, calls, steps, rival)
            beside.append(f"{label}: {theirs.mean():.1f}, lead {with_margin(returns - theirs, 1)}")
        seconds = f"{time.perf_counter() - began:.0f}"
        yield task, calls, steps, seeds, with_margin(returns, 1), "; ".join(beside), seconds


if __name__ == "__main__":
    headings = ["Environment", "Calls", "Most steps", "Seeds", "Return", "Beside it", "Seconds"]
    print_table(headings, rows(*parse(__doc__, TASKS)))
