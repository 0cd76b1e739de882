"""The forms that advantages can take. Each has a greedy choice that is cheap to find."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.program import Head
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

Backward = Callable[[Singles], Singles]
"""From the loss's gradient in the advantages to that in the outputs."""


class AdvantageHead(ABC):
    """Turns a network's outputs into the advantages of given candidates, up to a constant.

    Attributes:
        head: How a policy reads the outputs.
        outputs: How many it needs.
    """

    head: Head
    outputs: int

    @abstractmethod
    def encode(self, choices: Vector) -> Any:
        """Choices by state, candidate and component, as ``advantages`` takes them."""

    @abstractmethod
    def advantages(self, outputs: Singles, choices: Any) -> tuple[Singles, Backward]:
        """By state and candidate."""

    @abstractmethod
    def policy_weights(self, weights: Singles) -> Matrix:
        """The output layer of the greedy policy."""


class Scores(AdvantageHead):
    """A score for each action; or, if those are too many, a sum of one for each component.

    Neighbouring options share part of their weights, so that each sample teaches of several.

    Args:
        apart: Whether each option of each component has a score that is wholly its own.
    """

    def __init__(self, layout: Layout, apart: bool = False) -> None:
        self._layout, self._mixing = layout, None
        self.head = Head.JOINT if layout.listed and not apart else Head.BY_COMPONENT
        self.outputs = int(layout.count if self.head == Head.JOINT else layout.offsets[-1])
        if not apart:
            blocks: list[Any] = list(map(_smoother, layout.sizes))
            mixing = reduce(np.kron, blocks) if layout.listed else block_diag(*blocks)
            self._mixing = mixing.astype(np.float32)

    def encode(self, choices: Vector) -> Integers:
        options, layout = choices.astype(np.int64), self._layout
        if self.head == Head.BY_COMPONENT:
            return options + layout.offsets[:-1]
        return np.ravel_multi_index(tuple(np.moveaxis(options, 2, 0)), layout.sizes)[:, :, None]

    def advantages(self, outputs: Singles, choices: Any) -> tuple[Singles, Backward]:
        cells = choices + (np.arange(len(outputs)) * self.outputs)[:, None, None]

        def backward(slopes: Singles) -> Singles:
            sums = np.bincount(cells.ravel(), slopes.repeat(cells.shape[2]), outputs.size)
            return self._mixed(sums.astype(np.float32).reshape(outputs.shape))

        scores = self._mixed(outputs).take(cells)
        return scores[:, :, 0] if cells.shape[2] == 1 else scores.sum(axis=2), backward

    def policy_weights(self, weights: Singles) -> Matrix:
        return self._mixed(weights).astype(float)

    def _mixed(self, rows: Singles) -> Singles:
        """The matrix is symmetric, so this serves the gradient too."""
        return rows if self._mixing is None else rows @ self._mixing


class Quadratic(AdvantageHead):
    """A peak and a curvature for each component (Gu, Lillicrap, Sutskever and Levine, 2016)."""

    head = Head.ORDERED

    def __init__(self, scale: Matrix) -> None:
        self._scale, self.outputs = scale, 2 * scale.shape[1]

    def encode(self, choices: Vector) -> Singles:
        return ((choices - self._scale[0]) / self._scale[1]).astype(np.float32)

    def advantages(self, outputs: Singles, choices: Any) -> tuple[Singles, Backward]:
        half = self.outputs // 2
        misses = choices - outputs[:, None, :half]
        curvature = np.exp(outputs[:, None, half:].clip(-8, 8) + 1)
        pulls = curvature * misses
        losses = pulls * misses

        def backward(slopes: Singles) -> Singles:
            return (slopes[:, None] @ np.concatenate([2 * pulls, -losses], axis=2))[:, 0]

        return -losses.sum(axis=2), backward

    def policy_weights(self, weights: Singles) -> Matrix:
        return weights[:, : self.outputs // 2].astype(float)


def heads_for(layout: Layout, scale: Matrix) -> list[AdvantageHead]:
    """Those worth trying, the most flexible first. Many options may well be a quantity."""
    scored = layout.discrete and (layout.listed or sum(layout.sizes) <= MOST_LISTED_ACTIONS)
    ordered = not scored or max(layout.sizes) > 5
    return [*([Scores(layout)] if scored else []), *([Quadratic(scale)] if ordered else [])]


def _smoother(size: int) -> Matrix:
    """The root of a covariance between options: partly their own, partly their neighbours'."""
    apart = np.abs(np.subtract.outer(*[np.arange(size)] * 2)) / size
    covariance = np.eye(size) / size + np.exp(-8 * apart**2) + np.exp(-4 * apart) / 2
    values, vectors = np.linalg.eigh(covariance / covariance[0, 0])
    return (vectors * np.sqrt(values)) @ vectors.T
