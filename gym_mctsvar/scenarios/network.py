"""A policy as a linear map plus one layer of rectified units, and the kernels that run it.

Kernels take a network as a *program*: one array with a header, a row for each number that it reads
of the observation, a row for each component of the action, and then the weights.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numba import float32, float64, int64, types
from numpy.typing import NDArray

from gym_mctsvar.jit import direct, entry, kernel
from gym_mctsvar.scenarios.layout import Layout, Vector

_N_COLUMNS, _N_INPUTS, _N_HIDDEN, _N_COMPONENTS, _N_OUTPUTS, _HEAD = range(6)
_LENGTH, _SEASON, _HEADER = range(6, 9)
SOURCE, PLACE, BASE, MEAN, SCALE, LOWEST, LEVELS, COLUMN = range(8)
SIZE, LOW, HIGH, CENTRE, SPREAD, COMPONENT = range(6)

ORDERED, BY_COMPONENT, JOINT = range(3)
"""Heads. The outputs are: one for each component, which is rounded if need be; a score for each
option of each component; or a score for each combination of options."""

CLOCK_INPUTS = 5
"""The season's sine and cosine, the share of the episode that is left, and the nearness of its end
on two scales."""
_FARTHEST = 20.0  # Standard deviations; it keeps infinite observations out of the sums.
NO_CHOICE = -1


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

    def of(self, observations: NDArray[np.float32], left: NDArray[np.int64]) -> NDArray[np.float32]:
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
    head: int
    hidden: Vector
    output: Vector

    @classmethod
    def constant(cls, layout: Layout, choice: Vector) -> Self:
        """Always this choice, or the nearest that the mask allows."""
        output = np.zeros((BLIND.size + 1, len(layout.sizes)))
        output[-1] = (choice - layout.centre) / layout.spread
        return cls(layout, BLIND, ORDERED, np.zeros((BLIND.size + 1, 0)), output)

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

    def outputs(self, observations: NDArray[np.float32], left: NDArray[np.int64]) -> Vector:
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


def scratch_for(programs: Vector) -> Vector:
    """Room for the inputs, hidden units and outputs of one of these programs."""
    return np.zeros(int(programs[0, [_N_INPUTS, _N_HIDDEN, _N_OUTPUTS]].sum()) + 1)


@kernel
def _encode(program: Any, observation: Any, left: int, inputs: Any) -> None:
    count, size = int(program[_N_COLUMNS]), int(program[_N_INPUTS])
    for i in range(count, size):
        inputs[i] = 0.0
    levels = count
    for i in range(count):
        row = _HEADER + COLUMN * i
        value = np.float64(observation[int(program[row + SOURCE])])
        if program[row + BASE]:
            value = np.floor(value / program[row + PLACE])
            value -= np.floor(value / program[row + BASE]) * program[row + BASE]
        scaled = (value - program[row + MEAN]) * program[row + SCALE]
        inputs[i] = min(max(scaled, -_FARTHEST), _FARTHEST) if scaled == scaled else 0.0
        if 0.0 <= value - program[row + LOWEST] < program[row + LEVELS]:
            inputs[levels + int(value - program[row + LOWEST])] = 1.0
        levels += int(program[row + LEVELS])
    if program[_LENGTH]:
        steps = min(left, program[_LENGTH])
        if program[_SEASON]:
            phase = math.tau * steps / program[_SEASON]
            inputs[size - 5], inputs[size - 4] = 1.4 * math.sin(phase), 1.4 * math.cos(phase)
        inputs[size - 3] = 3.0 * steps / program[_LENGTH] - 1.5
        if steps < 100:  # Both have died away by then, and cost as much as the rest together.
            nearness = math.exp((1.0 - steps) / 8.0)
            inputs[size - 2], inputs[size - 1] = 3.0 * nearness, 3.0 * nearness**4


@entry
def _encode_rows(program: Any, observations: Any, left: Any, inputs: Any) -> None:
    for i in range(len(observations)):
        _encode(program, observations[i], left[i], inputs[i])


@cache
def load_encoder() -> Any:
    table = float32[:, ::1]
    return direct(_encode_rows, float64[::1], table, int64[::1], table)


@kernel
def _add_layer(weights: Any, values: Any, sums: Any) -> None:
    """``sums = values @ weights``. Half of the values are zero, and are passed over."""
    width = len(sums)
    for j in range(width):
        sums[j] = 0.0
    for i in range(len(values)):
        value, row = values[i], weights[i * width : (i + 1) * width]
        if value != 0.0:
            for j in range(width):
                sums[j] += value * row[j]


@kernel
def component_row(program: Any, i: int) -> int:
    """Where a component's row begins. The weights follow the last."""
    return _HEADER + COLUMN * int(program[_N_COLUMNS]) + COMPONENT * i


