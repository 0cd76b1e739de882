"""The graph search's steps a second on InventoryMDP2-v0, over those of an earlier commit."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table

ROUNDS = 5
PACE = """
import time
import gymnasium as gym
from gym_mctsvar import MCTSVarAgent

env = gym.make("InventoryMDP2-v0")
env.reset(seed=0)
for method in ("consistent", "auto"):
    agent, paces = MCTSVarAgent(env, method=method, budget=20_000, seed=0), []
    for _ in range(20):
        began = time.process_time()
        paces.append(agent.plan().steps / (time.process_time() - began))
    print(max(paces))
"""


def pace(checkout):
    printed = subprocess.check_output([sys.executable, "-c", PACE], cwd=checkout)
    return [float(each) / 1e6 for each in printed.split()]


def rows(commit):
    here = Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as there:
        archive = subprocess.check_output(["git", "archive", commit], cwd=here)
        subprocess.run(["tar", "x"], input=archive, cwd=there, check=True)
        paces = np.median([[pace(here), pace(there)] for _ in range(ROUNDS)], axis=0)
    for method, (now, then) in zip(("consistent", "auto"), paces.T, strict=True):
        yield method, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="such as da48598, the first release")
    headings = ["Method", "Million steps a second", "At that commit", "Ratio"]
    print_table(headings, rows(parser.parse_args().commit))
