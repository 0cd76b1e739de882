"""Q for stored probes, by policy iteration on a value function that is linear in fixed features."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from gym_mctsvar.common.arrays import Singles, Vector
from gym_mctsvar.policies.values.features import Features
from gym_mctsvar.policies.values.probes import Probes
from gym_mctsvar.policies.work import Work, inner_products, row_blocks, side_by_side

_ROUNDS = 4  # Each fit starts from the last policy, so a few suffice.
_REWEIGHTINGS = 2  # The first rounds also settle how far each state's equation is trusted.
# Policy iteration on fitted values oscillates unless it is soft, and moves part of the way.
_SOFTNESS, _DAMPING = 0.2, 0.6
_NOISE_SHARE = 0.7  # Of the temporal differences' variance; the rest is the features' own error.
_LEAST_SCALE = 0.3  # Of the median miss, so that no state is trusted without limit.
_SCALE_INPUTS, _SCALE_ROUNDS, _SCALE_RIDGE = 32, 4, 1e-3  # A rough model of the misses is enough.
_FIRST_RIDGE, _RIDGES = 1e-2, (1e-5, 1e5)  # From as good as free, to as good as dropped.
_RIDGE_ROUNDS = (3, 2)  # In the first fit, and in those that start where it left off.
_STATES_AT_ONCE = 256  # For one thread to work out the features of.
_GRAM_FLOOR = (0.1, 1e-5)  # Added to the diagonal, flat and in proportion, for single precision.


def soft_best(q: Any, temperature: float) -> Singles:
    """Shares that favour each row's largest, and give nothing to minus infinity."""
    weights = np.exp(np.maximum((q - q.max(axis=1, keepdims=True)) / temperature, -60.0))
    weights[np.isinf(q)] = 0.0
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def typical_gap(q: Vector) -> float:
    """How far the runner-up is usually behind the best action, where any is behind."""
    gaps = q.max(axis=1, keepdims=True) - q
    nearest = np.where(gaps > 1e-6 * np.abs(q[np.isfinite(q)]).max(), gaps, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return float(np.median(nearest)) if len(nearest) else 1.0


def _misses(gains: Singles, drift: Singles, weights: Singles) -> Singles:
    return gains - drift @ weights


def _root(gram: Any) -> Any:
    """Cholesky's factor. With features nearly alike, rounding may call for a larger diagonal."""
    for share in (0.0, 1e-4, 1e-2):
        with suppress(np.linalg.LinAlgError):
            raised = gram + np.diag(share * gram.diagonal()) if share else gram
            return cholesky(raised, lower=True, check_finite=False)
    raise np.linalg.LinAlgError("The features' inner products are not positive definite.")


class _Ridge:
    """Solves projected equations, with the ridge that evidence favours for each kind of feature.

    That is MacKay's rule. Each fit moves the ridges on from where the last left them.
    """

    def __init__(self, groups: Any) -> None:
        self._groups = groups
        self._ridges = np.where(np.arange(groups.max() + 1) == 0, 1e-9, _FIRST_RIDGE)
        self._rounds = _RIDGE_ROUNDS[0]

    def fit(
        self, root: Any, left: Any, right: Any, misses: Callable[[Singles], Singles], trust: Singles
    ) -> Work[Singles]:
        """The weights for which ``left @ weights`` is near ``right``.

        Args:
            root: Cholesky's factor for the features that the equations were projected on.
            misses: Each state's temporal difference, given weights.
            trust: The weight of each state.
        """
        groups, ridges = self._groups, self._ridges
        system = solve_triangular(
            root, np.column_stack([left, right]), lower=True, check_finite=False
        )
        normal = system.T @ system
        for _ in range(self._rounds):
            half, _ = dtrtri(_root(normal[:-1, :-1] + np.diag(ridges[groups])), lower=True)
            weights = (half @ normal[:-1, -1] @ half).astype(np.float32)
            used = np.bincount(groups, 1.0 - ridges[groups] * np.einsum("ij,ij->j", half, half))
            noise = (
                _NOISE_SHARE
                * (misses(weights) ** 2 @ trust)
                / max(len(trust) - used.sum(), len(trust) / 4)
            )
            sizes = np.bincount(groups, weights.astype(float) ** 2) + 1e-100
            ridges[1:] = np.clip(noise * used / sizes, *_RIDGES)[1:]
            yield
        self._rounds = _RIDGE_ROUNDS[1]
        return weights


class Bellman:
    """The Bellman equations of some probes. Rewards are in a unit that single precision holds."""

    def __init__(self, batches: Sequence[Probes], features: Features) -> None:
        self._batches, self._features = batches, features
        rewards = np.concatenate([batch.rewards for batch in batches])
        self._absent, rewards = np.isnan(rewards), np.nan_to_num(rewards)
        self._rewards = rewards / (np.abs(rewards).mean() or 1.0)
        self._here = np.empty((len(rewards), features.size), np.float32)
        self._there = np.empty((*rewards.shape, features.size), np.float32)

    def prepare(self) -> Work[None]:
        """Work out the features of each state, and their means over each candidate's draws."""
        works, first = [], 0
        for batch in self._batches:
            for begin in range(0, len(batch), _STATES_AT_ONCE):
                works.append(self._describe(batch[begin : begin + _STATES_AT_ONCE], first + begin))
            first += len(batch)
        yield from side_by_side(works)

    def _describe(self, batch: Probes, first: int) -> Work[None]:
        count, width, draws, numbers = batch.successors.shape
        rows, means = slice(first, first + count), self._features.means
        yield from means(
            batch.observations[:, None], batch.left, np.ones((count, 1)), self._here[rows]
        )
        successors = batch.successors.reshape(count * width, draws, numbers)
        later, counted = np.repeat(batch.left - 1, width), batch.goes_on.reshape(-1, draws)
        yield from means(successors, later, counted, self._there[rows].reshape(count * width, -1))

    def solve(self, gamma: float, shares: Singles) -> Work[Vector]:
        """Q by state and candidate; minus infinity where there is none.

        Each round evaluates the present shares of the candidates by least-squares temporal
        differences, and then moves them part of the way to the best ones.
        """
        here, there, rewards = self._here, self._there, self._rewards
        if gamma == 0:
            return np.where(self._absent, -np.inf, rewards)
        ridge = _Ridge(self._features.groups)
        trust, drift = np.ones((len(here), 1), np.float32), np.empty_like(here)
        q, blocks = np.empty(rewards.shape), row_blocks(len(here), 16 * there[0].size)
        for done in range(_ROUNDS):
            if done <= _REWEIGHTINGS:
                gram = yield from inner_products(here, here, trust)
                flat, share = _GRAM_FLOOR
                gram[np.diag_indices_from(gram)] += flat + share * (len(here) + gram.diagonal())
                root = _root(gram)
            for rows in blocks:
                later = np.matmul(shares[rows, None], there[rows])[:, 0]
                drift[rows] = here[rows] - np.float32(gamma) * later
                yield
            gains = (shares * rewards).sum(axis=1).astype(np.float32)
            left = yield from inner_products(here, drift, trust)
            misses = partial(_misses, gains, drift)
            weights = yield from ridge.fit(
                root, left, (gains * trust[:, 0]) @ here, misses, trust[:, 0]
            )
            if done < _REWEIGHTINGS:
                trust = self._precisions(np.abs(misses(weights)))
            for rows in blocks:
                q[rows] = rewards[rows] + gamma * np.tensordot(there[rows], weights, 1)
                yield
            q[self._absent] = -np.inf
            best = soft_best(q, _SOFTNESS * typical_gap(q))
            shares = shares + np.float32(_DAMPING) * (best - shares)
        return q

    def _precisions(self, misses: Singles) -> Singles:
        """A weight for each state's equation, from a smooth model of how far such states miss.

        Unweighted, a few extreme states with large values would decide the fit.
        """
        numbers = self._here[:, 1 : 1 + min(len(self._features.inputs.columns), _SCALE_INPUTS)]
        basis = np.column_stack([np.ones(len(misses)), numbers, np.abs(numbers), numbers**2])
        gram = basis.T @ basis + _SCALE_RIDGE * len(basis) * np.eye(basis.shape[1])
        scale = np.full(len(misses), misses.mean() + 1e-20, float)
        for _ in range(_SCALE_ROUNDS):
            step = basis @ np.linalg.solve(gram, (misses / scale - 1) @ basis)
            scale *= np.exp(np.clip(step, -1, 1))
        precisions = np.maximum(scale / np.median(scale), _LEAST_SCALE) ** -2
        return (precisions / precisions.mean()).astype(np.float32)[:, None]
