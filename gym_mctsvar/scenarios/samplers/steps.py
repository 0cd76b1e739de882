"""What comes before each step of a scenario, in the kernels that both samplers call.

A scenario is a salt and an index. Step t of it takes its random numbers from that index of a
stratified sequence of its own, so one step's extra draw does not shift the next, and scenarios
with one salt cover each step's outcomes evenly.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import float32, float64, int64, types

from gym_mctsvar.common.arrays import Flags, Singles, Vector
from gym_mctsvar.common.jit import direct, entry, kernel
from gym_mctsvar.sampling.draws import GOLDEN, STRATIFIED_DRAWS, aim_at_sample, mix, uniform
from gym_mctsvar.scenarios.program import (
    CENTRE,
    SIZE,
    SPREAD,
    component_row,
    decode,
    forward,
    nearest,
)

_NUDGE = 0.25  # Of a component's half range: how far a small random departure may go.


@kernel
def aim(stream: int, salt: int, index: int, taken: int) -> np.uint64:
    """Aim the simulator's generator at a step; return other random bits, for the policy."""
    step_salt = mix(np.uint64(salt) + GOLDEN * np.uint64(taken))
    aim_at_sample(stream, step_salt, index, STRATIFIED_DRAWS)
    return mix(mix(step_salt) + np.uint64(index))


@kernel
def _depart(program: Vector, luck: np.uint64, anywhere: bool, mask: Flags, choice: Vector) -> None:
    """Move each component a little, or to any feasible choice."""
    offset = 0
    for i in range(len(choice)):
        component = program[component_row(program, i) :]
        size, luck = int(component[SIZE]), mix(luck + GOLDEN)
        share = uniform(luck)
        if not anywhere:
            wanted = choice[i] + (2.0 * share - 1.0) * max(
                _NUDGE * component[SPREAD], 1.0 * (size > 0)
            )
        elif size == 0 or 2 * component[SPREAD] < size - 1:  # Or its range has a focus.
            wanted = component[CENTRE] + (2.0 * share - 1.0) * component[SPREAD]
        elif len(mask) == 0:
            wanted = np.floor(share * size)
        else:
            wanted, feasible = 0.0, 0
            for j in range(size):
                feasible += mask[offset + j]
            passed = int(share * feasible)
            for j in range(size):
                wanted = j if mask[offset + j] and passed == 0 else wanted
                passed -= mask[offset + j]
        choice[i] = nearest(component, wanted, mask, offset)
        offset += size


@kernel
def settle_choice(
    program: Vector,
    outputs: Vector,
    given: Vector,
    luck: np.uint64,
    explore: float,
    mask: Flags,
    choice: Vector,
) -> None:
    """The choice that is ``given``, or else the outputs', kept feasible and sometimes left.

    With ``explore`` at 1 every choice is uniform. Below that, half of the departures are small.
    """
    if len(given):
        offset = 0
        for i in range(len(choice)):
            component = program[component_row(program, i) :]
            choice[i] = nearest(component, given[i], mask, offset)
            offset += int(component[SIZE])
        return
    decode(program, outputs, mask, choice)
    if uniform(luck) < explore and choice[0] == choice[0]:
        _depart(program, luck, explore >= 1.0 or uniform(luck) < explore / 2, mask, choice)


@entry
def _prepare_step(
    stream: int,
    salt: int,
    index: int,
    taken: int,
    left: int,
    explore: float,
    program: Vector,
    opening: Vector,
    observation: Singles,
    mask: Flags,
    scratch: Vector,
    choice: Vector,
) -> float:
    """Aim the generator and fill ``choice``; return the sum of its components."""
    luck, width = aim(stream, salt, index, taken), len(choice)
    given = opening[taken * width : (taken + 1) * width]
    if len(given) == 0:
        forward(program, observation, left, scratch)
    settle_choice(program, scratch, given, luck, explore, mask, choice)
    total = 0.0
    for i in range(width):
        total += choice[i]
    return total


@cache
def load_preparer() -> Any:
    vector, shown = float64[::1], (float32[::1], types.boolean[::1])
    return direct(_prepare_step, *[int64] * 5, float64, vector, vector, *shown, vector, vector)
