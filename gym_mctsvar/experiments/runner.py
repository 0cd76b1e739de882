"""Run the chunks of an experiment on local cores or a Dask cluster, keeping each as it ends."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from gym_mctsvar.envs.arguments import whole
from gym_mctsvar.experiments.extras import require
from gym_mctsvar.experiments.store import Arrays, Folder, Settings, Store

_CONNECT_SECONDS = 10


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
    settings: Settings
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
    from joblib import delayed
    from tqdm.auto import tqdm

    if workers is not None:
        whole("workers", workers, 1)
        if scheduler is not None:
            raise ValueError("Give workers or scheduler, not both: a cluster has its own workers.")
    store = None if folder is None else Store(folder, {c.name: c.settings for c in chunks})
    results = store.finished() if store else {}
    missing = [chunk for chunk in chunks if chunk.name not in results]
    if not missing:
        return results

    costs = {chunk.name: chunk.cost for chunk in chunks}
    with (
        _pool(workers, scheduler) as pool,
        tqdm(
            desc=title,
            total=sum(costs.values()),
            initial=sum(costs[name] for name in results),
            mininterval=0.1 if sys.stderr.isatty() else 10,
            smoothing=0,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        ) as bar,
        closing(pool(delayed(_compute)(c.name, c.compute) for c in missing)) as finishing,
    ):
        # This process does all the writing, so a cluster needs no shared disk.
        for name, arrays in finishing:
            if store:
                store.save(name, arrays)
            results[name] = arrays
            bar.update(costs[name])
    return results


def _compute(name: str, compute: Callable[[], Arrays]) -> tuple[str, Arrays]:
    return name, compute()


@contextmanager
def _pool(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    from joblib import Parallel, parallel_config

    # Unbatched and unordered: a finished chunk never waits for another before it is saved.
    options = {"batch_size": 1, "return_as": "generator_unordered"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator", UserWarning)
        if scheduler is None:
            yield Parallel(n_jobs=workers or -1, **options)
            return
        require("dask", "A Dask cluster")
        from distributed import Client

        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OSError(
                f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from error
        with client, parallel_config(backend="dask", client=client):
            yield Parallel(n_jobs=-1, pre_dispatch="all", **options)
