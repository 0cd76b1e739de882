"""Whether a graph can cover the states that matter with the steps that it will get."""

import math
from dataclasses import dataclass

import numpy as np

from gym_mctsvar.sampling.simulator import Stepper
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.survivors import count_states

_PATHS_THAT_SHOW_A_TREE = 32  # Where states repeat at all, so many paths have met.
_PATHS_PER_ACTION = 4  # Likewise, where the actions are many: the root's warm-up.
_DEEPEST_TREE = 32  # Already more states than any budget; a higher power could overflow.
_LEAST_GROWTH = 1.25  # In paths, that makes another look worth its time.
_PARTS_OF_THE_CALLS = 4  # One of them at most goes to looking past early endings.
_SHALLOW = 0.25  # Of the horizon. Paths that end so soon may hide most of the problem.


class Uncovered(Exception):
    """The graph has met more states than it can sample."""


@dataclass
class Coverage:
    """Compares the state-action pairs met so far, which only grow, with the steps to be expected.

    Attributes:
        simulator: For looking past early endings.
        samples: How many each pair needs, where the simulator is random.
        patience: The share of the allowance after which the graph is kept, whatever it meets.
        least_steps: A problem that so many would cover stays with the graph, whatever the budget.
        next_look: After how many paths to check next.
    """

    simulator: Stepper
    samples: int
    patience: float
    least_steps: int
    next_look: float = 1
    _past_endings: float | None = None

    def holds(self, search: Search, spent: float) -> bool:
        """Whether the states are few enough, for a search that has ``spent`` so much of all."""
        return self._room(search, spent) >= 0

    def check(self, search: Search, spent: float) -> None:
        """Set the next look.

        Raises:
            Uncovered: If the graph is to be given up.
        """
        self._look_past_endings(search)
        room = self._room(search, spent)
        if room < 0 and spent <= self.patience:
            raise Uncovered
        # No sooner could there be too many; but a tree shows itself early, as do early endings.
        early = search.paths < _PATHS_THAT_SHOW_A_TREE / 2
        room = room if search.graph.progress.merges and not early else 0
        paths = max(search.paths, self.next_look)
        last = math.floor(paths * self.patience / max(spent, 1e-12))
        look = math.ceil(min(paths + max(paths, room / search.settings.horizon), last))
        self.next_look = math.inf if look < _LEAST_GROWTH * paths else look

    def _look_past_endings(self, search: Search) -> None:
        graph, horizon = search.graph, search.settings.horizon
        unused = search.paths * horizon - graph.progress.steps
        shallow = (
            graph.progress.steps > search.paths and unused > (1 - _SHALLOW) * search.paths * horizon
        )
        if self._past_endings is None and shallow and search.paths >= _PATHS_THAT_SHOW_A_TREE / 2:
            steps, rng = (
                min(unused, search.calls_left // _PARTS_OF_THE_CALLS),
                np.random.default_rng(search.seed),
            )
            self._past_endings, steps = count_states(self.simulator, horizon, steps, rng)
            graph.progress.steps += steps

    def _room(self, search: Search, spent: float) -> float:
        """How many more states could be sampled enough."""
        graph = search.graph
        steps, rows, recorded = (
            graph.progress.steps,
            graph.used("states")[1:],
            graph.progress.recorded,
        )
        opened = rows["n_actions"][rows["n_pairs"] > 0]
        if not len(opened) or not search.paths:
            return 0.0
        # A step of a rollout passes through a state that the graph had no reason to store.
        states, actions = float(len(rows) + steps - recorded), float(opened.mean())
        states = max(states, self._past_endings or 0.0)
        if not graph.progress.merges and search.paths >= max(
            _PATHS_THAT_SHOW_A_TREE, _PATHS_PER_ACTION * actions
        ):
            states = max(states, actions ** min(steps / search.paths - 1, _DEEPEST_TREE))
        inherited = max(int(rows["visits"].sum()) - recorded, 0)
        # A graph that has filled its memory will store no more.
        expected = steps if search.full or search.coarse else steps / max(spent, 1e-12)
        each = actions * (self.samples if search.loop.rng.bit_generator.drawn else 1)
        return max(inherited + expected, self.least_steps) / each - states
