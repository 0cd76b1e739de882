"""The planners that are compared, and how one is measured on one problem."""

import math
import resource
import sys
import time
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from statistics import fmean, median
from typing import NamedTuple

from benchmarks.peers.inventory import PROBLEMS

GOOD_PCS = 0.95
FIRST_RUNG = 125
SECONDS_A_TURN = 0.2
CONSTANTS = (5, 10, 20, 40, 80, 160)
FIRST_TUNING_SEED = 1_000_000  # Far from the seeds that are reported.


@dataclass(frozen=True)
class Planner:
    """``<module>_adapter.py`` has ``prepare(problem, paths, seed, **options)``.

    That returns the search as a function, whose result is the action and, if known, the steps.
    """

    name: str
    module: str
    options: dict = field(default_factory=dict, compare=False)
    constants: dict = field(default_factory=dict, compare=False)
    """A peer's exploration constant for each problem."""


# Each constant is the best, or within noise of the best, that ``--tune`` finds.
PEERS = (
    Planner("OpenSpiel C++ MCTSBot", "openspiel", constants={"Inventory-1": 25, "Inventory-2": 40}),
    Planner("pomdp-py POUCT", "pouct", constants={"Inventory-1": 25, "Inventory-2": 40}),
    Planner("scikit-decide C++ MCTS", "skdecide", constants={"Inventory-1": 20, "Inventory-2": 40}),
    Planner("gymcts", "gymcts", constants={"Inventory-1": 20, "Inventory-2": 40}),
)
OURS = {
    (route, method): Planner(
        f"Ours, {route}, `{method}`", "ours", {"method": method, "compiled": route == "compiled"}
    )
    for route in ("same Python dynamics", "compiled")
    for method in ("consistent", "auto")
}


class Effort(NamedTuple):
    runs: int
    """Searches behind each PCS."""
    equal_paths: int
    speed_paths: int
    speed_rounds: int
    ladder_seconds: float


class Trial(NamedTuple):
    correct: bool
    seconds: float
    steps: int | None


class Rung(NamedTuple):
    """A budget, and the mean CPU time of one search with it."""

    paths: int
    seconds: float


class Measurement(NamedTuple):
    paths_per_second: float
    steps_per_second: float
    pcs: float
    too_few: Rung | None
    """The largest budget that was seen to fall short of ``GOOD_PCS``."""
    enough: Rung | None
    peak_mb: float
    search_mb: float


def trial(planner, problem, paths, seed, **options):
    """One search. Making the planner is not timed."""
    if planner.constants:
        options.setdefault("constant", planner.constants[problem.name])
    prepare = import_module(f"benchmarks.peers.{planner.module}_adapter").prepare
    search = prepare(problem, paths, seed, **planner.options, **options)
    start = time.process_time()
    action, steps = search()
    return Trial(action == problem.best_order, time.process_time() - start, steps)


def race(planners, problem, effort):
    """Each planner's median paths and steps a second. Turns even out a machine's changing speed."""
    speeds = {planner: [] for planner in planners}
    for planner in planners:
        trial(planner, problem, FIRST_RUNG, 0)
    for seed in range(effort.speed_rounds):
        for planner in planners:
            timed = []
            while (seconds := sum(each.seconds for each in timed)) < SECONDS_A_TURN:
                timed.append(trial(planner, problem, effort.speed_paths, seed))
            steps = sum(each.steps or 0 for each in timed)
            speeds[planner].append((len(timed) * effort.speed_paths / seconds, steps / seconds))
    return {p: [median(column) for column in zip(*s, strict=True)] for p, s in speeds.items()}


def measure(planner, problem, effort, speed):
    """The rest about one planner on one problem. The memory means most in a new process."""
    run = cache(lambda paths, seed: trial(planner, problem, paths, seed))
    trial(planner, problem, FIRST_RUNG, 0)  # Imports, and loads compiled code.
    idle = _peak_mb()
    run(effort.speed_paths, 0)
    peak = _peak_mb()
    return Measurement(
        *speed,
        fmean(run(effort.equal_paths, seed).correct for seed in range(effort.runs)),
        *climb(run, effort.runs, effort.ladder_seconds),
        peak,
        peak - idle,
    )


def climb(run, runs, seconds):
    """Double the budget until PCS reaches ``GOOD_PCS`` or time is up; the rungs either side."""
    deadline = time.process_time() + seconds
    spare = runs - math.ceil(GOOD_PCS * runs)
    paths, too_few = FIRST_RUNG, None
    while True:
        trials, misses = [], 0
        while len(trials) < runs and misses <= spare:  # One miss too many settles the rung.
            if time.process_time() > deadline:
                return too_few, None
            trials.append(run(paths, len(trials)))
            misses += not trials[-1].correct
        rung = Rung(paths, fmean(each.seconds for each in trials))
        if misses <= spare:
            return too_few, rung
        paths, too_few = 2 * paths, rung


def fill_cache():
    """Compile beforehand, so that the compiler's memory is not counted as the planner's."""
    for planner in OURS.values():
        trial(planner, PROBLEMS[0], FIRST_RUNG, 0)


def pcs_by_constant(peer, problem, effort):
    seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + effort.runs)
    return [
        fmean(trial(peer, problem, effort.equal_paths, seed, constant=c).correct for seed in seeds)
        for c in CONSTANTS
    ]


def _peak_mb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
