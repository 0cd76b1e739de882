"""Policy search on one small scorer that all entities share."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.learners.entities.finding import entities_of
from gym_mctsvar.learners.entities.inputs import common_scale, fit_inputs, is_scored, is_stale
from gym_mctsvar.learners.evolution import EvolutionStrategy, one_hot, ridge
from gym_mctsvar.learners.settings import ENTITIES, EVOLUTION, INPUTS
from gym_mctsvar.policies.network import Layered
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.policies.shared.network import SharedNetwork, layer_shapes, placement
from gym_mctsvar.simulators.simulator import Simulator


class SharedEvolution(EvolutionStrategy):
    """It has hardly more weights for a hundred entities than for ten. With none, it sits out."""

    share = ENTITIES.share

    def explore(self, simulator: Simulator, incumbent: Policy) -> None:
        if entities_of(simulator):
            super().explore(simulator, incumbent)
        elif simulator.evidence.sought:
            self.share = 0.0

    def _inputs(self, simulator: Simulator, states: States) -> Any:
        entities = simulator.evidence.entities
        assert entities is not None
        labels = np.zeros(len(self.layout.labels), np.int64)
        inputs = fit_inputs(entities, states.observations, states.left, simulator.length, labels)
        return replace(inputs, overall=replace(inputs.overall, season=0.0))

    def _is_stale(self, old: Any, new: Any) -> bool:
        return is_stale(old, new)

    def _imitation(
        self, inputs: Any, model: Policy, states: States, rng: np.random.Generator
    ) -> Layered:
        layout, entities, choices = self.layout, inputs.entities, model.act(states)
        outputs = placement(entities, layout, scored := is_scored(entities, layout))
        shapes, scale = layer_shapes(inputs, outputs, EVOLUTION.width, deep=False), None
        first, second, each, extra, biases = map(np.zeros, shapes)
        first[:] = rng.normal(size=first.shape) * _input_sizes(inputs)[:, None]
        if not scored:
            scale = np.array([choices.mean(axis=0), layout.scale_of(choices)])
            scale = common_scale(scale, outputs, entities.count)
        network = SharedNetwork(layout, inputs, (first, second, each, extra, biases), scale)
        targets = np.zeros((len(states), entities.count * outputs.each + outputs.extra))
        if scored:
            liked = model.preferences(states) if entities.picks and model.entities else None
            wanted = one_hot(layout, choices) if liked is None else _standard(liked)
        else:
            wanted = (choices - network.choice_scale[0]) / network.choice_scale[1]
        targets[:, outputs.places] = wanted
        context, weights, own = inputs.split(inputs.of(states.observations, states.left))
        seen = np.concatenate([own, context[:, None].repeat(entities.count, axis=1)], axis=2)
        units = np.maximum(seen @ first, 0.0)
        table, rest = np.split(targets, [entities.count * outputs.each], axis=1)
        acting = (weights > 0) & (np.arange(entities.count) <= max(entities.action))
        if acting.any():
            features = np.concatenate([seen * (_input_sizes(inputs) > 0), units], axis=2)[acting]
            each[:] = ridge(features, table.reshape(*acting.shape, -1)[acting], len(first) - 1)
        summary = np.hstack([context, np.einsum("se,seh->sh", weights, units)])
        extra[:] = ridge(summary, rest, inputs.context - 1)
        return network

    def _spread(self, network: Any) -> Vector:
        """Most of the change is in what an entity's own numbers do."""
        first, second, each, extra, biases = (np.zeros(x.shape) for x in network.layers)
        sizes, width = _input_sizes(network.inputs)[:, None], first.shape[1]
        first[:], each[: len(first)], extra[:-width] = 4 * sizes, sizes, len(extra) ** -0.5
        each[len(first) :] = extra[-width:] = 1 / math.sqrt(width)
        biases[:, width:] = INPUTS.minor / math.sqrt(len(biases))
        return np.concatenate([x.ravel() for x in (first, second, each, extra, biases)])


def _input_sizes(inputs: Any) -> Vector:
    """The means over entities get none: they would double the weights, and seldom matter."""
    sizes = np.zeros(inputs.own + inputs.context)
    sizes[: inputs.own], sizes[-1] = inputs.own**-0.5, 0.5
    sizes[inputs.own :][: inputs.overall.size] = 0.5 / math.sqrt(inputs.overall.size)
    return sizes


def _standard(scores: Matrix) -> Matrix:
    scores = scores - scores.mean(axis=1, keepdims=True)
    return 4 * EVOLUTION.perturbation * scores / (scores.std() or 1.0)
