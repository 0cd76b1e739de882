"""Finding which numbers of an observation belong to which entity, with no hint.

Each guess about the action is tried. A part of the observation with an axis of the right length is
a table. Any other is cut into single numbers and blocks of rows, by dynamic programming: a *field*,
which is one number of every entity, should look alike in all, and be moved by its own entity's
part of the action. The result is only a hypothesis, and policies that ignore it stay in the race.
"""

import math
from functools import cache

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.learners.entities.guesses import Guess, guesses
from gym_mctsvar.learners.entities.probes import Probes, probe
from gym_mctsvar.learners.settings import ENTITIES
from gym_mctsvar.policies.entities import LINK, NOBODY, Entities
from gym_mctsvar.policies.layout import Layout, Part
from gym_mctsvar.simulators.simulator import Simulator

_WIDEST_ROW = 48  # That is looked for in a flat vector.
_MOST_TIED = 1024  # Fields that are set against rewards, for one stride.


def entities_of(simulator: Simulator) -> Entities | None:
    """They are sought once, as soon as the budget allows, and then kept with the evidence."""
    layout, evidence = simulator.layout, simulator.evidence
    if isinstance(layout.entities, Entities):
        evidence.entities, evidence.sought = layout.entities, True
    if not evidence.sought:
        possible = [] if layout.entities is False else guesses(layout)
        affordable = 4 * simulator.budget.spare() >= ENTITIES.probes
        if possible and affordable and (probes := probe(simulator)):
            evidence.entities = best_reading(layout, possible, probes)
        evidence.sought = affordable or not possible
    return evidence.entities


def best_reading(layout: Layout, possible: list[Guess], probes: Probes) -> Entities | None:
    looks, best, found = _looks(probes), 0.0, None
    for guess in possible:
        reading = _Reading(layout, guess, probes, looks)
        if (score := reading.score()) > best * 1.001:
            best, found = score, reading.entities
    return found


def _looks(probes: Probes) -> Matrix:
    """A few traits of each number, scaled so that a distance of 1 means quite unlike."""
    values = probes.observations
    size, spread = np.abs(values).mean(axis=0), values.std(axis=0)
    floor = 0.05 * np.median(size[size > 0]) if size.any() else 1.0
    flags = [np.ptp(values, axis=0) > 0, probes.changing, (values % 1 == 0).all(axis=0)]
    flags.append((values < 0).any(axis=0))
    return np.column_stack([*np.multiply(flags, 0.4), *np.log([size + floor, spread + floor]) / 4])


