"""The noise in a pair's samples, measured between blocks of them.

Stratified samples are not independent, and their sample variance overstates the error of their
mean many times over. Each block of consecutive samples is stratified too, so blocks differ by
about as much as their means are wrong. With independent samples this is the usual estimate.
"""

import math

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.common.jit import kernel
from gym_mctsvar.search.graph.growth import transitions_of
from gym_mctsvar.search.graph.header import Address, fold_at, transition_at
from gym_mctsvar.search.graph.records import FOLDS, Pair


@kernel
def add_residuals(graph: Address, pair: Pair, weight: float, later: Vector, out: Vector) -> float:
    """Add each fold's share of the error in the mean of ``weight * reward + later[transition]``.

    The shares go to ``out[:FOLDS]``; their sum of squares, which is returned, estimates the mean's
    variance.
    """
    mean = variance = 0.0
    for index in transitions_of(pair):
        transition = transition_at(graph, index)
        mean += transition.count / pair.samples * (weight * transition.mean + later[index])
    for i in range(FOLDS):
        count = excess = 0.0
        for index in transitions_of(pair):
            fold = fold_at(graph, index * FOLDS + i)
            count += fold.count
            excess += fold.count * (weight * fold.mean + later[index] - mean)
        if 0.0 < count < pair.samples:
            residual = excess / math.sqrt(pair.samples * (pair.samples - count))
            out[i] += residual
            variance += residual * residual
    return variance
