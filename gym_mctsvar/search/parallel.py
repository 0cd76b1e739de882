"""Running on several cores: independent searches from one state, joined exactly."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from threading import Event
from typing import Any, TypeVar

import numpy as np

from gym_mctsvar.search.compiled_loop import ABANDONED
from gym_mctsvar.search.deadline import Deadline
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.simulator import CompiledModel

Result = TypeVar("Result")
SECONDS_TO_COLLECT = 0.02  # joblib looks for results every 10 ms.


def in_parallel(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int, threads: bool
) -> list[Result]:
    """``function(*task)`` for each task, in order. Threads suit compiled simulators only."""
    if threads:
        from concurrent.futures import ThreadPoolExecutor

        abandoned = Event()
        with ThreadPoolExecutor(n_jobs, initializer=ABANDONED.set, initargs=(abandoned,)) as pool:
            try:
                return list(pool.map(lambda task: function(*task), tasks))
            finally:
                abandoned.set()

    from joblib import Parallel, delayed

    with warnings.catch_warnings():
        # Inside a daemon process the tasks take turns instead, with the same results.
        warnings.filterwarnings("ignore", "Loky-backed parallel loops")
        processes = Parallel(n_jobs, backend="loky", max_nbytes=None, batch_size=1)
        return processes(delayed(function)(*task) for task in tasks)


def run_shared(search: Search, paths: int, deadline: Deadline | None, n_jobs: int) -> None:
    """Like ``search.run``, with the new paths divided between workers."""
    more = paths - search.paths
    # Each worker warms up on its own, so it needs the paths to try every action.
    affordable = min(more, search.steps_left // search.settings.horizon)
    workers = min(n_jobs, affordable // (1 if search.wide else len(search.actions)))
    if workers < 2:
        search.run(paths, deadline)
        return
    settings = search.settings
    room = (settings.max_memory - search.graph.bytes_used()) / (2 * workers)
    if room < settings.max_memory / (8 * workers):
        search.run(paths, deadline)  # No room for the workers' graphs beside this one.
        return
    root_floor = max(-(-search.graph["root_floor"] // workers), 1)
    due = Deadline(deadline.due - SECONDS_TO_COLLECT, passes=3) if deadline else None
    tasks = [
        (
            replace(settings, max_memory=room, step_budget=(search.steps_left + worker) // workers),
            search.simulator,
            seed,
            search.allowed,
            root_floor,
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
    root_floor: int,
    paths: int,
    deadline: Deadline | None,
) -> Search:
    search = Search(settings, simulator, seed, allowed)
    search.graph.head["root_floor"] = root_floor
    search.run(paths, deadline)
    search.detach()
    return search
