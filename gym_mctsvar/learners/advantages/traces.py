"""Lambda-returns along walks; and where states repeat, through all that is known to follow them.

A successor that was tried several times lends the mean error of all those tries, as in a table.
That leaves far less noise in the differences between values (Cheikhi and Russo, 2023).
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import float64, int64
from scipy import sparse

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.common.jit import direct, entry
from gym_mctsvar.learners.advantages.samples import Samples


@entry
def _add_traces(
    errors: Matrix,
    places: Integers,
    firsts: Integers,
    links: Integers,
    shares: Vector,
    means: Matrix,
) -> None:
    """One Gauss-Seidel pass, from the last state back."""
    for i in range(len(errors) - 1, -1, -1):
        own, trace, before = errors[i, 0], errors[i, 1], errors[i, 2]
        onward, kind = places[i, 0], places[i, 1]
        total = own + trace * errors[i + onward, 2]
        for link in range(firsts[i], firsts[i + 1]):
            total += shares[link] * means[links[link], 0]
        means[kind, 0] += (total - before) / means[kind, 1]
        errors[i, 2] = total


@cache
def load_traces() -> Any:
    table, whole = float64[:, ::1], int64[::1]
    return direct(_add_traces, table, int64[:, ::1], whole, whole, float64[::1], table)


class Traces:
    """What follows each of the samples' states."""

    def __init__(self, batches: Sequence[Samples]) -> None:
        keys = np.concatenate([_keys(batch.observations) for batch in batches])
        keys, kinds, self._tries = np.unique(keys, return_inverse=True, return_counts=True)
        self._places = np.column_stack([np.concatenate([x.onward for x in batches]), kinds])
        repeated, parts = np.flatnonzero(self._tries > 1), []
        for batch in batches:
            draws, shape = batch.goes_on.shape[2], (batch.rewards.size, len(keys))
            reached = _keys(batch.successors).ravel() if len(repeated) else keys[:0]
            found = repeated.take(keys[repeated].searchsorted(reached), mode="clip")
            met = np.flatnonzero((keys[found] == reached) & batch.goes_on.ravel()[: len(found)])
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
            for _ in range(round(2 / (1 - decay)) if links.nnz else 1):
                load_traces()(table, self._places, *rest, means)
            yield table[:, 2]


def _keys(observations: Vector) -> Any:
    """A hash of each observation."""
    words = np.ascontiguousarray(observations).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**64, size=words.shape[-1], dtype=np.uint64)
    return (words ^ (words >> np.uint64(32))) @ (factors | np.uint64(1))
