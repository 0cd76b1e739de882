"""Learning on lost sales: compiled against plain Python, on two workers, and its memory."""

import resource
import sys
import time

import gymnasium as gym
import numba
import numpy as np

from benchmarks.common import print_parts
from benchmarks.large.problems import PROBLEMS
from benchmarks.large.scoring import agent_for

from .common import compiled_lost_sales, slow_lost_sales, started, timed

BOTH = compiled_lost_sales, PROBLEMS["lost sales"].make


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
        fast, plain = (pace(make, work, **options) for make in BOTH)
        yield name, f"{fast:,.0f}", f"{plain:,.0f}", f"{fast / plain:.1f}"

    agents = [agent_for(started(make()), seed=0, step_budget=100_000) for make in BOTH]
    agents = [agent.learn(300_000) for agent in agents]
    fast, plain = (np.divide(*timed(lambda a=a: a.plan().steps)) for a in agents)
    yield "A plan after learn", f"{fast:,.0f}", f"{plain:,.0f}", f"{fast / plain:.1f}"


def core_rows(_):
    for seconds, steps in ((1e-3, 30_000), (1e-4, 150_000), (1e-4, 600_000)):
        env, walls = slow_lost_sales(seconds), []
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
        agent_for(compiled_lost_sales(), seed=0).learn(steps)
        yield f"learn({steps:,})", peak()


PARTS = {
    "compiled": (["Calls a CPU second", "Compiled", "Plain Python", "Ratio"], compiled_rows),
    "cores": (["ms a step", "Calls", "One core, s", "Two", "Speed-up"], core_rows),
    "memory": (["Run", "Peak MB of the process so far"], memory_rows),
}

if __name__ == "__main__":
    print_parts(__doc__, PARTS, full=3)
