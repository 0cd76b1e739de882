"""Which choices are worth comparing with a policy's own, where not all can be."""

import math
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numba import float64, types

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.common.jit import direct, entry, kernel
from gym_mctsvar.policies.feasible import HIGH, LOW, SIZE
from gym_mctsvar.policies.layout import Layout


def candidates(
    layout: Layout,
    masks: Flags,
    own: Vector,
    preferences: Matrix | None,
    scale: Vector,
    most: int,
    rng: np.random.Generator,
    ordered: bool = True,
) -> Vector:
    """Distinct feasible choices by state, the most promising first; NaN where a state has fewer.

    The first are ``own``, which is by state, policy and component. Then come in turn: one that is
    drawn by the ``preferences``, if there are any; two neighbours, if options are ``ordered``; and
    one from anywhere.
    """
    count, first, turns = len(own), own[:, :1], np.arange(most)
    streams, places = [own], [np.full(own.shape[1], -1.0)]
    if most < layout.count or not layout.listed or count == 1:
        if ordered:
            streams.append(_neighbours(layout, first, scale, most, rng))
            places.append(np.arange(2 * most) / 2 + 0.1)
        streams.append(anywhere(layout, masks, first, scale, most, rng))
        places.append(turns + rng.random())
    if layout.listed or preferences is not None:
        ranks = np.abs(layout.every - first).sum(axis=2) if preferences is None else -preferences
        ranks = ranks - rng.gumbel(size=ranks.shape) / 2
        if masks.size:
            ranks[~layout.allows(masks, layout.every[None])] = np.inf
        streams.append(layout.every[ranks.argsort(axis=1)[:, :most]])
        # The policy's own is mostly the first of them.
        places.append(np.arange(streams[-1].shape[1]) + (2.0 * most if preferences is None else -1))
    elif count == 1 and (listed := _all_allowed(layout, masks[0], most)) is not None:
        streams.append(listed[None])
        places.append(np.full(len(listed), 2.0 * most))
    pool = np.concatenate(streams, axis=1).take(np.concatenate(places).argsort(kind="stable"), 1)
    return first_feasible(layout, masks, pool, most)


def first_feasible(layout: Layout, masks: Flags, pool: Vector, most: int) -> Vector:
    """By state: the first distinct choices of its pool that its mask allows, once snapped."""
    found = np.full((len(pool), most, pool.shape[2]), np.nan)
    load_sieve()(layout.components, np.ascontiguousarray(masks), pool, found)
    return found


@kernel
def _is_new(kept: Matrix, count: int, choice: Vector) -> bool:
    for earlier in range(count):
        i = 0
        while i < len(choice) and kept[earlier, i] == choice[i]:
            i += 1
        if i == len(choice):
            return False
    return True


@entry
def _sieve(components: Matrix, masks: Flags, pool: Vector, found: Vector) -> None:
    for state in range(len(pool)):
        count = 0
        for choice in pool[state]:
            usable, offset = count < found.shape[1], 0
            for i in range(len(choice) * usable):
                value = np.rint(choice[i]) if components[i, SIZE] else choice[i]
                usable &= value == value
                choice[i] = min(max(value, components[i, LOW]), components[i, HIGH])
                usable = usable and (masks.shape[1] == 0 or masks[state, offset + int(choice[i])])
                offset += int(components[i, SIZE])
            if usable and _is_new(found[state], count, choice):
                for i in range(len(choice)):
                    found[state, count, i] = choice[i]
                count += 1


@cache
def load_sieve() -> Any:
    choices = float64[:, :, ::1]
    return direct(_sieve, float64[:, ::1], types.boolean[:, ::1], choices, choices)


def anywhere(
    layout: Layout, masks: Flags, own: Vector, scale: Vector, count: int, rng: np.random.Generator
) -> Vector:
    """Choices drawn evenly from what each mask allows; in a wide range, at any distance."""
    shares = rng.random((len(masks), count, len(layout.sizes)))
    if layout.wide:
        furthest = np.where(np.isfinite(layout.reach), layout.spread, scale * 4)
        reach = (
            2 * scale * np.maximum(furthest / scale, 1) ** rng.random((len(masks), count, 1)) ** 6
        )
        return layout.snapped(own + (2 * shares - 1) * reach)
    if not layout.discrete:
        return layout.snapped(layout.centre + (2 * shares - 1) * layout.spread)
    if not masks.shape[1]:
        return np.floor(shares * layout.sizes)
    # The flags that are set are numbered through all masks, and each component draws among its own.
    (flagged,), firsts = masks.ravel().nonzero(), _firsts(layout, len(masks))
    ends = flagged.searchsorted(firsts)
    picks = ends[:, None, :-1] + (shares * (ends[:, 1:] - ends[:, :-1])[:, None]).astype(int)
    return (np.append(flagged, 0)[picks] - firsts[:, None, :-1]).clip(0, layout.high)


def _firsts(layout: Layout, masks: int) -> Integers:
    return np.arange(masks)[:, None] * layout.offsets[-1] + layout.offsets


def _neighbours(
    layout: Layout, own: Vector, scale: Vector, count: int, rng: np.random.Generator
) -> Vector:
    """Pairs of opposite moves of one component each, from a 32nd of the scale to half."""
    (states, _, components), turns = own.shape, np.arange(count)
    moved = rng.random((states, components)).argsort(axis=1)[:, turns % components]
    sizes, signs = rng.random((2, states, count))
    stride = scale[moved] * 2.0 ** (4 * sizes - 5)
    if layout.discrete:
        stride = np.maximum(np.rint(stride), 1 + turns // components)
    stride, rows = np.copysign(stride, signs - 0.5), np.arange(states)[:, None]
    near = own.repeat(2 * count, axis=1)
    near[rows, 2 * turns, moved] += stride
    near[rows, 2 * turns + 1, moved] -= stride
    return near


def _all_allowed(layout: Layout, mask: Flags, most: int) -> Vector | None:
    """The choices that a mask leaves, if they are no more than ``most``."""
    if not layout.discrete:
        return None
    parts = np.split(mask, layout.offsets[1:-1])
    options: list[Any] = list(map(np.flatnonzero, parts) if mask.size else map(range, layout.sizes))
    if math.prod(map(len, options)) > most:
        return None
    return np.array(list(product(*options)), float).reshape(-1, len(options))