class _Reading:
    """The best cutting of the observation, for one guess."""

    def __init__(self, layout: Layout, guess: Guess, probes: Probes, looks: Matrix) -> None:
        self._guess, self._probes, self._looks = guess, probes, looks
        self._centred = _centred(probes.observations)  # So that places cannot tie by chance.
        self._stated = layout.entities is not None
        self._actors = guess.action[probes.flags if guess.picks else probes.components]
        variants, numbers = np.nonzero(probes.moved & (self._actors >= 0)[:, None])
        self._moves = numbers, self._actors[variants], 1 / np.bincount(numbers)[numbers]
        self._gains = cache(self._gains_of_fields)
        self._gain, self._shaped, first = 0.0, 0, 0
        owners, counters = [np.zeros(0, np.int64)], []
        for part in layout.parts:
            blocks = self._blocks_by_shape(part, first, len(layout.parts) > 1)
            owners.append(self._cut(first, part.size) if blocks is None else blocks)
            if part.listed and blocks is not None:
                counters.append(int(np.sum(np.concatenate(owners[:-1]) == 0)))
            first += part.size
        observation, action = np.concatenate(owners).tolist(), guess.action.tolist()
        self.entities = Entities(
            guess.size, tuple(observation), tuple(action), guess.picks, tuple(counters)
        )

    def score(self) -> float:
        """About the numbers that it explains; 0 if nothing speaks for it."""
        entities, size = self.entities, self._guess.size
        if 0 not in entities.observation:
            return 0.0
        numbers, actors, weights = self._moves
        own = np.array(entities.observation)[numbers] == actors
        moved, matched = (
            np.bincount(numbers, x, len(entities.observation))[entities.rows].sum(axis=0)
            for x in (weights, weights * own)
        )
        follows = (moved > size / 2) | (moved > 8)
        follows = (follows & (matched > (ENTITIES.evidence + 1 / size) * moved)).any()
        telling = self._association()
        if not (follows or self._shaped > 1 or telling > ENTITIES.evidence or self._stated):
            return 0.0
        each = max(entities.action.count(0), 1)
        # An action that has a part for each entity is likelier than one that ignores them.
        acting = (max(entities.action) + 1) / max(len(entities.action) / each, 1)
        return (max(self._gain, 1.0) + size * telling / 2 + acting) * each**-0.25

    def _association(self) -> float:
        """The closest tie between a field and its own entity's mask or reward, from 0 to 1."""
        probes, rows, guess = self._probes, self.entities.rows, self._guess
        ties = self._ties(self._centred, rows)
        if guess.picks and probes.masks.size:
            owned = guess.action >= 0
            flags = _centred(_centred(probes.masks[:, owned].astype(float)).T).T.ravel()
            tables = self._centred[:, rows[guess.action[owned]]].reshape(len(flags), -1)
            ties = np.maximum(ties, _correlations(tables, flags))
        return float(ties.max())

    def _ties(self, observations: Matrix, rows: Integers) -> Vector:
        """For each column of positions: how closely the actor's number goes with the reward."""
        tried = self._actors >= 0
        values = observations[self._probes.states[tried, None], rows[self._actors[tried]]]
        return _correlations(values, np.sign(self._probes.gains[tried]))

    def _gains_of_fields(self, stride: int) -> Vector:
        """For a field with this stride, by the position of its first number."""
        size, looks, (numbers, actors, weights) = self._guess.size, self._looks, self._moves
        count = len(looks) - stride * (size - 1)
        apart = np.minimum(np.abs(looks[stride:] - looks[:-stride]).sum(axis=1), 1.0)
        sums = np.pad(apart, (stride, -len(apart) % stride)).reshape(-1, stride).cumsum(axis=0)
        unlike = (sums.ravel()[stride * (size - 1) :][:count] - sums.ravel()[:count]) / (size - 1)
        firsts = numbers - stride * actors
        matches = np.bincount(firsts[firsts >= 0], weights[firsts >= 0], count)[:count]
        rows = stride * np.arange(size)[:, None] + np.arange(min(count, _MOST_TIED))
        ties = self._ties(self._probes.observations, rows)
        ties = np.pad(ties, (0, count - len(ties)))
        return size * (ENTITIES.unlike - unlike + ties / 2) + 2 * matches

    def _blocks_by_shape(self, part: Part, first: int, others: bool) -> Integers | None:
        """The owners of a part that has an axis as long as the entities are many."""
        size, shape = self._guess.size, part.shape
        if size not in shape[:1] + shape[-1:] or (part.listed and shape[0] != size):
            return None
        width, values = part.size // size, self._probes.observations[:, first : first + part.size]
        self._shaped += len(shape)
        self._gain += part.size / 2
        if shape == (size, size) and others and np.ptp(values[:, :: size + 1]) == 0:
            return np.full(part.size, LINK)
        by_row = self._gains(width)[first : first + width].sum() if shape[0] == size else -math.inf
        by_column = self._gains(1)[first : first + part.size : size].sum()
        if shape[-1] == size and not part.listed and by_column > by_row:
            self._gain += by_column
            return np.tile(np.arange(size), width)
        self._gain += by_row
        return np.arange(size).repeat(width)

    def _cut(self, first: int, length: int) -> Integers:
        size = self._guess.size
        widths = np.arange(1, min(length // size, _WIDEST_ROW) + 1)
        gains = np.full((length, len(widths)), -np.inf)
        for width in widths.tolist():
            sums = np.append(0.0, self._gains(width)[first:].cumsum())
            starts = np.arange(length - size * width + 1)
            gains[starts, width - 1] = sums[starts + width] - sums[starts] - 0.25
        best, chosen = np.zeros(length + size * len(widths) + 1), np.zeros(length, np.int64)
        for at in range(length - 1, -1, -1) if len(widths) else ():
            options = np.append(best[at + 1], gains[at] + best[at + size * widths])
            chosen[at] = options.argmax()
            best[at] = options[chosen[at]]
        self._gain += best[0]
        owners, at = np.full(length, NOBODY), 0
        while at < length:
            owners[at : at + size * chosen[at]] = np.arange(size).repeat(chosen[at])
            at += size * chosen[at] or 1
        return owners


def _centred(values: Matrix) -> Matrix:
    return values - values.mean(axis=0)


def _correlations(columns: Matrix, target: Vector) -> Vector:
    """Their sizes, less what chance would give."""
    if len(target) < 2:
        return np.zeros(columns.shape[1])
    columns, target = _centred(columns), _centred(target)
    sizes = np.linalg.norm(columns, axis=0) * np.linalg.norm(target)
    found = np.abs(target @ columns) / np.where(sizes > 1e-9, sizes, np.inf)
    return np.maximum(found - 3 / math.sqrt(len(target)), 0.0)
