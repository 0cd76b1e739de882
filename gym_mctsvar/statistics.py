"""The paper's estimators, for use in any search.

One object holds the samples of one state-action pair. The three updating schemes share an
interface: ``add`` a sample, then ask for the ``estimate``. Both take the present value estimates
of the successors, indexed by successor; an ended episode is a successor of value 0.

>>> node, values = NodeLocalUpdating(), {"s1": 1.0, "s2": 2.0}
>>> for reward, successor in [(1, "s1"), (2, "s1"), (3, "s2"), (4, "s2")]:
...     node.add(reward, successor)
>>> estimate = node.estimate(values)
>>> estimate.q, round(estimate.local_variance, 4), round(estimate.iid_variance, 4)
(4.0, 3.3333, 0.8333)
>>> round(consistent_variance(estimate.iid_variance, node.counts, {"s1": 0.4, "s2": 0.8}), 4)
1.1333
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = [
    "Estimate",
    "ExactUpdating",
    "NodeLocalUpdating",
    "SummaryUpdating",
    "VarianceTerms",
    "consistent_variance",
    "iid_variance",
    "variance_terms",
]

BySuccessor = Mapping[Any, float] | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Estimate:
    """What the samples of a state-action pair say.

    Attributes:
        count: N, the number of samples.
        q: The mean of the augmented samples x = r + V(s').
        local_variance: s^2, their sample variance; NaN from a single sample.
    """

    count: int
    q: float
    local_variance: float

    @property
    def iid_variance(self) -> float:
        """The variance of ``q`` if the successors' values were exact: s^2 / N."""
        return self.local_variance / self.count


class ExactUpdating:
    """Keep every sample, and add today's successor values to each. An estimate costs O(N)."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, Any]] = []

    @property
    def counts(self) -> dict[Hashable, int]:
        """N_i, the number of samples that led to each successor."""
        return dict(Counter(successor for _, successor in self._samples))

    def add(self, reward: float, successor: Hashable, values: BySuccessor | None = None) -> None:
        """Record one sample. This scheme has no use for ``values`` yet."""
        hash(successor)
        self._samples.append((_finite("reward", reward), successor))

    def estimate(self, values: BySuccessor) -> Estimate:
        """The mean and sample variance of x_j = r_j + V(s'_j)."""
        n = _sampled(len(self._samples))
        x = [reward + _lookup(values, successor) for reward, successor in self._samples]
        q = math.fsum(x) / n
        return _estimate(n, q, math.fsum((x_j - q) ** 2 for x_j in x))


class SummaryUpdating:
    """Keep a running mean and variance of r + V(s'), with V as it stood at each sample.

    This is the paper's baseline. An estimate costs O(1), but lags behind later changes in V.
    """

    def __init__(self) -> None:
        self._moments = _Moments()

    def add(self, reward: float, successor: Hashable, values: BySuccessor) -> None:
        """Record one sample, and absorb its successor's present value for good."""
        self._moments += _Moments(1, _finite("reward", reward) + _lookup(values, successor))

    def estimate(self, values: BySuccessor | None = None) -> Estimate:
        """The running mean and variance. This scheme has no use for ``values`` any more."""
        return _estimate(_sampled(self._moments.n), self._moments.mean, self._moments.squares)


class NodeLocalUpdating:
    """Keep the count, mean and variance of the reward for each successor.

    An estimate equals that of ``ExactUpdating``, and costs O(number of successors).
    """

    def __init__(self) -> None:
        self._rewards: dict[Hashable, _Moments] = {}

    @property
    def counts(self) -> dict[Hashable, int]:
        """N_i, the number of samples that led to each successor."""
        return {successor: moments.n for successor, moments in self._rewards.items()}

    def add(self, reward: float, successor: Hashable, values: BySuccessor | None = None) -> None:
        """Record one sample. This scheme has no use for ``values`` yet."""
        self._absorb(successor, _Moments(1, _finite("reward", reward)))

    def merge(self, other: "NodeLocalUpdating") -> None:
        """Take in another's samples of the same pair, as if each had been added here."""
        if not isinstance(other, NodeLocalUpdating):
            raise TypeError(f"Only a NodeLocalUpdating can be merged, not {other!r}.")
        for successor, moments in other._rewards.items():
            self._absorb(successor, moments)

    def estimate(self, values: BySuccessor) -> Estimate:
        """Combine the reward statistics with today's successor values.

        Q = sum_i N_i (alpha_i + V_i) / N
        (N - 1) s^2 = sum_i (N_i - 1) tau_i^2 + N_i (alpha_i + V_i - Q)^2
        """
        n = _sampled(sum(self.counts.values()))
        groups = [(m, m.mean + _lookup(values, s)) for s, m in self._rewards.items()]
        q = math.fsum(m.n * x for m, x in groups) / n
        return _estimate(n, q, math.fsum(m.squares + m.n * (x - q) ** 2 for m, x in groups))

    def _absorb(self, successor: Hashable, moments: "_Moments") -> None:
        self._rewards[successor] = self._rewards.get(successor, _Moments()) + moments


def iid_variance(samples: ArrayLike) -> float:
    """The variance of the mean of augmented samples, as if they were independent.

    zeta^2_iid = sum_j (x_j - Q)^2 / (N (N - 1)), which is NaN for a single sample.

    >>> round(iid_variance([2, 3, 5, 6]), 4)
    0.8333
    """
    x = _vector("samples", samples)
    return _estimate(_sampled(len(x)), x.mean(), ((x - x.mean()) ** 2).sum()).iid_variance


def consistent_variance(
    iid_variance: float, counts: Mapping[Any, int], successor_variances: BySuccessor
) -> float:
    """The recursive variance of Q: zeta^2_cst = zeta^2_iid + sum_i (N_i / N)^2 zeta^2_cst(s'_i).

    Args:
        iid_variance: The pair's own ``Estimate.iid_variance``.
        counts: The number of samples that led to each successor.
        successor_variances: For each successor, the consistent variance of its action of greatest
            estimated Q; 0 where the episode has ended.
    """
    n = _sampled(sum(counts.values()))
    later = [(n_i, _entry(successor_variances, s)) for s, n_i in counts.items() if n_i]
    if iid_variance < 0 or any(n_i < 0 or variance < 0 for n_i, variance in later):
        raise ValueError("Counts and variances cannot be negative.")
    return iid_variance + math.fsum((n_i / n) ** 2 * variance for n_i, variance in later)


@dataclass(frozen=True)
class VarianceTerms:
    """The four terms of Theorem 1, which add up to the true variance of the estimate of Q.

    Attributes:
        later_estimates: sum_i p_i^2 Var V_i, which more samples of this pair do not reduce.
        frequencies: sum_i p_i (1 - p_i) Var V_i / N.
        rewards: sum_i p_i tau_i^2 / N.
        transitions: sum_i p_i (alpha_i + E V_i - E Q)^2 / N.
    """

    later_estimates: float
    frequencies: float
    rewards: float
    transitions: float

    @property
    def total(self) -> float:
        """zeta^2, the variance of the estimate of Q."""
        return self.later_estimates + self.frequencies + self.rewards + self.transitions


def variance_terms(
    count: int,
    *,
    probabilities: ArrayLike,
    reward_means: ArrayLike,
    reward_variances: ArrayLike,
    value_means: ArrayLike,
    value_variances: ArrayLike,
) -> VarianceTerms:
    """Theorem 1, for successor value estimates independent of each other and of the samples.

    Args:
        count: N, the number of samples of the pair.
        probabilities: p_i, the true probability of each successor. The rest align with it.
        reward_means: alpha_i, the mean reward given the successor.
        reward_variances: tau_i^2, its variance.
        value_means: E V_i, the mean of the successor's value estimate.
        value_variances: Var V_i, its variance.

    >>> variance_terms(
    ...     4, probabilities=[0.5, 0.5], reward_means=[1, 3], reward_variances=[2, 2],
    ...     value_means=[0, 2], value_variances=[1, 1],
    ... )
    VarianceTerms(later_estimates=0.5, frequencies=0.125, rewards=0.5, transitions=1.0)
    """
    p = _vector("probabilities", probabilities)
    alpha = _vector("reward_means", reward_means, len(p))
    tau2 = _vector("reward_variances", reward_variances, len(p))
    mean_v = _vector("value_means", value_means, len(p))
    var_v = _vector("value_variances", value_variances, len(p))
    if not count >= 1:
        raise ValueError(f"count must be at least 1, not {count}.")
    if (p < 0).any() or not math.isclose(p.sum(), 1, abs_tol=1e-6):
        raise ValueError(f"probabilities must be non-negative and sum to one, unlike {p}.")
    if (tau2 < 0).any() or (var_v < 0).any():
        raise ValueError("Variances cannot be negative.")
    mean_q = np.average(alpha + mean_v, weights=p)
    return VarianceTerms(
        later_estimates=float(p**2 @ var_v),
        frequencies=float(p * (1 - p) @ var_v / count),
        rewards=float(p @ tau2 / count),
        transitions=float(p @ (alpha + mean_v - mean_q) ** 2 / count),
    )


@dataclass(frozen=True)
class _Moments:
    """A count, a mean and a sum of squared deviations."""

    n: int = 0
    """N."""
    mean: float = 0.0
    """Alpha."""
    squares: float = 0.0
    """(N - 1) tau^2."""

    def __add__(self, other: "_Moments") -> "_Moments":
        """The moments of both sets together. With one sample added, this is Welford's update."""
        n, gap = self.n + other.n, other.mean - self.mean
        squares = self.squares + other.squares + self.n * other.n / n * gap * gap
        return _Moments(n, self.mean + other.n / n * gap, squares)


def _estimate(n: int, q: float, squares: float) -> Estimate:
    return Estimate(n, float(q), float(squares) / (n - 1) if n > 1 else math.nan)


def _sampled(n: int) -> int:
    if n < 1:
        raise ValueError("There is no sample to estimate from; add one first.")
    return n


def _finite(name: str, number: float) -> float:
    if not math.isfinite(number):
        raise ValueError(f"The {name} must be finite, not {number}.")
    return float(number)


def _entry(table: BySuccessor, successor: Any) -> float:
    try:
        return table[successor]
    except LookupError:
        raise ValueError(
            f"There is no entry for successor {successor!r}; give 0 if it ends the episode."
        ) from None


def _lookup(values: BySuccessor, successor: Any) -> float:
    return _finite("value of a successor", _entry(values, successor))


def _vector(name: str, given: ArrayLike, length: int | None = None) -> np.ndarray:
    array = np.asarray(given, float)
    if array.ndim != 1 or length not in (None, len(array)) or not np.isfinite(array).all():
        wanted = "finite numbers" if length is None else f"{length} finite numbers"
        raise ValueError(f"{name} must be a vector of {wanted}, not {given!r}.")
    return array
