"""Walks that try several actions in each state, all on the same random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.learners.settings import ADVANTAGES
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.selection.candidates import candidates
from gym_mctsvar.selection.path_length import whole_length
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator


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
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.left)

    def last(self, count: int) -> "Samples":
        return (
            self
            if count >= len(self)
            else Samples(*(x[-count:].copy() for x in vars(self).values()))
        )


def walk(
    policies: Sequence[Policy],
    width: int,
    draws: int,
    scale: Vector,
    usual: float,
    detours: float,
    simulator: Simulator,
) -> list[Samples]:
    """Spend the budget on segments of the first policy's course, with detours.

    Each policy's choice is among a state's ``width`` candidates.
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
            first = costs[: SELECTION.shortest_path].mean()
            last = costs[-SELECTION.shortest_path :].min()
            if paths.last and last <= ADVANTAGES.runaway * min(first or np.inf, usual):
                states = paths.last
        parts += _segment(
            simulator, policies, states, segment, (width, draws), scale, usual, detours
        )
        if budget.spent == began:
            break
    return [Samples.joined(parts)] if parts else []


def _segment(
    simulator: Simulator,
    policies: Sequence[Policy],
    states: States,
    steps: int,
    shape: tuple[int, int],
    scale: Vector,
    usual: float,
    detours: float,
) -> list[Samples]:
    (width, draws), rng, parts = shape, simulator.rng, list[Samples]()
    # Most walks keep close to the policy, or values would be fitted to states that it never meets.
    walkers, chances = len(states), detours * rng.random(len(states)) ** 4
    worst, first = np.zeros(0), 0.0
    habits, held = np.zeros((walkers, len(scale))), np.zeros(walkers)
    for taken in range(steps):
        if not (count := min(walkers, simulator.budget.spare() // (width * draws))):
            break
        if len(states) < count:  # Those whose episode has ended start another.
            states = States.joined([states, simulator.starts(count - len(states))])
        states = states if len(states) == count else states[:count]
        worst = np.concatenate([worst, np.zeros(count)])[:count]
        own = np.stack([policy.act(states) for policy in policies], axis=1)
        holding = held[:count] >= 1
        habit = nearest_feasible(simulator.layout, habits[:count], states.masks)
        habit = np.where(holding[:, None], habit, own[:, 0])
        own = np.concatenate([own[:, :1], habit[:, None], own[:, 1:]], axis=1)
        liked = policies[-1].preferences(states)
        rest = (liked, scale, width, rng, not policies[-1].picks)
        choices = candidates(simulator.layout, states.masks, own, *rest)
        offered = ~np.isnan(choices[:, :, 0])
        followed = rng.integers(offered.sum(axis=1)) * (rng.random(count) < chances[:count])
        # A detour may last, with a heavy tail (Dabney, Ostrovski and Barreto, 2021). Single steps
        # never keep a stock until it is dear.
        followed = np.where(holding, (habit != own[:, 0]).any(axis=1), followed)
        lasting = (followed > 0) * (rng.random(count) + 1 / steps) ** -1.0 / 3
        held = np.where(holding, held[:count] - 1, lasting)
        habits = choices[np.arange(count), followed]
        result = simulator.step(states, choices, draws, followed)
        if np.isnan(rewards := result.rewards.mean(axis=2))[offered].any():  # Time has run out.
            break
        # A walk whose costs run away soon starts again, since no good policy would get there.
        costs = -rewards[np.arange(count), followed]
        first += np.abs(costs).mean() / SELECTION.shortest_path * (taken < SELECTION.shortest_path)
        limit = min(usual, first if first and taken >= SELECTION.shortest_path else np.inf)
        away = (costs > np.maximum(worst, ADVANTAGES.runaway * limit)) & (rng.random(count) < 1 / 3)
        kept = np.flatnonzero(~away[result.parents])
        onward, parents = np.zeros(count, np.int64), result.parents[kept]
        onward[parents] = count - parents + np.arange(len(parents))
        outcomes = (rewards, result.observations, result.goes_on, onward, followed)
        parts.append(Samples(states.observations, states.left, choices, *outcomes))
        states = result.successors[kept] if away.any() else result.successors
        worst = np.maximum(worst, costs)[parents]
        habits[: len(parents)], held[: len(parents)] = habits[parents], held[parents]
        held[len(parents) :] = 0
    rows = np.cumsum([0, *map(len, parts)])
    for i, part in enumerate(parts):  # A successor that was not tried is no next state.
        reached = rows[i] + np.arange(len(part)) + part.onward < rows[min(i + 2, len(parts))]
        parts[i] = replace(part, onward=part.onward * reached)
    return parts
