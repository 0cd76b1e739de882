"""Conducting one search to its end: the budget, the clock, the memory cap and the certificate."""

from dataclasses import dataclass
from time import perf_counter

from gym_mctsvar.search.coverage import Coverage
from gym_mctsvar.search.error_bars import stopping
from gym_mctsvar.search.error_bars.root import RootEstimates
from gym_mctsvar.search.loops.deadline import Deadline
from gym_mctsvar.search.parallel import run_shared
from gym_mctsvar.search.search import Search

# Pooling costs memory and time in proportion to the horizon, and earns nothing in a tree.
_LONG_HORIZON = 32
_PATHS_WORTH_SHARING = 4096  # Between two looks at the coverage, each of which joins the workers.
_LOOKS_FOR_A_TREE = [2**k for k in range(9)]  # In paths; doubling, so a tree is caught early.


@dataclass
class Decision:
    """A search on its way to a plan.

    Attributes:
        search: Replaced when the graph gives up pooling.
        budget: The most paths.
        deadline: When the plan is due, if ever.
        confidence: That a certificate needs; None if none is sought.
        n_jobs: Workers.
        certified: Whether the choice has been.
        out_of_memory: Whether the graph has reached the cap.
        coverage: If given, it is asked as the graph grows, and may raise ``Uncovered``.
    """

    search: Search
    budget: int
    deadline: Deadline | None = None
    confidence: float | None = None
    n_jobs: int = 1
    coverage: Coverage | None = None
    certified: bool = False
    out_of_memory: bool = False

    def __post_init__(self) -> None:
        self._began = perf_counter()

    def conclude(self) -> RootEstimates:
        """Search until a limit is reached or the choice is certified."""
        actions, tolerance = len(self.search.actions), self.search.settings.tolerance
        if self.confidence is None or self.search.wide:
            self.extend(self.budget)
            return self.search.estimates()
        for paths, risk in stopping.looks(actions, self.confidence):
            while True:
                ended = not self.extend(paths)
                search, estimates = self.search, self.search.estimates()
                ahead = stopping.is_within(estimates, tolerance, risk) and not search.coarse
                sure = ahead and stopping.leaves_no_doubt(
                    search.graph, search.settings, estimates, risk
                )
                search.graph.progress.closing = ahead and not sure
                owed = stopping.samples_owed(estimates)
                self.certified = sure and not owed
                if self.certified or ended:
                    return estimates
                if not sure:
                    break
                self.search.graph.progress.root_floor = stopping.FEWEST_SAMPLES
                paths = self.search.paths + max(owed, actions * self.n_jobs)
        raise AssertionError("The looks never end.")

    def extend(self, paths: int) -> bool:
        """Search up to so many paths in all; false once a limit has been reached."""
        paths = min(paths, self.budget)
        while self.coverage and (look := self.coverage.next_look) <= paths:
            goes_on = self._run(int(look), self.n_jobs if look > _PATHS_WORTH_SHARING else 1)
            self.coverage.check(self.search, self.share_spent())
            if not goes_on:
                return False
        return self._run(paths, self.n_jobs)

    def share_spent(self) -> float:
        """Of whichever limit is nearest."""
        search = self.search
        shares = [
            search.paths / self.budget,
            search.graph.progress.steps / search.settings.step_budget,
        ]
        if self.deadline:
            shares.append(
                (perf_counter() - self._began) / max(self.deadline.due - self._began, 1e-9)
            )
        return min(max(shares), 1.0)

    def _run(self, paths: int, n_jobs: int) -> bool:
        self._give_up_pooling_in_a_tree(paths)
        run_shared(self.search, paths, self.deadline, n_jobs)
        if self.search.full and self.search.graph.pooled and self._is_early():
            self._restart_unpooled()
            run_shared(self.search, paths, self.deadline, n_jobs)
        search = self.search
        self.out_of_memory |= search.full or search.coarse
        in_time = self.deadline is None or self.deadline.seconds_left(search.graph) > 0.0
        has_room = search.calls_left > 0 and not search.full
        return in_time and has_room and paths <= search.paths < self.budget

    def _give_up_pooling_in_a_tree(self, paths: int) -> None:
        search = self.search
        if search.graph.nodes_per_state <= _LONG_HORIZON:
            return
        for look in _LOOKS_FOR_A_TREE:
            if search.graph.progress.merges or search.full or look > paths:
                return
            if look <= search.paths:
                continue
            search.run(look, self.deadline)
            if (
                search.graph.progress.expansions_left <= 0
                and not search.graph.progress.merges
                and not search.full
            ):
                self.search = search.unpooled()
                self.search.join(search)
                return

    def _is_early(self) -> bool:
        """Whether more of the budget and of the time is left than has been spent."""
        left = self.budget - self.search.paths
        in_time = not self.deadline or 2 * perf_counter() < self._began + self.deadline.due
        in_steps = 2 * self.search.calls_left > self.search.settings.step_budget
        return in_time and in_steps and left >= max(self.search.paths, len(self.search.actions))

    def _restart_unpooled(self) -> None:
        spent, self.search = self.search.graph, self.search.unpooled()
        new, old = self.search.graph.progress, spent.progress
        new.paths, new.steps, new.recorded = old.paths, old.steps, old.recorded
        self.out_of_memory = True
