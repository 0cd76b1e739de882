"""Random changes to an action sequence."""

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.racing.candidates import anywhere

_FINEST_NUDGE = -4  # As a power of two, of a component's spread.
_HOLD, _NUDGE, _SCALE, _STOP, _SHIFT = range(5)
# Quantities are more often too large or too small by a factor, or not wanted at all.
_OF_OPTIONS, _OF_POINTS = (0.75, 0, 0, 0, 0.25), (0.35, 0.45, 0.1, 0, 0.1)
_OF_QUANTITIES = (0.1, 0.25, 0.35, 0.3, 0)


def coloured(smoothness: Vector, shape: tuple[int, ...], rng: np.random.Generator) -> Vector:
    """Noise of about unit variance, whose power falls with that power of its frequency in time."""
    length, components = shape
    frequencies = np.maximum(np.arange(length + 1), 2.0)[:, None]
    sizes = frequencies ** (-smoothness[:, None, None] / 2)
    waves = rng.normal(size=(2, len(smoothness), length + 1, components)) * sizes
    noise = np.fft.irfft(waves[0] + 1j * waves[1], 2 * length, axis=1)[:, :length]
    return noise * length / np.sqrt((sizes**2).sum(axis=1, keepdims=True))


def edited(layout: Layout, best: Vector, count: int, rng: np.random.Generator) -> Vector:
    """Copies in which one stretch holds a new choice, or is nudged, scaled, stopped or shifted."""
    each, steps = (count, 1, 1), np.arange(len(best))
    chances = _OF_QUANTITIES if layout.focus else _OF_OPTIONS if layout.discrete else _OF_POINTS
    kinds = rng.choice(len(chances), each, p=chances)
    strides = 2.0 ** rng.uniform(_FINEST_NUDGE, 0, each) * rng.normal(size=each)
    signs = rng.choice([-1.0, 1.0], (count, 1, best.shape[1]))
    versions = [
        anywhere(layout, np.zeros((count, 0), bool), 1, rng),
        best + layout.spread * strides * (1.0 if layout.focus else signs),
        layout.origin + (best - layout.origin) * 2.0 ** (3 * strides),
        layout.origin,
        best[np.clip(steps + rng.choice([-2, -1, 1], (count, 1)), 0, len(best) - 1)],
    ]
    new = np.select([kinds == kind for kind in range(len(versions))], versions)
    inside = _stretches(len(best), count, 0.7 if layout.focus else 0.2, rng)
    inside = np.where(kinds == _SHIFT, inside.cumsum(axis=1) > 0, inside)
    # Of a joint action, all components, some, or one.
    ranks = rng.random((count, 1, best.shape[1])).argsort(axis=2)
    moved = ranks < rng.choice([best.shape[1], max(best.shape[1] // 3, 1), 1], each)
    return np.where(inside & (moved | (kinds == _SHIFT)), new, best)


def _stretches(length: int, count: int, long_share: float, rng: np.random.Generator) -> Flags:
    """By copy and step. Long ones reach an end; the others are more often early and short."""
    begins = np.floor(length * rng.random((count, 1)) ** 2)
    ends = begins + np.floor((length + 1) ** rng.random((count, 1)))
    cuts, luck = rng.integers(length, size=(count, 1)), rng.random((count, 1)) / long_share
    begins = np.select([luck < 0.5, luck < 1], [0, cuts], begins)
    ends = np.select([luck < 0.2, luck < 0.5, luck < 1], [length, cuts + 1, length], ends)
    return ((begins <= np.arange(length)) & (np.arange(length) < ends))[:, :, None]
