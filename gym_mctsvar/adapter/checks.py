"""The checks that go on while a copy is being searched."""

from collections.abc import Callable

from gym_mctsvar.adapter.episodes.episode import Episode
from gym_mctsvar.adapter.probing.audit import Audit
from gym_mctsvar.adapter.probing.copies import Copies
from gym_mctsvar.adapter.probing.fallback import fall_back
from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.adapter.snapshots.replica import Path

_CHECK_GROWTH = 8  # Of the paths between checks of a restored copy, whose cost stays a small share.
_SPOT_CHECK_GROWTH = 1.06  # Of the gap between spot checks, which are far cheaper.


class Checks:
    """They come ever more rarely in a run, and raise ``StateMissed`` once they have learnt why.

    Attributes:
        paths: Begun in this run.
        countdown: Steps until ``spot_check`` is due.
    """

    def __init__(self, copies: Copies, episode: Episode) -> None:
        self._copies, self._episode = copies, episode
        self.paths, self._next = 0, _CHECK_GROWTH
        self._gap = self.countdown = 1.0

    def begin_path(self) -> None:
        self.paths += 1
        if self.paths == self._next:
            self._next *= _CHECK_GROWTH
            self.check_restored(small_only=self.paths < _CHECK_GROWTH**3)

    def check_restored(self, small_only: bool) -> None:
        self._episode.require_same_actions()
        self._episode.replica.restore()
        self._learn(self._episode.replica.missed(small_only))

    def spot_check(self) -> None:
        """Look for a change that the path would undo before any other check."""
        self._gap *= _SPOT_CHECK_GROWTH
        self.countdown += self._gap
        self._learn(self._episode.replica.disturbed(self._gap))

    def replay(self, audit: Audit, steps: int, stop: Callable[[], bool]) -> int:
        """The calls that it took to replay the last path on a plain copy."""
        copies, replica, before = self._copies, self._episode.replica, audit.steps
        audit.end(self._episode)
        if fault := audit.replay(self._episode, steps, stop):
            copies.steps += audit.steps - before
            self._learn(replica.missed() | replica.grown_tables())
            fall_back(fault, known := copies.known, copies.capture, replica.base)
            missed = StateMissed(f"An audit has failed: {fault}.")
            missed.lessons = known.distrusted, known.layout.caution, known.notes
            raise missed
        return audit.steps - before

    def _learn(self, missed: set[Path]) -> None:
        if missed:
            self._copies.known.layout.changing |= missed
            raise StateMissed(f"Steps also change {sorted(path[-1] for path in missed)}.")
