"""Trial steps that show which numbers of the observation each part of the action moves."""

from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.learners.settings import ENTITIES
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import States
from gym_mctsvar.selection.candidates import anywhere, first_feasible
from gym_mctsvar.simulators.simulator import Simulator

_WALKERS, _VARIANTS = 8, 7


class Probes(NamedTuple):
    """In each state, a random action and variants of it in one component, all on one draw."""

    observations: Matrix
    """By state."""
    masks: Flags
    """By state."""
    changing: Flags
    """For each number of an observation, whether any step has changed it."""
    states: Integers
    """For each variant, the row of its state."""
    components: Integers
    """The component in which it differs."""
    flags: Integers
    """The place in a mask of the option that it has there."""
    gains: Vector
    """Its reward, less the mean in its state."""
    moved: Flags
    """By variant and number: whether it leads to another value than most do."""


def probe(simulator: Simulator) -> Probes | None:
    """Spend up to the budget; None if that is too little."""
    layout, states, parts = simulator.layout, simulator.present[:0], list[Any]()
    seen: list[States] = []
    changing = np.zeros(len(layout.labels), bool)
    with simulator.budget.within(ENTITIES.probes):
        while simulator.budget.spare() >= _WALKERS * (1 + _VARIANTS):
            states = States.joined([states, simulator.starts(_WALKERS - len(states))])
            choices = _variants(layout, states.masks, simulator.rng)
            result = simulator.step(states, choices, 1, np.zeros(_WALKERS, np.int64))
            # What a start shows may be unknown, and then reads as zeros.
            known = np.flatnonzero(states.observations.any(axis=1) | simulator.sees_present)
            for row in known.tolist():
                tried, rewards = choices[row], result.rewards[row]
                if (done := ~np.isnan(rewards[:, 0])).sum() > 1:
                    outcomes = (result.observations[row, done, 0], result.goes_on[row, done, 0])
                    found = _compared(layout, tried[done], rewards[done, 0], *outcomes)
                    parts.append((np.full(len(found[0]), len(seen)), *found))
                    seen.append(states[row])
            before = states.observations[result.parents]
            changed = result.successors.observations != before
            changing |= changed[np.isin(result.parents, known)].any(axis=0)
            states = result.successors
    if not parts:
        return None
    states = States.joined(seen)
    observations = np.nan_to_num(states.observations, posinf=0, neginf=0)
    columns = map(np.concatenate, zip(*parts, strict=True))
    return Probes(observations, states.masks, changing, *columns)


def _variants(layout: Layout, masks: Flags, rng: np.random.Generator) -> Vector:
    """Components are varied in proportion to their options."""
    size, options = 4 * _VARIANTS, np.maximum(layout.sizes, 1)
    drawn = anywhere(layout, masks, layout.centre, layout.spread / 4, 1 + size, rng)
    varied = rng.choice(len(options), (len(masks), size, 1), p=options / options.sum())
    drawn[:, 1:] = np.where(varied == np.arange(len(options)), drawn[:, 1:], drawn[:, :1])
    return first_feasible(layout, masks, drawn, 1 + _VARIANTS)


def _compared(
    layout: Layout, choices: Matrix, rewards: Vector, successors: Matrix, goes_on: Flags
) -> tuple[Any, ...]:
    components = (choices != choices[0]).argmax(axis=1)
    options = choices[np.arange(len(choices)), components] * layout.discrete
    moved = np.zeros(successors.shape, bool)
    if goes_on.any():
        successors = np.nan_to_num(successors)
        moved = (successors != np.median(successors[goes_on], axis=0)) & goes_on[:, None]
    first = int(len(layout.sizes) > 1)  # The action that the others vary has no one component.
    flags = layout.offsets[components] + options.astype(np.int64)
    return components[first:], flags[first:], (rewards - rewards.mean())[first:], moved[first:]
