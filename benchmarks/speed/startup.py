"""How long a new process takes to import the package and make its first plan.

Run from the repository: python -m benchmarks.speed.startup

Times are CPU seconds of the whole process. Each case has a Numba cache of its own, so the
checkout's is neither used nor disturbed.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import gym_mctsvar
from benchmarks.common import parse, print_table

REPEATS = 9
IMPORTS = "import gymnasium, numba"
FIRST_PLAN = """
import gymnasium as gym
from gym_mctsvar import MCTSVarAgent

env = gym.make({!r})
env.reset(seed=0)
assert MCTSVarAgent(env, seed=0).plan().paths > 0
"""
COMPILED, PLAIN, LARGE = "InventoryMDP-v0", "Blackjack-v1", "LostSalesInventory-v0"


def seconds(code, folder, **variables):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    # Idle BLAS threads would count as CPU time.
    variables = {"OMP_NUM_THREADS": "1", "NUMBA_CACHE_DIR": str(folder / "cache"), **variables}
    before = spent()
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=os.environ | variables, check=True)
    return spent() - before


def cached(folder, share):
    for env_id in (COMPILED, PLAIN, LARGE):
        code, own = FIRST_PLAN.format(env_id), folder / env_id
        own.mkdir()
        cold = seconds(code, own)
        yield f"{env_id}, cold", f"{cold:.1f} s"
        # In turns, so that a busy spell slows both alike.
        repeats = range(max(round(REPEATS * share), 1))
        pairs = [(seconds(code, own), seconds(IMPORTS, own)) for _ in repeats]
        warm, imports = map(median, zip(*pairs, strict=True))
        yield (
            f"{env_id}, warm",
            f"{warm:.2f} s: {warm / imports:.1f} times `{IMPORTS}` ({imports:.2f} s)",
        )


def read_only(folder, share):
    package, blocked = folder / "gym_mctsvar", folder / "a file"
    litter = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gym_mctsvar.__file__).parent, package, ignore=litter)
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for path in (blocked, *(each.parent / "__pycache__" for each in package.rglob("__init__.py"))):
        path.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "cache"))
    check = "from gym_mctsvar.common.compile_cache import can_cache\nassert not can_cache()"
    taken = seconds(FIRST_PLAN.format(COMPILED) + check, folder, **nowhere)
    yield f"{COMPILED}, nowhere to write", f"{taken:.1f} s"


PARTS = {"cached": cached, "read-only": read_only}


def rows(parts, share):
    for part in parts:
        with tempfile.TemporaryDirectory() as folder:
            yield from PARTS[part](Path(folder), share)


if __name__ == "__main__":
    print_table(["Import and first plan", "Time"], rows(*parse(__doc__, PARTS)))
