"""Which choices are worth trying in a state, where not all can be."""

import math
from itertools import product

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.program import Head
from gym_mctsvar.scenarios.samplers.sampler import States

_MOST_LISTED = 256  # Up to so many choices, ranking them all is cheap.
_NEAR_FOR_EACH_FAR = 3  # Most gains lie close to the policy's own choice, but not all.
_LONGEST_STRIDE = 0.1  # Of a component's spread, for the nearest neighbours.
_STRIDE_POWERS = (-2, 1)  # Of two, by which strides vary, since the right scale is unknown.


def candidates(
    layout: Layout,
    states: States,
    own: Vector,
    network: Network | None,
    most: int,
    rng: np.random.Generator,
) -> Vector:
    """Distinct feasible choices by state, the most promising first; NaN where a state has fewer.

    The first is the policy's ``own``, unless that is NaN. Every fourth is drawn from anywhere. The
    rest are those that the network scores highest, or else those nearest to the first.
    """
    own = np.where(np.isnan(own), layout.snapped(layout.centre), own)[:, None]
    if layout.count <= max(most, _MOST_LISTED):
        if network is not None and network.head == Head.JOINT:
            ranks = -network.outputs(states.observations, states.left)
        else:
            ranks = np.abs(layout.every - own).sum(axis=2)
            ranks += 0.5 * rng.random(ranks.shape)
        every = np.broadcast_to(layout.every, (len(states), *layout.every.shape))
        ranks[~layout.allows(states.masks, every)] = np.inf
        near = layout.every[np.argsort(ranks, axis=1)[:, :most]]
    elif len(states) == 1 and (allowed := _all_allowed(layout, states.masks[0], most)) is not None:
        near = allowed[None, np.argsort(np.abs(allowed - own[0]).sum(axis=1), kind="stable")]
    else:
        near = _neighbours(layout, own, most, rng)
    far = anywhere(layout, states.masks, 2 * most, rng)
    far_places = 0.5 + _NEAR_FOR_EACH_FAR * (1 + np.arange(2 * most))
    places = np.concatenate([[0], 1 + np.arange(near.shape[1]), far_places])
    pool = layout.snapped(np.concatenate([own, near, far], axis=1)[:, np.argsort(places)])
    usable = layout.allows(states.masks, pool) & ~_repeats(
        (pool * rng.random(pool.shape[2])).sum(axis=2)
    )
    order = np.argsort(~usable, axis=1, kind="stable")[:, :most, None]
    return np.take_along_axis(np.where(usable[:, :, None], pool, np.nan), order, axis=1)


def _all_allowed(layout: Layout, mask: Flags, most: int) -> Vector | None:
    """The choices that a mask leaves, if they are no more than ``most``."""
    options = [np.flatnonzero(flags) for flags in np.split(mask, layout.offsets[1:-1])]
    if not 0 < math.prod(map(len, options)) <= most:
        return None
    return np.array(list(product(*options)), float)


def _repeats(codes: Vector) -> Flags:
    """Which have come earlier in their row."""
    order = np.argsort(codes, axis=1, kind="stable")
    rising, repeats = np.take_along_axis(codes, order, axis=1), np.zeros(codes.shape, bool)
    np.put_along_axis(repeats, order[:, 1:], rising[:, 1:] == rising[:, :-1], axis=1)
    return repeats


def _neighbours(layout: Layout, own: Vector, count: int, rng: np.random.Generator) -> Vector:
    """Pairs of opposite moves of one component each; after every component, further ones."""
    states, _, components = own.shape
    turns = np.arange(count)
    order = rng.permuted(np.broadcast_to(np.arange(components), (states, components)), axis=1)
    moved, reach = order[:, turns % components], 1 + turns // components
    step = min(_LONGEST_STRIDE, components / count)
    stride = layout.spread[moved] * step * reach * 2.0 ** rng.uniform(*_STRIDE_POWERS, (states, 1))
    if layout.discrete:
        stride = np.maximum(stride.round(), reach)
    moves = (moved[:, :, None] == np.arange(components)) * stride[:, :, None]
    moves *= rng.choice([-1.0, 1.0], (states, count, 1))
    return own + np.stack([moves, -moves], axis=2).reshape(states, 2 * count, components)


def anywhere(layout: Layout, masks: Flags, count: int, rng: np.random.Generator) -> Vector:
    """Choices drawn evenly from what each mask allows, or else from around the layout's focus."""
    shares = rng.random((len(masks), count, len(layout.sizes)))
    if layout.focus or not layout.discrete:
        return layout.snapped(layout.centre + (2 * shares - 1) * layout.spread)
    if not masks.shape[1]:
        return np.floor(shares * layout.sizes)
    for i, flags in enumerate(np.split(masks, layout.offsets[1:-1], axis=1)):
        ranks = (shares[:, :, i] * flags.sum(axis=1, keepdims=True)).astype(int)
        shares[:, :, i] = np.take_along_axis(np.argsort(~flags, axis=1, kind="stable"), ranks, 1)
    return shares
