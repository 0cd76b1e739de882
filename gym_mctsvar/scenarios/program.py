"""The kernels that run a policy's network.

They take it as a *program*: one array with a header, a row for each number that it reads of the
observation, a row for each component of the action, and then the weights.
"""

import math
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numba import float32, float64, int64, types

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Singles, Vector
from gym_mctsvar.common.jit import direct, entry, kernel

# The header: five counts, the head, and the clock's episode length and season.
_N_COLUMNS, _N_INPUTS, _N_HIDDEN, _N_COMPONENTS, _N_OUTPUTS, _HEAD = range(6)
_LENGTH, _SEASON, _HEADER = range(6, 9)
# A row of ``Inputs.columns``, and then its length.
SOURCE, PLACE, BASE, MEAN, SCALE, LOWEST, LEVELS, COLUMN = range(8)
# A component's row, as in ``Layout``, and then its length.
SIZE, LOW, HIGH, CENTRE, SPREAD, COMPONENT = range(6)

CLOCK_INPUTS = 5
"""The season's sine and cosine, the share of the episode that is left, and the nearness of its end
on two scales."""
NO_CHOICE = -1
_FARTHEST = 20.0  # Standard deviations; it keeps infinite observations out of the sums.
# These two give the clock's inputs about the spread of the others, which is 1.
_WAVE_HEIGHT, _CLOCK_RANGE = 1.4, 3.0
_END_STEPS = 8.0  # Over which the end comes into view: a couple of lead times.
_END_UNSEEN = 100  # Steps from the end. Its nearness is nil by then, and costly to work out.


class Head(IntEnum):
    """What a network's outputs stand for."""

    ORDERED = 0
    """One for each component, which is rounded if need be."""
    BY_COMPONENT = 1
    """A score for each option of each component."""
    JOINT = 2
    """A score for each combination of options."""


def scratch_for(programs: Vector) -> Vector:
    """Room for the inputs, hidden units and outputs of one of these programs."""
    return np.zeros(int(programs[0, [_N_INPUTS, _N_HIDDEN, _N_OUTPUTS]].sum()) + 1)


@kernel
def _encode(program: Vector, observation: Singles, left: int, inputs: Singles | Vector) -> None:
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
            inputs[size - 5] = _WAVE_HEIGHT * math.sin(phase)
            inputs[size - 4] = _WAVE_HEIGHT * math.cos(phase)
        inputs[size - 3] = _CLOCK_RANGE * steps / program[_LENGTH] - _CLOCK_RANGE / 2
        if steps < _END_UNSEEN:
            nearness = math.exp((1.0 - steps) / _END_STEPS)
            inputs[size - 2], inputs[size - 1] = _CLOCK_RANGE * nearness, _CLOCK_RANGE * nearness**4


@entry
def _encode_rows(program: Vector, observations: Singles, left: Integers, inputs: Singles) -> None:
    for i in range(len(observations)):
        _encode(program, observations[i], left[i], inputs[i])


@cache
def load_encoder() -> Any:
    table = float32[:, ::1]
    return direct(_encode_rows, float64[::1], table, int64[::1], table)


@kernel
def _add_layer(weights: Vector, values: Vector, sums: Vector) -> None:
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
def component_row(program: Vector, i: int) -> int:
    """Where a component's row begins. The weights follow the last."""
    return _HEADER + COLUMN * int(program[_N_COLUMNS]) + COMPONENT * i


@kernel
def forward(program: Vector, observation: Singles, left: int, scratch: Vector) -> None:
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
def nearest(component: Vector, wanted: float, mask: Flags, offset: int) -> float:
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
def _combination(program: Vector, number: int, mask: Flags, choice: Vector) -> bool:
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
def decode(program: Vector, outputs: Vector, mask: Flags, choice: Vector) -> None:
    """The feasible choice that the outputs stand for."""
    if program[_HEAD] == Head.JOINT.value:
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
        if program[_HEAD] == Head.ORDERED.value:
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
    program: Vector,
    observations: Singles,
    left: Integers,
    masks: Flags,
    scratch: Vector,
    choices: Matrix,
) -> None:
    for i in range(len(observations)):
        forward(program, observations[i], left[i], scratch)
        decode(program, scratch, masks[i], choices[i])


@cache
def load_chooser() -> Any:
    vector, tables = float64[::1], (float32[:, ::1], int64[::1], types.boolean[:, ::1])
    return direct(_choose_rows, vector, *tables, vector, float64[:, ::1])


def choices_of(program: Vector, observations: Singles, left: Integers, masks: Flags) -> Vector:
    """A network's choice for each row; NaN where the mask allows none."""
    choices = np.empty((len(observations), int(program[0, _N_COMPONENTS])))
    arrays = map(np.ascontiguousarray, (observations, left, masks))
    load_chooser()(program[0], *arrays, scratch_for(program), choices)
    return choices
