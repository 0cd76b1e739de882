"""Walks that try several actions in each state, all on the same random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.learners.settings import ADVANTAGES
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.policy import ENDLESS, Policy, States
from gym_mctsvar.selection.candidates import candidates
from gym_mctsvar.selection.path_length import whole_length
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator


def hashes(observations: Vector) -> Any:
    """One for each observation."""
    words = np.ascontiguousarray(observations).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**64, size=words.shape[-1], dtype=np.uint64)
    return (words ^ (words >> np.uint64(32))) @ (factors | np.uint64(1))


class Distinct(NamedTuple):
    """The successors that differ. Draws often lead to the same one, which needs one value."""

    firsts: Integers
    """Where each is first met, among all successors in a row."""
    left: Integers
    """The steps left in its episode."""
    hashes: Any
    """Of its observation."""
    places: Integers
    """By state, candidate and draw: which one it led to."""


@dataclass(frozen=True)
class Samples:
    """States, with what each of their candidates led to. Each array has a row for each state.

    Attributes:
        observations: What it shows.
        left: The steps left in its episode.
        choices: By candidate and component; NaN where it has fewer.
        rewards: By candidate, the mean over the draws.
        successors: By candidate and draw, what the next state shows.
        goes_on: Whether there is one.
        onward: How many rows further on its walk's next state is; 0 if there is none.
        followed: The candidate that led there.
    """

    observations: Matrix
    left: Integers
    choices: Vector
    rewards: Matrix
    successors: Vector
    goes_on: Flags
    onward: Integers
    followed: Integers

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*(part._arrays for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.left)

    def last(self, count: int) -> "Samples":
        return self if count >= len(self) else Samples(*(x[-count:].copy() for x in self._arrays))

    @cached_property
    def distinct(self) -> Distinct:
        shown, left = hashes(self.successors).ravel(), (self.left - 1).repeat(self.goes_on[0].size)
        timed = shown + np.minimum(left, ENDLESS // 2).astype(np.uint64)
        _, firsts, places = np.unique(timed, return_index=True, return_inverse=True)
        return Distinct(firsts, left[firsts], shown[firsts], places.reshape(self.goes_on.shape))

    @property
    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


def walk(
    policies: Sequence[Policy],
    width: int,
    draws: int,
    scale: Vector,
    limit: float,
    detours: float,
    simulator: Simulator,
) -> list[Samples]:
    """Spend the budget on segments of the first policy's course, with detours.

    Each policy's choice is among a state's ``width`` candidates. A cost past the ``limit`` is
    taken to be running away.
    """
    budget, rng, cost, parts = simulator.budget, simulator.rng, width * draws, []
    while (count := budget.spare() // cost) > 0:
        length = whole_length(simulator, np.inf, 1)
        segment = min(length, ADVANTAGES.segment, count)
        # A longer episode is entered at any step that is cheap to reach beside the segment.
        latest = min(length - segment, segment * cost // 2)
        skipped = min(max(int(rng.integers(-segment // 2, latest + segment // 2 + 1)), 0), latest)
        walkers = min(max(budget.spare() // (segment * cost + skipped), 1), 4 * ADVANTAGES.segment)
        states, began = simulator.starts(walkers), budget.spent
        if skipped:
            batch = Scenarios.of(simulator.new_family(), range(walkers), states)
            paths = simulator.play(policies[:1], batch, skipped, keep=True)
            costs = np.abs(np.nan_to_num(paths.rewards[0])).mean(axis=0)
            if paths.last and costs[-SELECTION.shortest_path :].min() <= limit:
                states = paths.last
        # What is left over lengthens these walks, since one walker takes as long as ten.
        steps = segment * (1 + (budget.spare() < 2 * segment * cost * walkers))
        parts += _segment(simulator, policies, states, steps, (width, draws), scale, limit, detours)
        if budget.spent == began:
            break
    return [Samples.joined(parts)] if parts else []


def opening_cost(simulator: Simulator, policy: Policy) -> float:
    """The mean size of a reward in the first steps of an episode, before anything can run away."""
    steps = min(SELECTION.shortest_path, whole_length(simulator, np.inf, 1))
    if not (count := min(SELECTION.fewest_scenarios, simulator.budget.spare() // (2 * steps))):
        return 0.0
    paths = simulator.play([policy], Scenarios.of(simulator.new_family(), range(count)), steps)
    return float(np.abs(np.nan_to_num(paths.rewards)).mean())


def _segment(
    simulator: Simulator,
    policies: Sequence[Policy],
    states: States,
    steps: int,
    shape: tuple[int, int],
    scale: Vector,
    limit: float,
    detours: float,
) -> list[Samples]:
    (width, draws), rng, parts = shape, simulator.rng, list[Samples]()
    # Most walks keep close to the policy, or values would be fitted to states that it never meets.
    walkers, chances = len(states), detours * rng.random(len(states)) ** 4
    # By walker: its highest cost, the steps for which it will hold its habit, and that choice.
    memory, everyone = np.zeros((walkers, 2 + len(scale))), np.arange(walkers)
    for _ in range(steps):
        if not (count := min(walkers, simulator.budget.spare() // (width * draws))):
            break
        if len(states) < count:  # Those whose episode has ended start another.
            states = States.joined([states, simulator.starts(count - len(states))])
        states = states if len(states) == count else states[:count]
        worst, held, habits = memory[:count, 0], memory[:count, 1], memory[:count, 2:]
        (which, detour, lasting, restart), rows = rng.random((4, count)), everyone[:count]
        own = [policy.act(states) for policy in policies]
        if holds := (holding := held >= 1).any():
            habit = nearest_feasible(simulator.layout, habits, states.masks)
            own.insert(1, np.where(holding[:, None], habit, own[0]))
        rest = (policies[-1].preferences(states), scale, width, rng, not policies[-1].picks)
        choices = candidates(simulator.layout, states.masks, np.stack(own, axis=1), *rest)
        offered = ~np.isnan(choices[:, :, 0])
        followed = (which * offered.sum(axis=1) * (detour < chances[:count])).astype(np.int64)
        # A detour may last, with a heavy tail (Dabney, Ostrovski and Barreto, 2021). Single steps
        # never keep a stock until it is dear.
        lasting = (followed > 0) / (3 * (lasting + 1 / steps))
        if holds:
            followed = np.where(holding, (own[1] != own[0]).any(axis=1), followed)
            lasting = np.where(holding, held - 1, lasting)
        result = simulator.step(states, choices, draws, followed)
        if np.isnan(rewards := result.rewards.mean(axis=2))[offered].any():  # Out of time.
            break
        # A walk whose costs run away soon starts again, since no good policy would get there.
        costs, parents, successors = -rewards[rows, followed], result.parents, result.successors
        away = (costs > np.maximum(worst, limit)) & (restart < 1 / 3)
        if away.any():
            parents, successors = parents[kept := ~away[parents]], successors[kept]
        onward = np.zeros(count, np.int64)
        onward[parents] = count - parents + everyone[: len(parents)]
        outcomes = (rewards, result.observations, result.goes_on, onward, followed)
        parts.append(Samples(states.observations, states.left, choices, *outcomes))
        worst[:], held[:], habits[:] = np.maximum(worst, costs), lasting, choices[rows, followed]
        if len(states := successors) < count:
            memory[: len(parents)], memory[len(parents) :] = memory[parents], 0.0
    if not parts:
        return []
    # A successor that was not tried is no next state.
    samples, counts = Samples.joined(parts), np.array([len(part) for part in parts])
    ends = np.append(counts.cumsum()[1:], len(samples)).repeat(counts)
    reached = np.arange(len(samples)) + samples.onward < ends
    return [replace(samples, onward=samples.onward * reached)]
