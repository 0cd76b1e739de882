"""Workers that take over a sampler's jobs, each with a sampler of its own."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle

from gym_mctsvar.common.workers import in_parallel
from gym_mctsvar.errors import PlanningError

_unpacked = threading.local()


class Job(NamedTuple):
    """Work whose result depends on these alone, wherever it is done."""

    work: Callable[[Any], Any]
    """Takes a sampler."""
    steps: int
    """Its allowance."""
    seed: int
    """Of the sampler's own choices."""


@dataclass
class Crew:
    """Local threads or processes, or a cluster's workers.

    Attributes:
        opener: Gives the context of a sampler like the one that the jobs are from.
        size: How many jobs can run at once.
        run: ``run(function, tasks)`` on processes; None for threads.
    """

    opener: Callable[[], AbstractContextManager[Any]]
    size: int
    run: Callable[..., Any] | None
    _packed: bytes = b""
    _token: str = field(default_factory=lambda: uuid4().hex)

    def do(self, jobs: Sequence[Job], setting: Any) -> list[Any]:
        """What ``Sampler.do_for_another`` gives for each job."""
        if self.run is None:
            return in_parallel(_do, [(self.opener, job, setting) for job in jobs], self.size, True)
        sender = (self._token, _home(), threading.get_ident())
        return self.run(_do_abroad, [(sender, self._packed, job, setting) for job in jobs])

    def pack(self) -> None:
        """Make ready what processes need."""
        self._packed = cloudpickle.dumps(self.opener)


def _home() -> tuple[int, int]:
    return os.getpid(), id(_unpacked)


def _do(opener: Callable[[], AbstractContextManager[Any]], job: Job, setting: Any) -> Any:
    with opener() as sampler:
        return sampler.do_for_another(job, setting)


def _do_abroad(sender: tuple[Any, ...], packed: bytes, job: Job, setting: Any) -> Any:
    token, home, thread = sender
    if home == _home() and thread != threading.get_ident():  # It would wait for the sender's lock.
        raise PlanningError(
            "The cluster's workers are threads of this process, and simulators in one process "
            "take turns. Start them as processes: LocalCluster(processes=True)."
        )
    if getattr(_unpacked, "token", None) != token:
        _unpacked.opener, _unpacked.token = cloudpickle.loads(packed), token
    return _do(_unpacked.opener, job, setting)
