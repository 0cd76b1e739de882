"""How soon a good policy is learnt, on lost sales with lead time 4 and penalty 9.

``race`` needs the sb3 extra; its last row is left out unless ``dynaplex`` is installed. Each method
gets ever larger runs, from nothing, until the median gap of its seeds is within 1%. Gaps are exact
regrets over 200-step episodes; DCL's is its long-run cost over the published optimum.
"""

import io
import resource
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout
from importlib.util import find_spec
from itertools import count

import gymnasium as gym
import numba
import numpy as np

from benchmarks.common import parse, print_table
from benchmarks.large.ppo import _train_ppo
from benchmarks.large.problems import PROBLEMS
from benchmarks.large.scoring import agent_for, episode_gap, policy_gap
from benchmarks.large.tuning.lost_sales import LostSales

PROBLEM, GOOD, OPTIMAL_COST = PROBLEMS["lost sales"], 1.0, 6.84


def compiled():
    return gym.make("LostSalesInventory-v0", initial_inventory=10, initial_pipeline=[5, 5, 5])


def started(env):
    env.reset(seed=0)
    return env


def timed(work, clock=time.process_time):
    began = clock()
    return work(), clock() - began


def ours(make, steps, seed):
    policy, seconds = timed(lambda: agent_for(make(), seed=seed).learn(steps).policy)
    if make is not compiled:
        return policy_gap(PROBLEM, policy), seconds

    def gap(seed, periods):
        def act(seen):
            return policy.predict(np.append(seen, next(periods)))[0]

        return episode_gap(PROBLEM, PROBLEM.make(), act, seed)

    return np.mean([gap(seed, count()) for seed in range(1000, 1030)]), seconds


def dcl(size, seed):
    """From base-stock, with its own bounds on orders: more than the others are told."""
    import dynaplex as dp
    import torch
    from dynaplex.modelling import DiscreteDist
    from dynaplex.models import lost_sales as model

    torch.set_num_threads(1)
    mdp = model.LostSalesMDP(p=9.0, h=1.0, leadtime=4, demand_dist=DiscreteDist.poisson(5.0))
    states, rollouts, generations = size
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        trainer = dp.DCL(
            mdp,
            model.BaseStockPolicy(mdp=mdp),
            features=model.LostSalesFeaturizer,
            n=states,
            m=rollouts,
            h=20,
            network=dp.MLP(hidden=[64, 64]),
            train={"loss": "ce", "epochs": 50, "batch_size": 64, "lr": 3e-3, "patience": 10},
            machine="laptop",
            seed=seed,
        )
        agents, seconds = timed(lambda: trainer.run(generations=generations))
        judge = dp.PolicyComparer(mdp, number_of_trajectories=400, warmup_time=50, horizon=2000)
        return 100 * (judge.assess(agents[-1]).mean / OPTIMAL_COST - 1), seconds


def race_rows(seeds):
    agent_for(compiled()).learn(20_000)  # Loads the machine code.
    agent_for(PROBLEM.make()).learn(5000)
    sizes = [100_000, 200_000, 300_000, 500_000, 700_000, 1_000_000, 1_500_000, 2_000_000]
    methods = {
        "Ours, compiled": (lambda *run: ours(compiled, *run), sizes, seeds),
        "Ours, plain Python": (lambda *run: ours(PROBLEM.make, *run), sizes, seeds),
        "PPO": (lambda *run: _train_ppo("lost sales", *run[::-1], None), sizes[5:], 1),
    }
    if find_spec("dynaplex"):
        ladder = [(2000, 200, 1), (1000, 100, 2), (1500, 150, 2), (2000, 200, 2)]
        methods["DCL"] = (dcl, ladder, 1)
    for name, (learn, ladder, runs) in methods.items():
        for size in ladder:
            gap, seconds = np.median([learn(size, seed) for seed in range(runs)], axis=0)
            if gap <= GOOD:
                break
        yield name, size, runs, f"{gap:.2f}", f"{'' if gap <= GOOD else '> '}{seconds:.1f}"


