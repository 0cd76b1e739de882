"""An action sequence, improved at each decision and shifted on by one for the next."""

from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.racing.candidates import anywhere
from gym_mctsvar.scenarios.samplers.sampler import Actor, Sampler

_LENGTHS = {True: 100, False: 16}  # By whether the problem is deterministic.
_FEWEST, _MOST = 8, 48  # Sequences in a generation.
_GENERATIONS = 6  # A few suffice, since each decision starts from the last one's sequence.
_SCENARIOS = 4  # Shared by a generation; the winner is checked on fresh ones.
_ELITE_SHARE, _FEWEST_ELITES = 0.15, 3  # Three are the fewest that show a spread.
_MEAN_UPDATE = (0.9, 0.1)  # Weights of the elites and the old mean, which steadies it.
_FINEST_NUDGE = -6  # As a power of two, of a component's range.


@dataclass
class ActionSequence:
    """The cross-entropy method, with noise that is correlated in time and the best sequence kept.

    It reads no observation. Half of each generation replaces one stretch of the best sequence
    instead, which suits options that have no order.

    Attributes:
        choices: The best found, by step and component; None until it has begun.
    """

    choices: Vector | None = None

    def shift(self) -> None:
        if self.choices is not None:
            self.choices = np.vstack([self.choices[1:], self.choices[-1:]])

    def improve(self, sampler: Sampler, actor: Actor, first: Vector, horizon: int) -> bool:
        """Spend the allowance; false if it is too small for one generation.

        Args:
            actor: Takes over where the sequence ends.
            first: A choice to start from.
        """
        layout, rng, exact = sampler.layout, sampler.rng, sampler.deterministic
        length = min(horizon, _LENGTHS[exact])
        steps, scenarios = min(horizon, 2 * length), range(1 if exact else _SCENARIOS)
        best = np.atleast_2d(first if self.choices is None else self.choices)
        best = best[np.minimum(np.arange(length), len(best) - 1)]
        mean: Vector = best
        deviation = np.broadcast_to(layout.spread / 2, best.shape)
        cost, improved = float(steps * len(scenarios)), False
        size = int(np.clip(sampler.spare() / (cost * _GENERATIONS), _FEWEST, _MOST))
        while (count := min(size, int(sampler.spare() / cost))) >= _FEWEST:
            drawn = mean + deviation * _coloured((count // 2 - 1, *best.shape), rng)
            changed = _with_a_stretch_changed(layout, best, count - count // 2 - 1, rng)
            field = layout.snapped(np.concatenate([[best, mean], drawn, changed]))
            began, start = sampler.steps, sampler.starts[0]
            rewards = sampler.play(start, actor, sampler.salt(), scenarios, steps, field)
            returns = sampler.worth(rewards).mean(axis=1)
            if np.isnan(returns).any():
                break
            order = np.argsort(-returns, kind="stable")
            # A tie goes to a newcomer, so that the sequence drifts across a plateau.
            best = field[rng.choice(np.flatnonzero(returns == returns.max()))]
            if np.ptp(returns) > 0:
                elites = field[order[: max(round(_ELITE_SHARE * count), _FEWEST_ELITES)]]
                mean = _MEAN_UPDATE[0] * elites.mean(axis=0) + _MEAN_UPDATE[1] * mean
                deviation = 0.5 * (elites.std(axis=0) + deviation)
            cost, improved = max((sampler.steps - began) / count, 1.0), True
        if improved:
            self.choices = best
        return improved


def _coloured(shape: tuple[int, ...], rng: np.random.Generator) -> Vector:
    """Noise of about unit variance, whose power falls with the square of its frequency in time."""
    count, length, components = shape
    sizes = 1.0 / np.maximum(np.arange(length + 1), 2.0)[:, None]
    waves = rng.normal(size=(2, count, length + 1, components)) * sizes
    noise = np.fft.irfft(waves[0] + 1j * waves[1], 2 * length, axis=1)[:, :length]
    return noise * length / np.sqrt((sizes**2).sum())


def _with_a_stretch_changed(
    layout: Layout, best: Vector, count: int, rng: np.random.Generator
) -> Vector:
    """Copies in which one stretch, more often early and short, holds a new choice or is nudged."""
    length = len(best)
    begins = np.floor(length * rng.random((count, 1)) ** 2)
    ends = begins + np.floor((length + 1) ** rng.random((count, 1)))
    inside = ((begins <= np.arange(length)) & (np.arange(length) < ends))[:, :, None]
    new = anywhere(layout, np.zeros((count, 0), bool), 1, rng)
    if not layout.discrete:
        scale = layout.spread * 2.0 ** rng.uniform(_FINEST_NUDGE, 0, (count, 1, 1))
        new = np.where(
            rng.random((count, 1, 1)) < 0.5, best + scale * rng.normal(size=new.shape), new
        )
    # Of a joint action, all components or some.
    moved = rng.random((count, 1, best.shape[1])) < rng.choice(
        [1.0, 2 / best.shape[1]], (count, 1, 1)
    )
    return np.where(inside & moved, new, best)