@kernel
def forward(program: Any, observation: Any, left: int, scratch: Any) -> None:
    """Put the network's outputs at the start of ``scratch``."""
    n_in, n_hidden = int(program[_N_INPUTS]) + 1, int(program[_N_HIDDEN])
    first, n_out = component_row(program, int(program[_N_COMPONENTS])), int(program[_N_OUTPUTS])
    values = scratch[n_out : n_out + n_in + n_hidden]
    _encode(program, observation, left, values)
    values[n_in - 1] = 1.0
    hidden = values[n_in:]
    _add_layer(program[first:], values[:n_in], hidden)
    for j in range(n_hidden):
        hidden[j] = max(hidden[j], 0.0)
    _add_layer(program[first + n_in * n_hidden :], values, scratch[:n_out])


@kernel
def nearest(component: Any, wanted: float, mask: Any, offset: int) -> float:
    """The feasible choice nearest to ``wanted``; NaN if there is none. An empty mask allows all."""
    wanted = min(max(wanted, component[LOW]), component[HIGH]) if wanted == wanted else 0.0
    size = int(component[SIZE])
    if size == 0:
        return wanted
    option = int(wanted + 0.5)
    if len(mask) == 0:
        return float(option)
    side = 1 if wanted > option else -1
    for distance in range(2 * size):
        if 0 <= option < size and mask[offset + option]:
            return float(option)
        option += side * (distance + 1)
        side = -side
    return np.nan


@kernel
def _combination(program: Any, number: int, mask: Any, choice: Any) -> bool:
    """Fill ``choice`` with the combination of this number; return whether the mask allows it."""
    allowed, offset = True, len(mask)
    for i in range(len(choice) - 1, -1, -1):
        size = int(program[component_row(program, i) + SIZE])
        choice[i] = number % size
        offset -= size
        allowed &= len(mask) == 0 or mask[offset + number % size]
        number //= size
    return allowed


@kernel
def decode(program: Any, outputs: Any, mask: Any, choice: Any) -> None:
    """The feasible choice that the outputs stand for."""
    if program[_HEAD] == JOINT:
        best = NO_CHOICE
        for j in range(int(program[_N_OUTPUTS])):
            ahead = best < 0 or outputs[j] > outputs[best]
            if ahead and (len(mask) == 0 or _combination(program, j, mask, choice)):
                best = j
        _combination(program, max(best, 0), mask, choice)
        if best < 0:
            choice[0] = np.nan
        return
    offset = 0
    for i in range(len(choice)):
        component = program[component_row(program, i) :]
        size = int(component[SIZE])
        if program[_HEAD] == ORDERED:
            wanted = component[CENTRE] + component[SPREAD] * outputs[i]
            choice[i] = nearest(component, wanted, mask, offset)
        else:
            best = NO_CHOICE
            for j in range(offset, offset + size):
                if (len(mask) == 0 or mask[j]) and (best < 0 or outputs[j] > outputs[best]):
                    best = j
            choice[i] = best - offset if best >= 0 else np.nan
        offset += size


@entry
def _choose_rows(
    program: Any, observations: Any, left: Any, masks: Any, scratch: Any, choices: Any
) -> None:
    for i in range(len(observations)):
        forward(program, observations[i], left[i], scratch)
        decode(program, scratch, masks[i], choices[i])


@cache
def load_chooser() -> Any:
    vector, tables = float64[::1], (float32[:, ::1], int64[::1], types.boolean[:, ::1])
    return direct(_choose_rows, vector, *tables, vector, float64[:, ::1])


def choices_of(program: Vector, observations: Any, left: Any, masks: Any) -> Vector:
    """A network's choice for each row; NaN where the mask allows none."""
    choices = np.empty((len(observations), int(program[0, _N_COMPONENTS])))
    arrays = map(np.ascontiguousarray, (observations, left, masks))
    load_chooser()(program[0], *arrays, scratch_for(program), choices)
    return choices
