"""A policy as a linear map plus one or two layers of rectified units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.policies import program
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy, Population, States
from gym_mctsvar.policies.program import BASE, CLOCK_INPUTS, COLUMN, LEVELS, PLACE, SOURCE, Head

_HEADS = {Head.ORDERED: "ordered", Head.BY_COMPONENT: "by component", Head.JOINT: "joint"}


@dataclass(frozen=True, eq=False)
class Inputs:
    """How observations and the steps left become a network's inputs.

    Attributes:
        columns: For each number that is read: its position in the observation; the place value
            and the base, if it is one digit of that, or else zeros; its centre; the inverse of its
            spread; and the lowest and the number of the levels that get an input each.
        length: The steps in an episode; 0 if it has no known end, and the clock is not read.
        season: The steps in which the problem repeats itself; 0 if it shows no such cycle.
        clock: ``(position, a, b)`` if ``a * observation[position] + b`` is the steps left.
    """

    columns: Matrix
    length: int = 0
    season: float = 0.0
    clock: tuple[int, float, float] | None = None

    @cached_property
    def size(self) -> int:
        return len(self.columns) + int(self.columns[:, LEVELS].sum()) + CLOCK_INPUTS

    def of(self, observations: Matrix, left: Integers) -> Singles:
        """The inputs for each row of observations."""
        inputs = np.empty((len(observations), self.size), np.float32)
        arrays = (np.ascontiguousarray(observations), np.ascontiguousarray(left))
        program.load_encoder()(self._encoder, *arrays, inputs)
        return inputs

    def program(self, rest_of_header: list[int]) -> Vector:
        header = [len(self.columns), self.size, self.length, self.season, *rest_of_header]
        return np.append(header, self.columns)

    def steps_left(self, observations: Matrix, taken: Integers | None) -> Integers:
        """As ``Policy`` has it."""
        middle = (self.length + 1) // 2
        left: Any
        if self.clock:
            column, slope, offset = self.clock
            left = np.round(slope * observations[:, column] + offset)
        else:
            left = np.full(len(observations), middle) if taken is None else self.length - taken
        # An episode that runs on past the length that was learnt is not about to end.
        return np.where(left >= 1, left, middle).astype(np.int64)

    def moved(self, positions: Integers) -> "Inputs":
        """For a vector in which each number has moved to its entry of ``positions``."""
        columns = self.columns.copy()
        columns[:, SOURCE] = positions[columns[:, SOURCE].astype(int)]
        clock = self.clock and (int(positions[self.clock[0]]), *self.clock[1:])
        return replace(self, columns=columns, clock=clock)

    def to_record(self) -> dict[str, Any]:
        return vars(replace(self)) | {"columns": self.columns.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any], numbers: int) -> "Inputs":
        """For observations of so many numbers."""
        columns, clock = np.array(record["columns"], float).reshape(-1, COLUMN), record["clock"]
        clock = clock and (int(clock[0]), float(clock[1]), float(clock[2]))
        inputs = cls(columns, int(record["length"]), float(record["season"]), clock)
        read = [*columns[:, SOURCE], *(clock[:1] if clock else ())]
        sound = (
            all(np.isfinite(part).all() for part in (columns, inputs.season, clock or 0))
            and all(0 <= position < numbers for position in read)
            and all(levels >= 0 and levels.is_integer() for levels in columns[:, LEVELS])
            and (columns[:, [PLACE, BASE]] >= 0).all()
            and inputs.length >= 0
        )
        if not sound:
            raise ValueError("The policy's inputs do not fit the observation.")
        return inputs

    @cached_property
    def _encoder(self) -> Vector:
        return self.program([0] * (program.HEADER - 4))


class Layered(Policy):
    """A policy whose weights are a few matrices."""

    inputs: Any
    layers: tuple[Matrix, ...]

    @property
    def weights(self) -> Vector:
        return np.concatenate([layer.ravel() for layer in self.layers])

    def with_weights(self, weights: Vector) -> Self:
        """A copy of them is kept, so the caller may go on changing its own."""
        layers, first, weights = [], 0, weights.copy()
        for layer in self.layers:
            layers.append(weights[first : first + layer.size].reshape(layer.shape))
            first += layer.size
        return replace(self, layers=tuple(layers))  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Network(Layered):
    """A small feed-forward network.

    Attributes:
        layout: The problem's vectors.
        inputs: What it reads.
        head: What its outputs stand for.
        layers: The weights of each hidden layer, from the one below and then a constant; and last
            those of the outputs, from the inputs, a constant and the last hidden layer.
        scale: Two rows: the choice that an ordered output of 0 stands for, and the change for 1.
        single: Whether observations are first rounded to single precision, as in files of
            versions 2 and 3.
    """

    kind = "network"
    layout: Layout
    inputs: Inputs
    head: Head
    layers: tuple[Matrix, ...]
    scale: Matrix
    single: bool = False

    def act(self, states: States) -> Matrix:
        return self._run(self._program, states, states.left)

    @classmethod
    def together(cls, policies: Sequence[Any]) -> Population:
        first = policies[0]
        forms = {(*(w.shape for w in x.layers), x.single, id(x.inputs)) for x in policies}
        if len(forms) > 1:
            return super().together(policies)
        programs = np.vstack([each._program for each in policies])
        return lambda states, owners: first._run(programs, states, owners)

    def preferences(self, states: States) -> Matrix | None:
        if self.head != Head.JOINT:
            return None
        inputs = below = self.inputs.of(states.observations, states.left)
        for weights in self.layers[:-1]:
            below = np.maximum(below @ weights[:-1] + weights[-1], 0.0)
        output, size = self.layers[-1], inputs.shape[1]
        return inputs @ output[:size] + output[size] + below @ output[size + 1 :]

    def steps_left(self, observations: Matrix, taken: Integers | None) -> Integers:
        return self.inputs.steps_left(self._rounded(observations), taken)

    def to_record(self) -> dict[str, Any]:
        return {
            **self.inputs.to_record(),
            "head": _HEADS[self.head],
            "layers": [layer.tolist() for layer in self.layers],
            "scale": self.scale.tolist(),
            "single": self.single,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], layout: Layout) -> Self:
        """It is checked in full, since kernels trust its shapes."""
        inputs = Inputs.from_record(record, len(layout.labels))
        head = {name: head for head, name in _HEADS.items()}[record["head"]]
        layers = tuple(np.array(layer, float) for layer in record["layers"])
        scale = np.array(record["scale"], float).reshape(2, len(layout.sizes))
        outputs = (len(layout.sizes), sum(layout.sizes), layout.count)[head]
        widths = [layer.shape[1] for layer in layers[:-1]]
        rows = [inputs.size + 1, *(width + 1 for width in widths[:-1])]
        shapes = [*zip(rows, widths, strict=True), (inputs.size + 1 + widths[-1], outputs)]
        sound = (
            all(np.isfinite(part).all() for part in (*layers, scale))
            and (len(widths) == 1 or (len(widths) == 2 and widths[0] > 0))
            and [layer.shape for layer in layers] == shapes
        )
        if not sound:
            raise ValueError("The policy's parts do not fit together.")
        return cls(layout, inputs, head, layers, scale, bool(record["single"]))

    def _rounded(self, observations: Matrix) -> Any:
        return observations.astype(np.float32) if self.single else observations

    def _run(self, programs: Matrix, states: States, owners: Integers) -> Matrix:
        seen, left, width = states.observations, states.left, self.scale.shape[1]
        seen = self._rounded(seen).astype(float) if self.single else seen
        choices, scratch = np.empty((len(left), width)), np.empty(self._room)
        program.load_chooser()(programs, owners, seen, left, states.masks, scratch, choices)
        return choices

    @cached_property
    def _room(self) -> int:
        return self.inputs.size + sum(layer.shape[1] + 1 for layer in self.layers)

    @cached_property
    def _program(self) -> Matrix:
        *widths, outputs = (layer.shape[1] for layer in self.layers)
        header = [*[0, *widths][-2:], len(self.layout.sizes), outputs, self.head]
        components = np.hstack([self.layout.components, self.scale.T])
        return np.concatenate([self.inputs.program(header), components.ravel(), self.weights])[None]
