"""Which choices are worth comparing with a policy's own, where not all can be."""

import math
from itertools import product
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix, Vector
from gym_mctsvar.policies.layout import Layout


def candidates(
    layout: Layout,
    masks: Flags,
    own: Vector,
    preferences: Matrix | None,
    scale: Vector,
    most: int,
    rng: np.random.Generator,
) -> Vector:
    """Distinct feasible choices by state, the most promising first; NaN where a state has fewer.

    The first are ``own``, which is by state, policy and component. Then come in turn: one that is
    drawn by the ``preferences``, if there are any; two neighbours; and one from anywhere.
    """
    count, first = len(own), own[:, :1]
    streams = [
        _neighbours(layout, first, scale, most, rng),
        anywhere(layout, masks, first, scale, most, rng),
    ]
    places = [np.arange(2 * most) / 2 + 0.1, np.arange(most) + rng.random()]
    if layout.listed:
        every = np.broadcast_to(layout.every, (count, *layout.every.shape))
        ranks, luck = np.abs(every - first).sum(axis=2), rng.gumbel(size=every.shape[:2])
        allowed = layout.allows(masks, every) & (ranks > 0)
        if preferences is not None:
            ranks = -preferences
        order = np.argsort(np.where(allowed, ranks - luck / 2, np.inf), axis=1)[:, :most]
        streams.append(layout.every[order])
        places.append(np.arange(order.shape[1]) + 2.0 * most * (preferences is None))
    elif count == 1 and (listed := _all_allowed(layout, masks[0], most)) is not None:
        streams.append(listed[None])
        places.append(np.full(len(listed), 2.0 * most))
    rivals = np.concatenate(streams, axis=1)[:, np.argsort(np.concatenate(places), kind="stable")]
    pool = layout.snapped(np.concatenate([own, rivals], axis=1))
    usable = layout.allows(masks, pool) & ~_repeats((pool * rng.random(pool.shape[2])).sum(axis=2))
    order = np.argsort(~usable, axis=1, kind="stable")[:, :most, None]
    return np.take_along_axis(np.where(usable[:, :, None], pool, np.nan), order, axis=1)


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
    for i, flags in enumerate(np.split(masks, layout.offsets[1:-1], axis=1)):
        ranks = (shares[:, :, i] * flags.sum(axis=1, keepdims=True)).astype(int)
        shares[:, :, i] = np.take_along_axis(np.argsort(~flags, axis=1, kind="stable"), ranks, 1)
    return shares


def _neighbours(
    layout: Layout, own: Vector, scale: Vector, count: int, rng: np.random.Generator
) -> Vector:
    """Pairs of opposite moves of one component each, from a 32nd of the scale to half."""
    states, _, components = own.shape
    order = rng.random((states, components)).argsort(axis=1)
    moved = order[:, np.arange(count) % components]
    stride = scale[moved] * 2.0 ** rng.uniform(-5, -1, moved.shape)
    if layout.discrete:
        stride = np.maximum(stride.round(), 1 + np.arange(count) // components)
    stride *= 2 * rng.integers(2, size=moved.shape) - 1
    moves = (moved[:, :, None] == np.arange(components)) * stride[:, :, None]
    return own + np.stack([moves, -moves], axis=2).reshape(states, 2 * count, components)


def _all_allowed(layout: Layout, mask: Flags, most: int) -> Vector | None:
    """The choices that a mask leaves, if they are no more than ``most``."""
    if not layout.discrete:
        return None
    parts = np.split(mask, layout.offsets[1:-1])
    options: list[Any] = list(map(np.flatnonzero, parts) if mask.size else map(range, layout.sizes))
    if math.prod(map(len, options)) > most:
        return None
    return np.array(list(product(*options)), float).reshape(-1, len(options))


def _repeats(codes: Matrix) -> Flags:
    """Which have come earlier in their row."""
    order = np.argsort(codes, axis=1, kind="stable")
    rising, repeats = np.take_along_axis(codes, order, axis=1), np.zeros(codes.shape, bool)
    np.put_along_axis(repeats, order[:, 1:], rising[:, 1:] == rising[:, :-1], axis=1)
    return repeats
