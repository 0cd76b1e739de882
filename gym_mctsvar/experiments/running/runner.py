"""Run the chunks of an experiment on local cores or a Dask cluster, keeping each as it ends."""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from gym_mctsvar.common import checks
from gym_mctsvar.common.ticker import every
from gym_mctsvar.common.workers import process_pool
from gym_mctsvar.errors import PlanningWarning
from gym_mctsvar.experiments.running.store import Arrays, ChunkSettings, Folder, Store

_MOST_WORKERS = 1024  # Processes on one machine; beyond that, use a cluster.


@dataclass(frozen=True)
class Chunk:
    """A piece of a run whose result depends on its settings alone, wherever it is computed.

    Attributes:
        name: Unique in the run, and fit for a file name.
        settings: Everything that decides the result, as JSON values.
        compute: Returns the result. It is sent to a worker.
        cost: The expected time, in any whole unit: it moves the progress bar.
    """

    name: str
    settings: ChunkSettings
    compute: Callable[[], Arrays]
    cost: int = 1


def run_chunks(
    chunks: Sequence[Chunk],
    title: str,
    folder: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Arrays]:
    """Return every chunk's result by name, computing those that ``folder`` does not hold."""
    from tqdm.auto import tqdm

    if workers is not None:
        checks.size("workers", workers, 1, _MOST_WORKERS)
        if scheduler is not None:
            raise ValueError("Give workers or scheduler, not both: a cluster has its own workers.")
    store = None if folder is None else Store(folder, {c.name: c.settings for c in chunks})
    results = store.finished() if store else {}
    missing = [chunk for chunk in chunks if chunk.name not in results]
    if not missing:
        return results

    costs = {chunk.name: chunk.cost for chunk in chunks}
    said: set[tuple[type[Warning], str]] = set()
    with (
        # Unordered: a finished chunk never waits for another before it is saved.
        process_pool(workers or -1, scheduler, return_as="generator_unordered") as run,
        tqdm(
            desc=title,
            total=sum(costs.values()),
            initial=sum(costs[name] for name in results),
            mininterval=0.1 if sys.stderr.isatty() else 10,
            smoothing=0,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        ) as bar,
        every(max(bar.mininterval, 1), bar.refresh),  # One chunk can take minutes.
        closing(run(_compute, ((c.name, c.compute) for c in missing))) as finishing,
    ):
        # This process does all the writing, so a cluster needs no shared disk.
        for name, arrays, raised in finishing:
            for category, message in (each for each in raised if each not in said):
                said.add((category, message))
                warnings.warn(message, category, stacklevel=3)
            if store:
                store.save(name, arrays)
            results[name] = arrays
            bar.update(costs[name])
    return results


def _compute(name: str, compute: Callable[[], Arrays]) -> tuple[str, Arrays, Any]:
    """Its warnings go back with it, so that one that every chunk has is given once."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", PlanningWarning)
        arrays = compute()
    return name, arrays, [(each.category, str(each.message)) for each in raised]
