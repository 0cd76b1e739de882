"""Where a simulated step's random numbers come from.

They are a function of a salt, the sample's index and how many the step has drawn so far, so a
sample can be replayed. Stratified, sample j takes the j-th point of a scrambled Sobol sequence:
each point is uniform on the cube, and together they cover it evenly.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from gym_mctsvar.common.jit import as_int64, kernel
from gym_mctsvar.common.records import Record, view

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW_HALF = np.uint64(0xFFFFFFFF)

# Joe and Kuo's primitive polynomials and initial numbers for dimensions 2 to 8.
_SOBOL_SEEDS = (
    (0b11, (1,)),
    (0b111, (1, 3)),
    (0b1011, (1, 3, 1)),
    (0b1101, (1, 1, 1)),
    (0b10011, (1, 1, 3, 3)),
    (0b11001, (1, 3, 5, 13)),
    (0b100101, (1, 1, 5, 5, 17)),
)


class Stream(Record):
    """Where a simulator's next random number comes from."""

    stratified: int
    """How many of the present step's draws are stratified."""
    dimension: int
    """How many of those it has taken."""
    aimed: bool
    """Whether the present step is a numbered sample, and not part of a rollout."""
    drawn: bool
    """Whether any such step has taken a number."""
    salt: np.uint64
    """Names the scrambling of the Sobol sequence."""
    index: np.uint64
    """The present step's point in that sequence."""
    counter: np.uint64
    """The state of the plain generator, which serves the other draws."""


stream_at = view(Stream)


def _sobol_table() -> NDArray[np.uint32]:
    """By dimension, byte of the index and its value: the point's bits, first bit lowest."""
    numbers = [[1] * 32]
    for polynomial, initial in _SOBOL_SEEDS:
        degree, m = len(initial), list(initial)
        while len(m) < 32:
            following = m[-degree]
            for lag in range(1, degree + 1):
                following ^= (polynomial >> (degree - lag) & 1) * m[-lag] << lag
            m.append(following)
        numbers.append(m)
    mirrored = [[int(f"{m:0{k + 1}b}"[::-1], 2) for k, m in enumerate(row)] for row in numbers]
    directions = np.array(mirrored, np.uint32).reshape(-1, 4, 8)
    table = np.zeros((len(numbers), 4, 1), np.uint32)
    for bit in range(8):
        table = np.concatenate([table, table ^ directions[:, :, bit, None]], axis=2)
    return table


SOBOL = _sobol_table()
STRATIFIED_DRAWS = len(SOBOL)
"""A step's later draws are plain pseudo-random numbers."""


def _reverse_bits(typing_context: Any, word: Any) -> Any:
    return uint64(uint64), lambda context, builder, _, arguments: builder.bitreverse(arguments[0])


_mirror: Callable[[np.uint64], np.uint64] = intrinsic(_reverse_bits)


@kernel
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _scramble(word: np.uint64, key: np.uint64) -> np.uint64:
    """A bijection that flips each bit by a function of the lower ones, as Owen's scrambling does.

    Adding the key makes the result exactly uniform, whatever the word.
    """
    word += key
    word ^= word * (mix(key) << np.uint64(1))
    word *= (key >> np.uint64(31)) | np.uint64(1)
    return word ^ word * np.uint64(0xD6E8FEB86659FD92)


@kernel
def next_word(address: int) -> np.uint64:
    """The simulator's next 64 random bits."""
    stream = stream_at(address)
    stream.drawn |= stream.aimed
    if stream.dimension >= stream.stratified:
        stream.counter += GOLDEN
        return mix(stream.counter)
    point = np.uint64(0)
    for byte in range(4):
        point ^= SOBOL[stream.dimension, byte, (as_int64(stream.index) >> 8 * byte) & 255]
    stream.dimension += 1
    return _mirror(_scramble(point, mix(stream.salt + GOLDEN * np.uint64(stream.dimension))))


@kernel
def aim_at_sample(address: int, salt: np.uint64, sample: int, stratified: int) -> None:
    """Make the next step the given sample of the sequence that ``salt`` names.

    Its first ``stratified`` draws are stratified.
    """
    stream = stream_at(address)
    stream.aimed, stream.stratified = True, stratified
    stream.dimension = 0
    stream.counter = mix(salt ^ np.uint64(sample))
    if stratified:
        stream.salt = salt
        # Shuffled within blocks, or the draws would alternate in step with the selection rule.
        stream.index = _mirror(_scramble(_mirror(np.uint64(sample)), salt)) & _LOW_HALF


@kernel
def aim_at_plain_draws(address: int, start: np.uint64) -> None:
    """Make the next steps draw plain random numbers, from a sequence that ``start`` names."""
    stream = stream_at(address)
    stream.aimed, stream.stratified = False, 0
    stream.counter = start


@kernel
def uniform(word: np.uint64) -> float:
    """Random bits as a number from 0 up to 1."""
    return as_int64(word >> np.uint64(11)) * 2.0**-53
