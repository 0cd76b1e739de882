"""Conducting one search to its end: the budget, the clock, the memory cap and the certificate."""

from dataclasses import dataclass
from time import perf_counter

from gym_mctsvar.search import stopping
from gym_mctsvar.search.deadline import Deadline
from gym_mctsvar.search.evidence import Evidence
from gym_mctsvar.search.parallel import run_shared
from gym_mctsvar.search.search import Search

# Pooling costs memory and time in proportion to the horizon, and earns nothing in a tree.
_LONG_HORIZON = 32
_LOOKS_FOR_A_TREE = [2**k for k in range(9)]


@dataclass
class Decision:
    """A search on its way to a plan.

    Attributes:
        search: Replaced when the graph gives up pooling.
        budget: The most paths.
    """

    search: Search
    budget: int
    deadline: Deadline | None = None
    confidence: float | None = None
    n_jobs: int = 1
    certified: bool = False
    out_of_memory: bool = False

    def __post_init__(self) -> None:
        self._began = perf_counter()

    def conclude(self) -> Evidence:
        """Search until a limit is reached or the choice is certified."""
        actions, tolerance = len(self.search.actions), self.search.settings.tolerance
        if self.confidence is None or tolerance is None or self.search.wide:
            self.extend(self.budget)
            return self.search.evidence()
        for paths, risk in stopping.looks(actions, self.confidence):
            while True:
                ended = not self.extend(paths)
                evidence = self.search.evidence()
                sure = stopping.is_within(evidence, tolerance, risk)
                owed = stopping.samples_owed(evidence)
                self.certified = sure and not owed
                if self.certified or ended:
                    return evidence
                if not sure:
                    break
                self.search.graph.head["root_floor"] = stopping.FEWEST_SAMPLES
                paths = self.search.paths + max(owed, actions * self.n_jobs)
        raise AssertionError("The looks never end.")

    def extend(self, paths: int) -> bool:
        """Search up to so many paths in all; false once a limit has been reached."""
        paths = min(paths, self.budget)
        self._give_up_pooling_in_a_tree(paths)
        run_shared(self.search, paths, self.deadline, self.n_jobs)
        if self.search.full and self.search.graph["pooled"] and self._is_early():
            self._restart_unpooled()
            run_shared(self.search, paths, self.deadline, self.n_jobs)
        self.out_of_memory |= self.search.full or self.search.coarse
        in_time = self.deadline is None or self.deadline.seconds_left(self.search.graph) > 0.0
        return in_time and not self.search.full and paths <= self.search.paths < self.budget

    def _give_up_pooling_in_a_tree(self, paths: int) -> None:
        search = self.search
        if search.graph.span <= _LONG_HORIZON:
            return
        for look in _LOOKS_FOR_A_TREE:
            if search.graph["merges"] or search.full or look > paths:
                return
            if look <= search.paths:
                continue
            search.run(look, self.deadline)
            if search.graph["credit"] <= 0 and not search.graph["merges"] and not search.full:
                self.search = search.unpooled()
                self.search.join(search)
                return

    def _is_early(self) -> bool:
        """Whether more of the budget and of the time is left than has been spent."""
        left = self.budget - self.search.paths
        in_time = not self.deadline or 2 * perf_counter() < self._began + self.deadline.due
        return in_time and left >= max(self.search.paths, len(self.search.actions))

    def _restart_unpooled(self) -> None:
        spent, self.search = self.search.graph, self.search.unpooled()
        for counter in ("paths", "steps"):
            self.search.graph.head[counter] = spent[counter]
        self.out_of_memory = True
