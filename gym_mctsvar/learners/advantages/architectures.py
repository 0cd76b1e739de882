"""The kinds of network that values and advantages are fitted with: flat, or shared by entities."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.learners import inputs as flat
from gym_mctsvar.learners.advantages.deep_set import DeepSet
from gym_mctsvar.learners.advantages.heads import AdvantageHead, Quadratic, Scores, heads_for
from gym_mctsvar.learners.advantages.perceptron import Perceptron, Trainable
from gym_mctsvar.learners.entities import inputs as shared
from gym_mctsvar.learners.settings import INPUTS
from gym_mctsvar.policies.entities import NOBODY, Entities, Placement
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Layered, Network
from gym_mctsvar.policies.program import CLOCK_INPUTS
from gym_mctsvar.policies.shared.network import SharedNetwork, by_component, placement


class Survey(NamedTuple):
    """A sample of recent states, from which inputs are chosen."""

    observations: Matrix
    """By state."""
    left: Integers
    """The steps left in its episode."""
    outcomes: Matrix
    """By state: a few figures that an input which matters may well go with."""
    length: int
    """Of an episode, as ``Simulator`` has it."""


class Architecture(ABC):
    """What networks read, and how their weights become a policy.

    Attributes:
        numbers: Those of the inputs that are the observation's numbers, standardised.
        timed: Whether the steps left are among them too.
        work: About how many flat networks one of these costs.
    """

    inputs: Any
    numbers: Any
    timed: bool
    work = 1

    def __init__(self, layout: Layout, length: int) -> None:
        self.layout, self.length = layout, length

    @abstractmethod
    def encode(self, observations: Matrix, left: Integers) -> Singles:
        """A row of inputs for each state."""

    @abstractmethod
    def is_stale(self, newer: Any) -> bool:
        """Whether networks had better start again on the inputs of the newer one."""

    @abstractmethod
    def heads(self, scale: Matrix) -> list[AdvantageHead]:
        """Those worth trying, the most flexible first."""

    @abstractmethod
    def network(self, head: AdvantageHead | None, rng: np.random.Generator) -> Trainable:
        """A new one; with no head, for values."""

    @abstractmethod
    def policy(self, network: Trainable, head: AdvantageHead, scale: Matrix) -> Layered:
        """The greedy one."""


class Flat(Architecture):
    """Each input has a factor. One with a small factor needs more evidence to count."""

    def __init__(self, layout: Layout, survey: Survey) -> None:
        super().__init__(layout, survey.length)
        seen = (survey.observations, survey.left, self.length)
        self.inputs = flat.fit_inputs(*seen, layout.labels, survey.outcomes[:, 0])
        self.numbers, self.timed = slice(count := len(self.inputs.columns)), self.inputs.length > 0
        self._factors = np.ones(self.inputs.size + 1, np.float32)
        if not self.inputs.clock:  # One that is shown is likely to matter.
            self._factors[-CLOCK_INPUTS + 1 : -1] = INPUTS.minor
        if count > INPUTS.many:
            numbers = self.inputs.of(survey.observations, survey.left)[:, :count]
            self._factors[:count] = _screened(numbers, survey.outcomes)

    def encode(self, observations: Matrix, left: Integers) -> Singles:
        x = np.column_stack([self.inputs.of(observations, left), np.ones(len(left), np.float32)])
        x *= self._factors
        return x

    def is_stale(self, newer: "Flat") -> bool:
        if flat.is_stale(self.inputs, newer.inputs):
            return True
        now, then = (each._factors[self.numbers] == 1 for each in (newer, self))
        return bool(np.sum(now & ~then) > np.sum(then) / 2)

    def heads(self, scale: Matrix) -> list[AdvantageHead]:
        return heads_for(self.layout, scale)

    def network(self, head: AdvantageHead | None, rng: np.random.Generator) -> Trainable:
        busy = 1 + float(np.sum(self._factors[self.numbers] ** 2))
        return Perceptron(len(self._factors), busy, head.outputs if head else 1, not head, rng)

    def policy(self, network: Trainable, head: AdvantageHead, scale: Matrix) -> Layered:
        first, second, output = network.layers
        factors, weights = self._factors[:, None], head.policy_weights(output)
        weights[: len(factors)] *= factors
        layers = ((first * factors).astype(float), second.astype(float), weights)
        return Network(self.layout, self.inputs, head.head, layers, scale)


def _screened(numbers: Singles, outcomes: Matrix) -> Vector:
    """Those that clearly go with an outcome count in full (Fan and Lv, 2008). The rest share."""
    outcomes = (outcomes - outcomes.mean(axis=0)) / (outcomes.std(axis=0) + 1e-300)
    evidence = np.abs(outcomes.T.astype(np.float32) @ numbers).max(axis=0) / len(numbers) ** 0.5
    least = max(np.sqrt(2 * np.log(len(evidence))) + 1, np.sort(evidence)[-INPUTS.many])
    return np.where(evidence >= least, 1.0, np.sqrt(INPUTS.many / 4 / len(evidence)))


class Shared(Architecture):
    """One small network for all entities."""

    def __init__(self, entities: Entities, layout: Layout, survey: Survey) -> None:
        super().__init__(layout, survey.length)
        seen = (survey.observations, survey.left, self.length, np.array(layout.labels))
        inputs = self.inputs = shared.fit_inputs(entities, *seen)
        own = inputs.context + entities.count + np.arange(entities.count * inputs.own)
        plain = own.reshape(entities.count, 2, -1)[:, 0].ravel()
        self.numbers = np.append(np.arange(len(inputs.overall.columns)), plain)
        self.timed = inputs.overall.length > 0
        self._scored, self.work = shared.is_scored(entities, layout), 1 + entities.count // 2
        self._outputs = placement(entities, layout, self._scored)

    def encode(self, observations: Matrix, left: Integers) -> Singles:
        return self.inputs.of(observations, left)

    def is_stale(self, newer: "Shared") -> bool:
        return shared.is_stale(self.inputs, newer.inputs)

    def heads(self, scale: Matrix) -> list[AdvantageHead]:
        if self._scored:
            return [Scores(self.layout, apart=True)]
        rest = (self._outputs, self.inputs.entities.count)
        return [Quadratic(by_component(shared.common_scale(scale, *rest), *rest))]

    def network(self, head: AdvantageHead | None, rng: np.random.Generator) -> Trainable:
        entities, outputs = self.inputs.entities, self._outputs
        if not (head and self._scored):  # A value; or each component's peak, then its curvature.
            owners = np.tile(entities.action, 2) if head else np.array([NOBODY])
            outputs = Placement.of(owners, entities.count)
        return DeepSet(self.inputs, outputs, not head, rng)

    def policy(self, network: Trainable, head: AdvantageHead, scale: Matrix) -> Layered:
        first, second, each, extra, biases = network.layers
        (own, rest, _), count = self._outputs, self.inputs.entities.count
        biases = INPUTS.minor * biases[:, : first.shape[1] + own]
        layers = tuple(
            np.ascontiguousarray(x, float)
            for x in (first, second, each[:, :own], extra[:, :rest], biases)
        )
        common = None if self._scored else shared.common_scale(scale, self._outputs, count)
        return SharedNetwork(self.layout, self.inputs, layers, common)
