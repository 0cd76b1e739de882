"""A policy's actions in the states that it meets, and the inputs that they depend on most."""

import os
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.parts import parts_of
from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated
from gym_mctsvar.policies.entities import Entities, Placement
from gym_mctsvar.policies.policy import ENDLESS, Policy, States

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS_LEFT = "steps left"


@dataclass(frozen=True)
class Responses:
    """A row of each array for each state; or, for a shared policy, for each entity in each state.

    Attributes:
        inputs: The name of each number of the observation, and last of the steps left.
        values: Of those.
        components: The name of each component of the action.
        actions: Their values.
        whole: Whether those are whole numbers.
        importance: For each input: how far actions move when it is shuffled among the states.
        rows: What a row is for, in words.
    """

    inputs: list[str]
    values: Matrix
    components: list[str]
    actions: Matrix
    whole: bool
    importance: Vector
    rows: str = "states"

    def plot(self) -> "Figure":
        from gym_mctsvar.agents.learnt.plots import draw_responses

        return draw_responses(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        rows = np.unique(np.hstack([self.values, self.actions]), axis=0).tolist()
        names = [*self.inputs, *self.components]
        write_atomically(
            path, comma_separated([dict(zip(names, row, strict=True)) for row in rows])
        )


def responses(policy: Policy, states: States, coding: SpaceCoding, flattening: Any) -> Responses:
    """Importance is by permutation (Breiman, 2001)."""
    entities = policy.entities
    if entities and 0 in entities.action:
        return _by_entity(policy, entities, states[:: 1 + entities.count // 4], coding)
    choices, inputs = policy.act(states), [*coding.names(), *[STEPS_LEFT] * _is_timed(states)]
    values = _numbers(states)[:, : len(inputs)]
    importance = np.zeros(values.shape[1])
    for column in np.flatnonzero(np.ptp(values, axis=0)).tolist():
        if not policy.kind:  # It may read the observation as given, which cannot be shuffled.
            importance[column] = _explained(values[:, column], choices)
        else:
            importance[column] = _change(choices, policy.act(_shuffled(states, column)))
    actions = choices + coding.first
    if flattening:
        actions = np.array(
            [flattening.numbers(flattening.action(coding.action(x))) for x in choices]
        )
    space = flattening.space if flattening else coding.action_space
    components = [name for part in parts_of(space) for name in part.names("action")]
    return Responses(inputs, values, components, actions, not (actions % 1).any(), importance)


def _by_entity(
    policy: Policy, entities: Entities, states: States, coding: SpaceCoding
) -> Responses:
    """An entity's action is its own components, or whether each of its options is chosen."""
    layout, names, rows = policy.layout, [*coding.names(), STEPS_LEFT], entities.rows
    each, extra, places = Placement.of(np.array(entities.action), entities.count)

    def by_entity(vectors: Any) -> Matrix:
        table = np.zeros((len(vectors), entities.count * each + extra))
        table[:, places] = vectors
        return table[:, : entities.count * each].reshape(len(vectors), entities.count, each)

    def actions_in(seen: States) -> Matrix:
        choices = policy.act(seen)
        chosen = (choices + layout.offsets[:-1])[:, :, None] == np.arange(
            layout.offsets[-1] * picks
        )
        return by_entity(chosen.any(axis=1) if picks else choices + coding.first)[live]

    picks, numbers = entities.picks, _numbers(states)
    live = numbers[:, rows[:, list(entities.counters)]].any(axis=2) | (not entities.counters)
    if picks and states.masks.size:
        live &= by_entity(states.masks).any(axis=2)
    overall = [*entities.overall, *[len(names) - 1] * _is_timed(states)]
    fields = [*rows.T, *(np.full(entities.count, column) for column in overall)]
    inputs = [_for_any(names[each[0]], names[each[1]]) for each in fields]
    actions, values = actions_in(states), numbers[:, np.transpose(fields)][live]
    importance = [
        np.ptp(column) and _change(actions, actions_in(_shuffled(states, field)))
        for field, column in zip(fields, values.T, strict=True)
    ]
    kind = "chosen" if picks else "action"
    components = [kind] if each == 1 else [f"{kind}[{k}]" for k in range(each)]
    whole, unit = not (actions % 1).any(), "entities, in the states"
    return Responses(inputs, values, components, actions, whole, np.array(importance), unit)


def _for_any(first: str, second: str) -> str:
    """The name of a field, from those of its numbers in the first two entities."""
    ours, theirs = (re.split(r"(\d+)", name) for name in (first, second))

    def index(a: str, b: str) -> str:
        stride = int(b) - int(a)
        return f"{stride}i".removeprefix("1" * (stride == 1)) + f" + {a}" * (a != "0")

    pairs = list(zip(ours, theirs, strict=False))
    if any(a != b and not (a + b).isdigit() for a, b in pairs):
        return first
    return "".join(a if a == b else index(a, b) for a, b in pairs)


def _is_timed(states: States) -> bool:
    return bool(states.left.max() < ENDLESS / 2)


def _numbers(states: States) -> Matrix:
    return np.column_stack([states.observations, states.left])


def _change(before: Matrix, after: Matrix) -> float:
    return float(np.mean(np.abs(after - before) / (before.std(axis=0) + 1e-12)))


def _shuffled(states: States, columns: Any) -> States:
    numbers, columns = _numbers(states), np.unique(columns)
    mixed = np.random.default_rng(columns[0]).permutation(numbers[:, columns].ravel())
    numbers[:, columns] = mixed.reshape(len(states), -1)
    return replace(
        states, observations=numbers[:, :-1].copy(), left=numbers[:, -1].astype(np.int64)
    )


def _explained(values: Vector, choices: Matrix) -> float:
    """The variance of the choices' means over ten classes of an input."""
    classes = np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
    means = np.array([choices[classes == each].mean(axis=0) for each in np.unique(classes)])
    return float(means[np.unique(classes, return_inverse=True)[1]].var(axis=0).sum())
