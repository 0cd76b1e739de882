"""Measure this planner beside OpenSpiel, pomdp-py, scikit-decide and gymcts.

Run ``python -m benchmarks.peers`` from the repository, after ``pip install ".[peers]"``. It takes
about seven minutes on two idle cores.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec

from benchmarks.peers.inventory import PROBLEMS
from benchmarks.peers.measure import (
    CONSTANTS,
    OURS,
    PEERS,
    Effort,
    fill_cache,
    measure,
    pcs_by_constant,
    race,
)
from benchmarks.peers.report import report
from gym_mctsvar.experiments.reporting.tables import markdown_rows

FULL = Effort(runs=100, equal_paths=2000, speed_paths=20_000, speed_rounds=7, ladder_seconds=35)
QUICK = Effort(runs=20, equal_paths=250, speed_paths=2000, speed_rounds=1, ladder_seconds=0.5)


def compare(pool, problems, effort):
    pool.submit(fill_cache).result()
    planners = [*PEERS, *OURS.values()]
    speeds = {each: pool.submit(race, planners, each, effort).result() for each in problems}
    jobs = {
        (problem.name, planner): pool.submit(
            measure, planner, problem, effort, speeds[problem][planner]
        )
        for planner in planners
        for problem in problems
    }
    results = {problem.name: {} for problem in problems}
    for count, ((name, planner), job) in enumerate(jobs.items(), 1):
        results[name][planner] = job.result()
        print(f"{count}/{len(jobs)} {planner.name} on {name}", file=sys.stderr)
    return report(results, effort)


def tune(pool, problems, effort):
    jobs = {
        (peer.name, problem.name): pool.submit(pcs_by_constant, peer, problem, effort)
        for problem in problems
        for peer in PEERS
    }
    rows = [[*names, *(f"{pcs:.2f}" for pcs in job.result())] for names, job in jobs.items()]
    title = f"PCS at {effort.equal_paths:,} paths over {effort.runs} searches, by constant:"
    return f"{title}\n\n" + markdown_rows(["Peer", "Problem", *map(str, CONSTANTS)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="rough figures in under 40 seconds")
    parser.add_argument("--tune", action="store_true", help="try the peers' exploration constants")
    parser.add_argument("--problem", choices=[each.name for each in PROBLEMS], help="only this one")
    parser.add_argument("--jobs", type=int, default=2, help="processes at a time (default: 2)")
    args = parser.parse_args()
    if missing := [
        name for name in ("pyspiel", "pomdp_py", "skdecide", "gymcts") if not find_spec(name)
    ]:
        parser.error(f'cannot import {", ".join(missing)}; run pip install ".[peers]"')
    problems = [each for each in PROBLEMS if args.problem in (None, each.name)]
    with ProcessPoolExecutor(args.jobs, max_tasks_per_child=1) as pool:
        print((tune if args.tune else compare)(pool, problems, QUICK if args.quick else FULL))


if __name__ == "__main__":
    main()
