"""Workers that take over a simulator's jobs, each with a simulator of its own."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple
from uuid import uuid4

import cloudpickle

from gym_mctsvar.errors import PlanningError

_unpacked = threading.local()


class Job(NamedTuple):
    """Work whose result depends on these alone, wherever it is done."""

    work: Callable[[Any], Any]
    """Takes a simulator."""
    calls: int
    """Its budget."""
    seed: int
    """Of the simulator's own choices."""


@dataclass
class Workers:
    """Local processes, or a cluster's workers.

    Attributes:
        opener: Gives the context of a simulator like the one that the jobs are from.
        size: How many jobs can run at once.
        run: ``run(function, tasks)`` on them.
        least_seconds: Of work that is worth sending. A round trip and a new copy of the
            environment take a quarter of that.
    """

    opener: Callable[[], AbstractContextManager[Any]]
    size: int
    run: Callable[..., Any]
    least_seconds: ClassVar[float] = 0.06
    _packed: bytes = b""
    _token: str = field(default_factory=lambda: uuid4().hex)

    def do(self, jobs: Sequence[Job], setting: Any) -> list[Any]:
        """What ``Simulator.do_for_another`` gives for each job."""
        sender = (self._token, _home(), threading.get_ident())
        return self.run(_do_remotely, [(sender, self._packed, job, setting) for job in jobs])

    def __post_init__(self) -> None:
        # Now, since a simulator that is running stands somewhere else.
        self._packed = cloudpickle.dumps(self.opener)


def _home() -> tuple[int, int]:
    return os.getpid(), id(_unpacked)


def _do_remotely(sender: tuple[Any, ...], packed: bytes, job: Job, setting: Any) -> Any:
    token, home, thread = sender
    if home == _home() and thread != threading.get_ident():  # It would wait for the sender's lock.
        raise PlanningError(
            "The cluster's workers are threads of this process, and simulators in one process "
            "take turns. Start them as processes: LocalCluster(processes=True)."
        )
    if getattr(_unpacked, "token", None) != token:
        _unpacked.opener, _unpacked.token = cloudpickle.loads(packed), token
    with _unpacked.opener() as simulator:
        return simulator.do_for_another(job, setting)
