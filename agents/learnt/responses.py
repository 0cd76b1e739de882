"""A policy's actions in the states that it meets, and the inputs that they depend on most."""

import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.simulation.coding import SpaceCoding, leaves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS_LEFT = "steps left"


@dataclass(frozen=True)
class Responses:
    """A row of each array for each state.

    Attributes:
        inputs: The name of each number of the observation, and last of the steps left.
        values: Of those.
        components: The name of each component of the action.
        actions: Their values.
        whole: Whether those are whole numbers.
        importance: For each input: how far actions move when it is shuffled among the states.
    """

    inputs: list[str]
    values: Matrix
    components: list[str]
    actions: Matrix
    whole: bool
    importance: Vector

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
    choices, rng = policy.act(states), np.random.default_rng(0)
    timed = states.left.max() < 2**31
    values = np.column_stack([states.observations, states.left])[
        :, : states.observations.shape[1] + timed
    ]
    importance = np.zeros(values.shape[1])
    for column in np.flatnonzero(np.ptp(values, axis=0)).tolist():
        if not policy.kind:  # It may read the observation as given, which cannot be shuffled.
            importance[column] = _explained(values[:, column], choices)
        else:
            moved = policy.act(_shuffled(states, column, rng)) - choices
            importance[column] = np.mean(np.abs(moved) / (choices.std(axis=0) + 1e-12))
    inputs = [
        *_names("observation", coding.observation_space, coding.parts),
        *[STEPS_LEFT] * int(timed),
    ]
    actions = choices + coding.first
    if flattening:
        actions = np.array(
            [flattening.numbers(flattening.action(coding.action(x))) for x in choices]
        )
    components = _names("action", flattening.space if flattening else coding.action_space)
    return Responses(
        inputs, values, components, actions, bool((actions == actions.round()).all()), importance
    )


def _shuffled(states: States, column: int, rng: np.random.Generator) -> States:
    if column == states.observations.shape[1]:
        return replace(states, left=rng.permutation(states.left))
    observations = states.observations.copy()
    observations[:, column] = rng.permutation(observations[:, column])
    return replace(states, observations=observations)


def _explained(values: Vector, choices: Matrix) -> float:
    """The variance of the choices' means over ten classes of an input."""
    classes = np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
    means = np.array([choices[classes == each].mean(axis=0) for each in np.unique(classes)])
    return float(means[np.unique(classes, return_inverse=True)[1]].var(axis=0).sum())


def _names(role: str, space: Any, parts: Any = None) -> list[str]:
    names: list[str] = []
    for number, (keys, leaf) in enumerate(leaves(space)):
        stem, size = (
            ".".join(map(str, keys)) if keys and isinstance(keys[0], str) else role,
            math.prod(leaf.shape),
        )
        stem += "".join(f"[{key}]" for key in keys) * (stem == role)
        picked = parts[number][2] if parts else None
        places = (
            np.unravel_index(i, leaf.shape) for i in (range(size) if picked is None else picked)
        )
        names += [stem + f"[{', '.join(map(str, place))}]" * (size > 1) for place in places]
    return names
