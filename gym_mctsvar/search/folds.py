"""The noise in an arm's samples, measured between blocks of them.

Stratified samples are not independent, and their sample variance overstates the error of their
mean many times over. Each block of consecutive samples is stratified too, so blocks differ by
about as much as their means are wrong. With independent samples this is the usual estimate.
"""

import math
from typing import Any

from gym_mctsvar.jit import kernel
from gym_mctsvar.search.records import FOLDS, fold_at, link_at


@kernel
def add_residuals(graph: int, arm: Any, weight: float, later: Any, out: Any, start: int) -> float:
    """Add each fold's share of the error in the mean of ``weight * reward + later[link]``.

    The shares go to ``out[start : start + FOLDS]``; their sum of squares, which is returned,
    estimates the mean's variance.
    """
    mean = variance = 0.0
    for index in range(arm.link, arm.link + arm.links):
        link = link_at(graph, index)
        mean += link.count / arm.count * (weight * link.mean + later[index])
    for i in range(FOLDS):
        count = excess = 0.0
        for index in range(arm.link, arm.link + arm.links):
            fold = fold_at(graph, index * FOLDS + i)
            count += fold.count
            excess += fold.count * (weight * fold.mean + later[index] - mean)
        if 0.0 < count < arm.count:
            residual = excess / math.sqrt(arm.count * (arm.count - count))
            out[start + i] += residual
            variance += residual * residual
    return variance
