"""One search from one state: a graph, and the loop that grows it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import float64, int64, types

from gym_mctsvar.common.jit import direct
from gym_mctsvar.sampling.faults import no_feasible_action, require_within
from gym_mctsvar.sampling.generator import SearchBits, SearchGenerator
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS, CompiledModel, Stepper
from gym_mctsvar.search.error_bars import root
from gym_mctsvar.search.error_bars.root import RootEstimates
from gym_mctsvar.search.graph import merging
from gym_mctsvar.search.graph.header import state_at
from gym_mctsvar.search.graph.merging import UNREACHED
from gym_mctsvar.search.graph.records import END, NO_STATE
from gym_mctsvar.search.graph.tables import Graph, PoolFull
from gym_mctsvar.search.loops import compiled_loop, python_loop, state_table
from gym_mctsvar.search.loops.compiled_loop import CompiledLoop
from gym_mctsvar.search.loops.deadline import Deadline
from gym_mctsvar.search.loops.python_loop import PythonLoop
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.tree_policy.backup import back_up
from gym_mctsvar.search.tree_policy.estimates import refresh


class Search:
    """A search from the simulator's present state.

    Args:
        allowed: The root's actions, where they are fewer than its state allows.

    Attributes:
        actions: The root's actions.
        full: Whether a pooled graph has stopped at the memory cap.
    """

    def __init__(
        self,
        settings: Settings,
        simulator: Stepper | CompiledModel,
        seed: np.random.SeedSequence,
        allowed: Sequence[Any] | None = None,
    ) -> None:
        self.settings, self.seed, self.allowed = settings, seed, allowed
        self.simulator: Any = simulator
        self.graph = Graph(settings, int(seed.generate_state(2, np.uint64)[1]))
        self.full = False
        self._joined_frozen = False
        kind = SearchGenerator if settings.ingredients.inverted else np.random.Generator
        loop: Any = CompiledLoop if isinstance(simulator, CompiledModel) else PythonLoop
        self.loop: Any = loop(self.graph, settings, simulator, kind(SearchBits(seed)), allowed)
        self.graph.progress.root = self.graph.cursor.state = self.loop.root
        self.actions: Sequence[Any] = self.loop.actions(self.loop.root)
        if not len(self.actions):
            raise no_feasible_action()

    @property
    def wide(self) -> bool:
        """Whether the root has too many actions to try them all."""
        return len(self.actions) > MOST_LISTED_ACTIONS

    @property
    def coarse(self) -> bool:
        """Whether, for want of memory, some transitions hold a rollout in place of a successor."""
        return self._joined_frozen or bool(self.graph.tables.frozen)

    @property
    def paths(self) -> int:
        return self.graph.progress.paths

    @property
    def calls_left(self) -> int:
        return self.settings.step_budget - self.graph.progress.steps

    def run(self, paths: int, deadline: Deadline | None = None) -> None:
        """Go on until there are so many paths in all, or steps, time or memory run out."""
        graph = self.graph
        graph.cursor.stream = self.loop.rng.bit_generator.address
        try:
            if paths > self.paths and self.calls_left > 0 and not self.full:
                self.loop.run(paths - self.paths, deadline)
        except PoolFull:
            self.full = True
        if self.settings.reward_range is not None:
            require_within(
                self.settings.reward_range, graph.progress.reward_low, graph.progress.reward_high
            )
        if graph.cursor.depth:  # A path was cut short; what it recorded still counts.
            graph.cursor.depth -= graph.cursor.state == NO_STATE
            direct(back_up, int64)(graph.address)

    def estimates(self, final: bool = True) -> RootEstimates:
        """The root's estimates. Unless they are final, looking leaves the search as it was."""
        return root.estimate_root(self.graph if final else self.graph.scratch_copy())

    def unpooled(self) -> "Search":
        """An empty search from the same state, which keeps periods apart."""
        (seed,) = self.seed.spawn(1)
        return Search(self.settings.unpooled(), self.simulator, seed, self.allowed)

    def detach(self) -> None:
        """Keep only what another search can take over, which is cheap to send between processes."""
        self.settings, self.simulator = self.settings.without_code(), None
        self.loop.detach()

    def join(self, other: "Search") -> None:
        """Add another search from the same state, samples and costs."""
        self._absorb(other, other.loop.root, 0)
        own, theirs = self.graph.progress, other.graph.progress
        for total in ("paths", "steps", "recorded", "cut_paths", "merges", "rollouts"):
            setattr(own, total, getattr(own, total) + getattr(theirs, total))
        own.expansions_left = min(own.expansions_left, theirs.expansions_left)
        self.full = self.full or other.full
        self._joined_frozen |= other.coarse

    def inherit(self, earlier: "Search") -> None:
        """Take over what an earlier decision's search learnt of the states still in reach."""
        theirs, horizon = earlier.graph, self.settings.horizon
        if self.allowed is not None or earlier.coarse or earlier.full:
            return
        states = earlier.loop.states_like_root_of(self.loop)
        one_step_on = earlier.settings.horizon - 1
        periods = [
            one_step_on if theirs.pooled else state_at(theirs.address, state).steps_left
            for state in states
        ]
        for state, steps_left in sorted(
            zip(states, periods, strict=True), key=lambda s: abs(s[1] - one_step_on)
        ):
            # The baseline's means, and transitions that end at the horizon, hold for no other.
            movable = theirs.pooled or (earlier.settings.cut and not theirs.settings.running_means)
            if movable or (steps_left == horizon and self.settings.cut == earlier.settings.cut):
                self.graph.progress.merges = theirs.progress.merges
                self._absorb(earlier, state, horizon - steps_left)
                if not theirs.progress.merges:
                    self.graph.progress.expansions_left = theirs.progress.expansions_left
                return

    def _absorb(self, other: "Search", start: int, shift: int) -> None:
        graph, theirs, horizon = self.graph, other.graph, self.settings.horizon
        measure_depths, absorb = _merging_kernels()
        depths, queue, targets = np.full((3, theirs.tables.states.used), UNREACHED)
        states = queue[: measure_depths(theirs.address, start, horizon, depths, queue)]
        rows = theirs.arrays["states"][states]
        pairs = int(np.minimum(rows["n_actions"], 2 * rows["n_pairs"]).sum())
        transitions = (
            theirs.tables.transitions.used
            + pairs
            + (graph.tables.transitions.used + graph.tables.pairs.used)
        )
        graph.reserve(len(states), pairs, transitions)
        targets[END], targets[start] = END, self.loop.root
        targets[states[1:]] = self.loop.adopt(other.loop, states[1:], horizon - depths[states[1:]])
        absorb(
            graph.address, theirs.address, targets, depths < horizon, shift, self._stretch(shift)
        )
        direct(refresh, int64)(graph.address)

    def _stretch(self, shift: int) -> Any:
        """By steps left: the factor for a rollout that was ``shift`` steps shorter."""
        settings, steps_left = self.settings, np.arange(self.settings.horizon + 1)
        if shift == 0 or (settings.leaf_value and (settings.cut or not settings.rollout_policy)):
            return np.ones(len(steps_left))
        worth = np.append(0.0, np.cumsum(settings.gamma ** np.arange(len(steps_left) + abs(shift))))
        before = worth[np.maximum(steps_left - shift, 0)]
        return np.divide(worth[steps_left], before, out=np.zeros(len(steps_left)), where=before > 0)


@cache
def _merging_kernels() -> tuple[Any, Any]:
    whole = int64[::1]
    return (
        direct(merging.measure_depths, int64, int64, int64, whole, whole),
        direct(merging.absorb, int64, int64, whole, types.boolean[::1], int64, float64[::1]),
    )


def load_kernels(simulator: Stepper | CompiledModel | None) -> None:
    """Compile or load now what a search would otherwise wait for."""
    SearchBits()
    python_loop.load_kernels()
    root.load_kernels()
    direct(refresh, int64)
    direct(back_up, int64)
    _merging_kernels()
    if isinstance(simulator, CompiledModel):
        compiled_loop.load_driver(simulator.state.dtype, simulator.guided)
        state_table.load_kernels()
