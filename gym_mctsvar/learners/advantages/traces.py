"""Lambda-returns along walks; and where states repeat, through all that is known to follow them.

A successor that was tried several times lends the mean error of all those tries, as in a table.
That leaves far less noise in the differences between values (Cheikhi and Russo, 2023).
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numba import float64, int64
from scipy import sparse

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.common.jit import direct, entry
from gym_mctsvar.learners.advantages.samples import Samples, hashes

_SETTLED = 1e-3  # A pass's changes, as a share of the first one's.


@entry
def _add_traces(
    errors: Matrix,
    places: Integers,
    firsts: Integers,
    links: Integers,
    shares: Vector,
    means: Matrix,
) -> float:
    """One Gauss-Seidel pass, from the last state back. It gives the sum of the changes' sizes."""
    change = 0.0
    for i in range(len(errors) - 1, -1, -1):
        own, trace, before = errors[i, 0], errors[i, 1], errors[i, 2]
        onward, kind = places[i, 0], places[i, 1]
        total = own + trace * errors[i + onward, 2]
        for link in range(firsts[i], firsts[i + 1]):
            total += shares[link] * means[links[link], 0]
        means[kind, 0] += (total - before) / means[kind, 1]
        errors[i, 2] = total
        change += abs(total - before)
    return change


@cache
def load_traces() -> Any:
    table, whole = float64[:, ::1], int64[::1]
    return direct(_add_traces, table, int64[:, ::1], whole, whole, float64[::1], table)


class Traces:
    """What follows each of the samples' states."""

    def __init__(self, batches: Sequence[Samples]) -> None:
        keys = np.concatenate([hashes(batch.observations) for batch in batches])
        keys, kinds, self._tries = np.unique(keys, return_inverse=True, return_counts=True)
        self._places = np.column_stack([np.concatenate([x.onward for x in batches]), kinds])
        repeated, parts = np.flatnonzero(self._tries > 1), []
        for batch in batches:
            draws, shape = batch.goes_on.shape[2], (batch.rewards.size, len(keys))
            _, _, reached, places = batch.distinct
            kind = np.full(len(reached), -1)
            if len(repeated):
                nearest = repeated.take(keys[repeated].searchsorted(reached), mode="clip")
                kind = np.where(keys[nearest] == reached, nearest, -1)
            found = np.where(batch.goes_on, kind[places], -1).ravel()
            met = np.flatnonzero(found >= 0)
            entries = np.full(len(met), 1 / draws), (met // draws, found[met])
            parts.append(sparse.csr_array(entries, shape=shape))
        self._links = sparse.vstack(parts, format="csr")

    def follow(
        self, terms: Sequence[Vector], best: Integers, goes_on: Vector, along: Vector, decay: float
    ) -> Iterator[Vector]:
        """For each of the terms: every state's own, with those that follow its best candidate.

        Args:
            goes_on: The share of that candidate's draws that have a successor.
            along: How far the rest of the walk speaks for those that are not known from repeats.
            decay: For each step.
        """
        links = self._links[np.arange(len(best)) * (self._links.shape[0] // len(best)) + best]
        traces = decay * along * (goes_on - links.sum(axis=1)) * (self._places[:, 0] > 0)
        rest = (links.indptr.astype(np.int64), links.indices.astype(np.int64), decay * links.data)
        for term in terms:
            table = np.column_stack([term, traces, np.zeros(len(best))])
            means = np.column_stack([np.zeros(len(self._tries)), self._tries])
            one_pass = partial(load_traces(), table, self._places, *rest, means)
            first = one_pass()
            for _ in range(round(2 / (1 - decay)) - 1 if links.nnz else 0):
                if one_pass() < _SETTLED * first:
                    break
            yield table[:, 2]
