"""Running on several cores: independent searches from one state, joined exactly."""

from dataclasses import replace
from typing import Any

import numpy as np

from gym_mctsvar.common.workers import in_parallel
from gym_mctsvar.sampling.simulator import CompiledModel
from gym_mctsvar.search.loops.deadline import Deadline
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.settings import Settings

SECONDS_TO_COLLECT = 0.02  # joblib looks for results every 10 ms.
_REPORTS_TO_JOIN = 3  # Sending a graph and joining it each cost about as much as reporting on it.
_LEAST_FREE_MEMORY = 0.25  # Of the cap. With less, the workers' graphs would freeze at once.


def run_shared(search: Search, paths: int, deadline: Deadline | None, n_jobs: int) -> None:
    """Like ``search.run``, with the new paths divided between workers."""
    more = paths - search.paths
    # Each worker warms up on its own, so it needs the paths to try every action.
    affordable = min(more, search.calls_left // search.settings.horizon)
    workers = min(n_jobs, affordable // (1 if search.wide else len(search.actions)))
    if workers < 2:
        search.run(paths, deadline)
        return
    settings = search.settings
    room = (settings.max_memory - search.graph.bytes_used()) / (2 * workers)
    if 2 * workers * room < _LEAST_FREE_MEMORY * settings.max_memory:
        search.run(paths, deadline)  # No room for the workers' graphs beside this one.
        return
    root_floor = max(-(-search.graph.progress.root_floor // workers), 1)
    due = Deadline(deadline.due - SECONDS_TO_COLLECT, _REPORTS_TO_JOIN) if deadline else None
    tasks = [
        (
            replace(settings, max_memory=room, step_budget=(search.calls_left + worker) // workers),
            search.simulator,
            seed,
            search.allowed,
            (root_floor, search.graph.progress.closing),
            (more + worker) // workers,
            due,
        )
        for worker, seed in enumerate(search.seed.spawn(workers))
    ]
    threads = isinstance(search.simulator, CompiledModel)
    for share in in_parallel(_run_share, tasks, workers, threads):
        search.join(share)


def _run_share(
    settings: Settings,
    simulator: Any,
    seed: np.random.SeedSequence,
    allowed: Any,
    owed: tuple[int, bool],
    paths: int,
    deadline: Deadline | None,
) -> Search:
    search = Search(settings, simulator, seed, allowed)
    search.graph.progress.root_floor, search.graph.progress.closing = owed
    search.run(paths, deadline)
    search.detach()
    return search
