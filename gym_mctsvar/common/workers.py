"""Running on several cores: threads, local processes, or a Dask cluster."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any, TypeVar

from gym_mctsvar.common.extras import require

Result = TypeVar("Result")

_CONNECT_SECONDS = 10  # A scheduler that is up answers at once; a wrong address never does.
_SECONDS_BETWEEN_LOOKS = 0.5  # For a parent; too seldom to slow a worker.
_ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def cores() -> int:
    """How many this process may use."""
    from joblib import cpu_count

    return cpu_count()


def pool_size() -> int:
    """Within ``process_pool`` with a scheduler: how many tasks its workers take at once."""
    from joblib import effective_n_jobs

    return max(effective_n_jobs(-1), 1)


def stop_if_abandoned() -> None:
    """A worker thread never sees Ctrl-C: raise it there, once nobody waits for the result."""
    if (abandoned := _ABANDONED.get()) and abandoned.is_set():
        raise KeyboardInterrupt


def in_parallel(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int, threads: bool
) -> list[Result]:
    """``function(*task)`` for each task, in order. Threads suit compiled simulators only."""
    if not threads:
        with process_pool(n_jobs, backend="loky", max_nbytes=None) as run:
            return run(function, tasks)

    from concurrent.futures import ThreadPoolExecutor

    abandoned = Event()
    with ThreadPoolExecutor(n_jobs, initializer=_ABANDONED.set, initargs=(abandoned,)) as pool:
        try:
            return list(pool.map(lambda task: function(*task), tasks))
        finally:
            abandoned.set()


def _end_with(parent: int) -> None:
    """Have this worker end when its parent has: one that was killed cannot say so."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    if os.getppid() == parent:  # Else a launcher stands in between, as on Windows.
        Thread(target=watch, daemon=True).start()


@contextmanager
def process_pool(
    n_jobs: int, scheduler: str | None = None, **options: Any
) -> Iterator[Callable[..., Any]]:
    """Gives ``run(function, tasks)``: on local processes, or on a scheduler's workers.

    The options are those of ``joblib.Parallel``.
    """
    from joblib import Parallel, delayed

    def run(function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Any:
        pool = Parallel(n_jobs, batch_size=1, **options)
        return pool(delayed(function)(*task) for task in tasks)

    if scheduler is None:
        options |= {"initializer": _end_with, "initargs": (os.getpid(),)}

    with warnings.catch_warnings():
        # Inside a daemon process the tasks take turns instead, with the same results.
        warnings.filterwarnings("ignore", "Loky-backed parallel loops")
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator", UserWarning)
        if scheduler is None:
            yield run
        else:
            options["pre_dispatch"] = "all"
            with _cluster(scheduler):
                yield run


@contextmanager
def _cluster(scheduler: str) -> Iterator[None]:
    require("dask", "A Dask cluster")
    from distributed import Client
    from joblib import parallel_config

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client, parallel_config(backend="dask", client=client):
        yield
