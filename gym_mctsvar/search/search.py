"""One search from one state: a graph, and the loop that grows it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numba import float64, int64, types

from gym_mctsvar.jit import direct
from gym_mctsvar.search import compiled_loop, evidence, merging, python_loop, state_table
from gym_mctsvar.search.compiled_loop import CompiledLoop
from gym_mctsvar.search.deadline import Deadline
from gym_mctsvar.search.evidence import Evidence
from gym_mctsvar.search.faults import no_feasible_action
from gym_mctsvar.search.generator import SearchBits, SearchGenerator
from gym_mctsvar.search.graph import Graph, PoolFull
from gym_mctsvar.search.merging import UNREACHED
from gym_mctsvar.search.path import back_up
from gym_mctsvar.search.python_loop import PythonLoop
from gym_mctsvar.search.records import BASELINE, END, NO_SITE
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.simulator import MOST_LISTED_ACTIONS, CompiledModel, Simulator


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
        simulator: Simulator | CompiledModel,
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
        self.graph.head["root"] = self.graph.head["site"] = self.loop.root
        self.actions: Sequence[Any] = self.loop.actions(self.loop.root)
        if not len(self.actions):
            raise no_feasible_action(0)

    @property
    def wide(self) -> bool:
        """Whether the root has too many actions to try them all."""
        return len(self.actions) > MOST_LISTED_ACTIONS

    @property
    def coarse(self) -> bool:
        """Whether, for want of memory, some links hold a rollout in place of a successor."""
        return self._joined_frozen or bool(self.graph["frozen"])

    @property
    def paths(self) -> int:
        return self.graph["paths"]

    @property
    def steps_left(self) -> int:
        return self.settings.step_budget - self.graph["steps"]

    def run(self, paths: int, deadline: Deadline | None = None) -> None:
        """Go on until there are so many paths in all, or steps, time or memory run out."""
        graph = self.graph
        graph.head["stream"] = self.loop.rng.bit_generator.address
        try:
            if paths > self.paths and self.steps_left > 0 and not self.full:
                self.loop.run(paths - self.paths, deadline)
        except PoolFull:
            self.full = True
        if graph["depth"]:  # A path was cut short; what it recorded still counts.
            graph.head["depth"] -= graph["site"] == NO_SITE
            direct(back_up, int64)(graph.address)

    def evidence(self, final: bool = True) -> Evidence:
        """The root's estimates. Unless they are final, looking leaves the search as it was."""
        return evidence.weigh(self.graph if final else self.graph.scratch_copy())

    def unpooled(self) -> "Search":
        """An empty search from the same state, which keeps periods apart."""
        (seed,) = self.seed.spawn(1)
        return Search(self.settings.unpooled(), self.simulator, seed, self.allowed)

    def detach(self) -> None:
        """Keep only what another search can take over, which is cheap to send between processes."""
        self.settings = replace(self.settings, rollout_policy=None, leaf_value=None)
        self.loop.settings, self.loop.rng = self.settings, None
        self.simulator = self.loop.simulator = None

    def join(self, other: "Search") -> None:
        """Add another search from the same state, samples and costs."""
        self._absorb(other, other.loop.root, 0)
        for counter in ("paths", "steps", "recorded", "cut_paths", "merges", "rollouts"):
            self.graph.head[counter] += other.graph[counter]
        self.graph.head["credit"] = min(self.graph["credit"], other.graph["credit"])
        self.full = self.full or other.full
        self._joined_frozen |= other.coarse

    def inherit(self, earlier: "Search") -> None:
        """Take over what an earlier decision's search learnt of the states still in reach."""
        theirs, horizon = earlier.graph, self.settings.horizon
        if self.allowed is not None or earlier.coarse or earlier.full:
            return
        sites = earlier.loop.sites_like_root_of(self.loop)
        one_step_on = earlier.settings.horizon - 1
        togos = [
            one_step_on if theirs["pooled"] else int(theirs.tables["sites"]["togo"][site])
            for site in sites
        ]
        for site, togo in sorted(
            zip(sites, togos, strict=True), key=lambda s: abs(s[1] - one_step_on)
        ):
            # The baseline's means, and links that end at the horizon, hold for one horizon only.
            movable = theirs["pooled"] or (earlier.settings.cut and theirs["method"] != BASELINE)
            if movable or (togo == horizon and self.settings.cut == earlier.settings.cut):
                self.graph.head["merges"] = theirs["merges"]
                self._absorb(earlier, site, horizon - togo)
                if not theirs["merges"]:
                    self.graph.head["credit"] = theirs["credit"]
                return

    def _absorb(self, other: "Search", start: int, shift: int) -> None:
        graph, theirs, horizon = self.graph, other.graph, self.settings.horizon
        measure_depths, absorb = _merging_kernels()
        depths, queue, targets = np.full((3, theirs["sites_used"]), UNREACHED)
        sites = queue[: measure_depths(theirs.address, start, horizon, depths, queue)]
        rows = theirs.tables["sites"][sites]
        arms = int(np.minimum(rows["n_actions"], 2 * rows["arms"]).sum())
        links = theirs["links_used"] + arms + (graph["links_used"] + graph["arms_used"])
        graph.reserve(len(sites), arms, links)
        targets[END], targets[start] = END, self.loop.root
        targets[sites[1:]] = self.loop.adopt(other.loop, sites[1:], horizon - depths[sites[1:]])
        absorb(
            graph.address, theirs.address, targets, depths < horizon, shift, self._stretch(shift)
        )
        evidence.load_kernels(False)[0](graph.address)

    def _stretch(self, shift: int) -> Any:
        """By steps to go: the factor for a rollout that was ``shift`` steps shorter."""
        settings, togo = self.settings, np.arange(self.settings.horizon + 1)
        if shift == 0 or (settings.leaf_value and (settings.cut or not settings.rollout_policy)):
            return np.ones(len(togo))
        worth = np.append(0.0, np.cumsum(settings.gamma ** np.arange(len(togo) + abs(shift))))
        before = worth[np.maximum(togo - shift, 0)]
        return np.divide(worth[togo], before, out=np.zeros(len(togo)), where=before > 0)


def _merging_kernels() -> tuple[Any, Any]:
    whole = int64[::1]
    return (
        direct(merging.measure_depths, int64, int64, int64, whole, whole),
        direct(merging.absorb, int64, int64, whole, types.boolean[::1], int64, float64[::1]),
    )


def load_kernels(simulator: Simulator | CompiledModel | None) -> None:
    """Compile or load now what a search would otherwise wait for."""
    SearchBits()
    python_loop.load_kernels()
    evidence.load_kernels(folded=True)
    direct(back_up, int64)
    _merging_kernels()
    if isinstance(simulator, CompiledModel):
        compiled_loop.load_driver(simulator.state.dtype)
        state_table.load_kernels()
