"""Steps a second, how time and memory grow with the budget and the states, and a second core."""

import time
import tracemalloc

import gymnasium as gym
import numpy as np
from scipy import sparse

from benchmarks.common import parse, print_table
from benchmarks.quality.problems import Queue
from gym_mctsvar import MCTSVarAgent, TabularEnv

from .common import started

METHODS = ("consistent", "auto")
ROUNDS = 9


def fastest(agents, clock=time.process_time, rounds=ROUNDS):
    """Each agent's least seconds a step. They take turns, so that other load meets them alike."""

    def timed(agent):
        began = clock()
        return agent.plan().steps / (clock() - began)

    return 1 / np.max([[timed(agent) for agent in agents] for _ in range(rounds + 1)], axis=0)


def memory(agent):
    """The peak megabytes that a plan allocates, and its nodes."""
    tracemalloc.start()
    nodes = agent.plan().nodes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.1f} ({nodes:,})"


def speed_rows():
    for env_id in ("InventoryMDP-v0", "InventoryMDP2-v0", "KidneyPairedDonation-v0"):
        env = started(gym.make(env_id))
        agents = [MCTSVarAgent(env, method=method, budget=20_000, seed=0) for method in METHODS]
        consistent, auto = 1e-6 / fastest(agents)
        yield env_id, f"{consistent:.1f}", f"{auto:.1f}", f"{auto / consistent:.2f}"


def table_problem(states, local):
    """Four actions with three successors each: among the nearest 40 states, or anywhere."""
    rng, pairs = np.random.default_rng(0), 4 * states
    rows = np.repeat(np.arange(pairs), 3)
    moves = rng.integers(-20, 20, len(rows)) if local else rng.integers(states, size=len(rows))
    columns = (rows // 4 + moves) % states
    transitions = sparse.csr_array((np.full(len(rows), 1 / 3), (rows, columns)), (pairs, states))
    return started(TabularEnv(transitions, rng.random((states, 4)), horizon=10))


def growth_rows():
    inventory = started(gym.make("InventoryMDP3-v0"))
    cases = {
        "Inventory-3, 20,000 to 200,000 paths": [(inventory, 20_000), (inventory, 200_000)],
        **{
            f"{states:,} to {10 * states:,} states, {moves} moves": [
                (table_problem(each, moves == "local"), 20_000) for each in (states, 10 * states)
            ]
            for states, moves in [(10_000, "local"), (100, "global"), (10_000, "global")]
        },
    }
    for name, pair in cases.items():
        for method in METHODS:
            agents = [MCTSVarAgent(env, method=method, budget=paths, seed=0) for env, paths in pair]
            small, large = 1e9 * fastest(agents, rounds=3)
            times = f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}"
            yield name, method, *times, *map(memory, agents)


class SlowQueue(Queue):
    """Works for a millisecond of CPU time at each step."""

    def step(self, action):
        done = time.thread_time() + 1e-3
        while time.thread_time() < done:
            pass
        return super().step(action)


def core_rows():
    env = started(gym.wrappers.TimeLimit(SlowQueue(), 6))
    agents = [MCTSVarAgent(env, budget=500, seed=0, n_jobs=n_jobs) for n_jobs in (1, 2)]
    one, two = 1e3 * fastest(agents, time.perf_counter, rounds=2)
    yield f"{one:.3f}", f"{two:.3f}", f"{one / two:.2f}"


PARTS = {
    "speed": (["Million steps a second", *METHODS, "auto / consistent"], speed_rows),
    "growth": (
        [
            "Ten times",
            "Method",
            "ns a step",
            "Then",
            "Ratio",
            "Peak MB (nodes)",
            "Then",
        ],
        growth_rows,
    ),
    "cores": (["ms a step, one core", "Two cores", "Speed-up"], core_rows),
}

if __name__ == "__main__":
    for part in parse(__doc__, PARTS)[0]:
        headings, rows = PARTS[part]
        print_table(headings, rows())
