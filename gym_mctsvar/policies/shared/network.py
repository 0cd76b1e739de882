"""A policy that applies one small network to every entity, with a mean over them as context.

It is a deep set (Zaheer and others, 2017), so it learns from all at once and runs on any number.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.policies.entities import LINK, NOBODY, Entities, Placement
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Inputs, Layered
from gym_mctsvar.policies.policy import States
from gym_mctsvar.policies.shared import kernels
from gym_mctsvar.policies.shared.inputs import SharedInputs, tables_of


def layer_shapes(
    inputs: SharedInputs, outputs: Placement, width: int, deep: bool
) -> list[tuple[int, int]]:
    """Those of ``SharedNetwork.layers``."""
    seen = inputs.own + inputs.context
    return [
        (seen, width),
        ((2 * width + 1) * deep, width),
        (seen + width, outputs.each),
        (inputs.context + width, outputs.extra),
        (inputs.entities.count, width + outputs.each),
    ]


def placement(entities: Entities, layout: Layout, scored: bool) -> Placement:
    """Of a score for each option, or else of an output for each component."""
    owners = entities.owners_of_options(layout.sizes) if scored else np.array(entities.action)
    return Placement.of(owners, entities.count)


@dataclass(frozen=True, eq=False)
class SharedNetwork(Layered):
    """Each entity's outputs are the scores of its options, or its components of the action.

    Attributes:
        layout: The problem's vectors.
        inputs: What it reads.
        layers: The weights of: the first hidden layer, from an entity's own inputs and the context;
            the second if there is one, from the first, its mean and a constant; an entity's
            outputs, from its own inputs, the context and its last layer; the outputs of no entity,
            from the context and that layer's mean. Last come each entity's biases on its first
            layer and its outputs, by which it may differ in ways that observations hide.
        scale: None if the outputs are scores. Else two rows, for each of an entity's outputs and
            then the others: the choice that 0 stands for, and the change for 1.
    """

    kind = "shared network"
    layout: Layout
    inputs: SharedInputs
    layers: tuple[Matrix, ...]
    scale: Matrix | None

    @property
    def entities(self) -> Entities:
        return self.inputs.entities

    def act(self, states: States) -> Matrix:
        outputs, layout = self.outputs(states), self.layout
        if self.scale is not None:
            centre, spread = self.choice_scale
            return nearest_feasible(layout, centre + spread * outputs, states.masks)
        choices = np.empty((len(outputs), len(layout.sizes)))
        kernels.load_best_options()(outputs, states.masks, layout.offsets, choices)
        return choices

    def outputs(self, states: States) -> Matrix:
        """By state, in the order of the options or the components."""
        (each, extra, places), count = self.placement, self.entities.count
        x = self.inputs.of(states.observations, states.left)
        scratch = np.empty((count + 3, self.layers[0].shape[1]))
        outputs = np.empty((len(x), count * each + extra))
        kernels.load_forward()(x, *self.layers, scratch, outputs)
        return outputs.take(places, axis=1)

    def preferences(self, states: States) -> Matrix | None:
        return self.outputs(states) if self.scale is None and len(self.layout.sizes) == 1 else None

    def steps_left(self, observations: Matrix, taken: Integers | None) -> Integers:
        return self.inputs.overall.steps_left(observations[:, self.entities.overall], taken)

    def for_another_number(self, layout: Layout) -> Self | None:
        """Entities can no longer be told by their place, so each gets the mean of the biases."""
        old = self.entities
        new = old.resized(
            len(layout.labels), layout.offsets[-1] if old.picks else len(layout.sizes)
        )
        if new is None or new == old or layout.discrete != self.layout.discrete:
            return None
        growth = (max(new.action) + 1) / (max(old.action) + 1) if max(old.action) >= 0 else 1.0
        usual = self.inputs.usual * (growth if old.counters else new.count / old.count)
        biases = np.tile(
            self.layers[-1][: max(old.action) + 1 or None].mean(axis=0), (new.count, 1)
        )
        inputs = replace(self.inputs, entities=new, usual=usual)
        other = replace(self, layout=layout, inputs=inputs, layers=(*self.layers[:-1], biases))
        return other if other.placement[:2] == self.placement[:2] else None

    def with_weights(self, weights: Vector) -> Self:
        other = super().with_weights(weights)
        vars(other)["placement"] = self.placement  # It costs more than a path's first steps.
        return other

    def to_record(self) -> dict[str, Any]:
        return {
            **self.inputs.overall.to_record(),
            "entities": asdict(self.entities),
            "fields": self.inputs.fields.tolist(),
            "usual": self.inputs.usual,
            "layers": [layer.tolist() for layer in self.layers],
            "scale": None if self.scale is None else self.scale.tolist(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], layout: Layout) -> Self:
        """It is checked in full, since kernels trust its shapes."""
        entities = _entities_in(record["entities"], layout)
        overall = Inputs.from_record(record, len(entities.overall))
        fields = np.array(record["fields"], float).reshape(-1, kernels.FIELD)
        inputs = SharedInputs(entities, overall, fields, float(record["usual"]))
        outputs, stored = placement(entities, layout, record["scale"] is None), record["layers"]
        shapes = layer_shapes(inputs, outputs, len(stored[0][0]), bool(stored[1]))
        layers = tuple(np.array(x, float).reshape(y) for x, y in zip(stored, shapes, strict=True))
        scale = record["scale"] and np.array(record["scale"], float).reshape(2, sum(outputs[:2]))
        sound = (
            all(np.isfinite(x).all() for x in (fields, *layers, 0 if scale is None else scale))
            and tables_of(entities, np.zeros((1, len(layout.labels)))).shape[2] == len(fields)
            and all(0 <= counter < len(fields) for counter in entities.counters)
            and (layout.discrete if scale is None else not entities.picks)
            and inputs.usual > 0
        )
        if not sound:
            raise ValueError("The policy's parts do not fit together.")
        return cls(layout, inputs, layers, scale)

    @cached_property
    def placement(self) -> Placement:
        return placement(self.entities, self.layout, self.scale is None)

    @cached_property
    def choice_scale(self) -> Matrix:
        assert self.scale is not None
        return by_component(self.scale, self.placement, self.entities.count)


def by_component(scale: Matrix, outputs: Placement, count: int) -> Matrix:
    """A scale that has a column for each of an entity's outputs, spread over all components."""
    table = np.tile(scale[:, : outputs.each], count)
    return np.hstack([table, scale[:, outputs.each :]])[:, outputs.places]


def _entities_in(record: dict[str, Any], layout: Layout) -> Entities:
    lists = (tuple(map(int, record[name])) for name in ("observation", "action", "counters"))
    observation, action, counters = lists
    entities = Entities(int(record["count"]), observation, action, bool(record["picks"]), counters)
    sound = (
        len(observation) == len(layout.labels)
        and len(action) == (layout.offsets[-1] if entities.picks else len(layout.sizes))
        and LINK <= min(observation) <= max(observation) < entities.count
        and NOBODY <= min(action) <= max(action) < entities.count
    )
    if not sound:
        raise ValueError("The entities do not fit the spaces.")
    return entities
