"""Random changes to an action sequence."""

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.selection.candidates import anywhere


def coloured(smoothness: Vector, shape: tuple[int, ...], rng: np.random.Generator) -> Vector:
    """Noise of about unit variance, whose power falls with that power of its frequency in time."""
    length, components = shape
    frequencies = np.maximum(np.arange(length + 1), 2.0)[:, None]
    sizes = frequencies ** (-smoothness[:, None, None] / 2)
    waves = rng.normal(size=(2, len(smoothness), length + 1, components)) * sizes
    noise = np.fft.irfft(waves[0] + 1j * waves[1], 2 * length, axis=1)[:, :length]
    return noise * length / np.sqrt((sizes**2).sum(axis=1, keepdims=True))


def edited(
    layout: Layout, best: Vector, scale: Vector, count: int, rng: np.random.Generator
) -> Vector:
    """Copies in which one stretch is changed in one way.

    Quantities are nudged, scaled or stopped. Other choices are replaced, nudged or shifted in time.
    """
    each, steps = (count, 1, 1), np.arange(len(best))
    strides = 2.0 ** rng.uniform(-4, 0, each) * rng.normal(size=each)
    if layout.wide:
        scaled = layout.origin + (best - layout.origin) * 2.0 ** (3 * strides)
        versions = [best + scale * strides, scaled, layout.origin]
    else:
        signs = rng.choice([-1.0, 1.0], (count, 1, best.shape[1]))
        drawn = anywhere(layout, np.zeros((count, 0), bool), best[:1], scale, 1, rng)
        shifted = best[np.clip(steps + rng.choice([-2, -1, 1], (count, 1)), 0, len(best) - 1)]
        versions = [drawn, drawn if layout.discrete else best + scale * strides * signs, shifted]
    kinds = rng.integers(len(versions), size=each)
    new = np.select([kinds == kind for kind in range(len(versions))], versions)
    inside, shifts = (
        _stretches(len(best), count, layout.wide, rng),
        (kinds == 2) & (not layout.wide),
    )
    # Of a joint action, all components, some, or one.
    ranks = rng.random((count, 1, best.shape[1])).argsort(axis=2)
    moved = ranks < rng.choice([best.shape[1], max(best.shape[1] // 3, 1), 1], each)
    return np.where(np.where(shifts, inside.cumsum(axis=1) > 0, inside & moved), new, best)


def _stretches(length: int, count: int, long: bool, rng: np.random.Generator) -> Flags:
    """By copy and step. Each is more often early and short, but either end may be left open."""
    begins = np.floor(length * rng.random((count, 1)) ** (1 if long else 2))
    ends = begins + np.floor((length + 1) ** rng.random((count, 1)))
    opened = rng.random((2, count, 1)) < (1 / 2 if long else 1 / 8)
    begins, ends = np.where(opened[0], 0, begins), np.where(opened[1], length, ends)
    return ((begins <= np.arange(length)) & (np.arange(length) < ends))[:, :, None]
