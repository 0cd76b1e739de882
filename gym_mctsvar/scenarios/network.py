"""A policy as a linear map plus one layer of rectified units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gym_mctsvar.common.arrays import Integers, Singles, Vector
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.program import CLOCK_INPUTS, COLUMN, LEVELS, Head, load_encoder


@dataclass(frozen=True, eq=False)
class Inputs:
    """How observations and the steps left become a network's inputs.

    Attributes:
        columns: For each number that is read: its position in the observation; the place value
            and the base, if it is one digit of that, or else zeros; its mean; the inverse of its
            deviation; and the lowest and the number of the levels that get an input each.
        length: The steps in an episode; 0 if it has no known end, and the clock is not read.
        season: The steps in which the problem repeats itself; 0 if it shows no such cycle.
        clock: ``(position, a, b)`` if ``a * observation[position] + b`` is the steps left.
    """

    columns: Vector
    length: int = 0
    season: float = 0.0
    clock: tuple[int, float, float] | None = None

    @property
    def size(self) -> int:
        return len(self.columns) + int(self.columns[:, LEVELS].sum()) + CLOCK_INPUTS

    def of(self, observations: Singles, left: Integers) -> Singles:
        """The inputs for each row of observations."""
        head = [len(self.columns), self.size, 0, 0, 0, 0, self.length, self.season]
        inputs = np.empty((len(observations), self.size), np.float32)
        arrays = (np.ascontiguousarray(observations), np.ascontiguousarray(left))
        load_encoder()(np.append(head, self.columns), *arrays, inputs)
        return inputs


BLIND = Inputs(np.zeros((0, COLUMN)))


@dataclass(frozen=True, eq=False)
class Network:
    """A deterministic policy.

    Attributes:
        layout: The problem's vectors.
        inputs: What it reads.
        head: What its outputs stand for.
        hidden: Weights from the inputs and then a constant, to the hidden units.
        output: Weights from the inputs, a constant and then the hidden units, to the outputs.
    """

    layout: Layout
    inputs: Inputs
    head: Head
    hidden: Vector
    output: Vector

    @classmethod
    def constant(cls, layout: Layout, choice: Vector) -> Self:
        """Always this choice, or the nearest that the mask allows."""
        output = np.zeros((BLIND.size + 1, len(layout.sizes)))
        output[-1] = (choice - layout.centre) / layout.spread
        return cls(layout, BLIND, Head.ORDERED, np.zeros((BLIND.size + 1, 0)), output)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @property
    def weights(self) -> Vector:
        return np.append(self.hidden, self.output)

    def with_weights(self, weights: Vector) -> Self:
        hidden, output = np.split(weights, [self.hidden.size])
        return replace(
            self, hidden=hidden.reshape(self.hidden.shape), output=output.reshape(self.output.shape)
        )

    @cached_property
    def program(self) -> Vector:
        """As a row of programs, which is how samplers take a policy."""
        return self.programs(self.weights[None])

    def outputs(self, observations: Singles, left: Integers) -> Vector:
        """A row for each row of observations."""
        inputs = np.column_stack([self.inputs.of(observations, left), np.ones(len(left))])
        return np.hstack([inputs, np.maximum(inputs @ self.hidden, 0.0)]) @ self.output

    def programs(self, weights: Vector) -> Vector:
        """A program for each row of weights."""
        return np.hstack([np.tile(self._preamble, (len(weights), 1)), weights])

    @cached_property
    def _preamble(self) -> Vector:
        layout, inputs = self.layout, self.inputs
        shape = (inputs.size, self.hidden.shape[1], len(layout.sizes), self.output.shape[1])
        components = (layout.sizes, layout.low, layout.high, layout.centre, layout.spread)
        header = [len(inputs.columns), *shape, self.head, inputs.length, inputs.season]
        return np.concatenate([header, inputs.columns.ravel(), np.array(components).T.ravel()])