@numba.njit
def base_stock(seen):
    return min(max(28 - seen[:4].sum(), 0), 20)


def pace(make, work, **options):
    """Simulator calls a second, the second time."""
    for _ in range(2):
        agent = agent_for(started(make()), seed=0, **options)
        seconds = timed(lambda agent=agent: work(agent))[1]
    return agent.simulator_steps / seconds


def compiled_rows(_):
    def decide(agent):
        agent.plan()

    cases = {
        "learn(1_000_000)": (lambda agent: agent.learn(1_000_000), {}),
        "A plan that learns, 200,000 calls": (decide, {"step_budget": 200_000}),
        "The same with a Numba rollout_policy": (
            decide,
            {"step_budget": 200_000, "rollout_policy": base_stock},
        ),
    }
    for name, (work, options) in cases.items():
        fast, plain = (pace(make, work, **options) for make in (compiled, PROBLEM.make))
        yield name, f"{fast:,.0f}", f"{plain:,.0f}", f"{fast / plain:.1f}"

    agents = [
        agent_for(started(make()), seed=0, step_budget=100_000) for make in (compiled, PROBLEM.make)
    ]
    agents = [agent.learn(300_000) for agent in agents]
    fast, plain = (np.divide(*timed(lambda a=a: a.plan().steps)) for a in agents)
    yield "A plan after learn", f"{fast:,.0f}", f"{plain:,.0f}", f"{fast / plain:.1f}"


class Slow(LostSales):
    """Works for so many seconds of CPU time at each step."""

    seconds = 0.0

    def step(self, action):
        done = time.thread_time() + self.seconds
        while time.thread_time() < done:
            pass
        return super().step(action)


def core_rows(_):
    for seconds, steps in ((1e-3, 100_000), (1e-3, 30_000), (1e-4, 150_000), (0.0, 300_000)):
        env, walls = gym.wrappers.TimeLimit(Slow(), 200), []
        env.unwrapped.seconds = seconds
        for n_jobs in (1, 2):
            agent_for(env, n_jobs=2, seed=0).learn(4000 * (n_jobs - 1) + 1)  # Starts the workers.
            agent = agent_for(env, n_jobs=n_jobs, seed=0)
            walls.append(timed(lambda a=agent, n=steps: a.learn(n), time.perf_counter)[1])
        speed_up = f"{walls[0] / walls[1]:.2f}"
        yield f"{1e3 * seconds:g}", f"{steps:,}", *(f"{each:.1f}" for each in walls), speed_up


def peak():
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:.0f}"


def memory_rows(seeds):
    """Run it alone: earlier parts would set the peak."""
    env, many = gym.make("InventoryMDP-v0"), round(100_000 * seeds / 3)
    agent, (observation, _) = agent_for(env, budget=40, seed=0), env.reset(seed=0)
    for made in range(1, many + 1):
        observation, _, *ends, _ = env.step(agent.predict(observation)[0])
        observation = env.reset()[0] if any(ends) else observation
        if made in (many // 10, many):
            yield f"{made:,} decisions", peak()
    for steps in (2_000_000, 20_000_000, 200_000_000):
        agent_for(compiled(), seed=0).learn(steps)
        yield f"learn({steps:,})", peak()


PARTS = {
    "race": (["Method", "Size", "Seeds", "Gap, %", "CPU seconds"], race_rows),
    "compiled": (["Calls a CPU second", "Compiled", "Plain Python", "Ratio"], compiled_rows),
    "cores": (["ms added to a step", "Calls", "One core, s", "Two", "Speed-up"], core_rows),
    "memory": (["Run", "Peak MB of the process so far"], memory_rows),
}

if __name__ == "__main__":
    parts, share = parse(__doc__, PARTS)
    for part in parts:
        headings, rows = PARTS[part]
        print_table(headings, rows(max(1, round(3 * share))))
