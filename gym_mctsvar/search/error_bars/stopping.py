"""When a search may stop because it is sure enough."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.search.error_bars.root import RootEstimates, bound_root
from gym_mctsvar.search.error_bars.unseen import LOWER, UPPER
from gym_mctsvar.search.graph.tables import Graph
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.tree_policy.frontier import DOUBT_OF_A_CERTIFICATE, DOUBT_OF_AN_OPTIMUM

FEWEST_SAMPLES = 128
"""Of each root action, before a certificate: no variance speaks for an outcome never drawn."""
_FIRST_LOOK = 32  # Paths for each action: fewer could not pass Student's test at a look's risk.
_LOOK_GROWTH = 1.5  # Closer looks split the risk more ways; wider ones overshoot.


def looks(n_actions: int, confidence: float) -> Iterator[tuple[int, float]]:
    """After how many paths to look, and the risk allowed each look. The risks sum to the whole."""
    for k in count(1):
        yield (
            int(_FIRST_LOOK * n_actions * _LOOK_GROWTH ** (k - 1)),
            (1.0 - confidence) / (k * (k + 1)),
        )


def is_within(estimates: RootEstimates, tolerance: float, risk: float) -> bool:
    """Whether the samples put no rival ahead by more than the tolerance, but for this risk."""
    return _holds(estimates, estimates.q - estimates.q[estimates.best], tolerance, risk)


def leaves_no_doubt(
    graph: Graph, settings: Settings, estimates: RootEstimates, risk: float
) -> bool:
    """Whether what no sample has shown is too rare to matter, or too small, by the reward range."""
    if len(estimates.q) == 1:
        return True
    if estimates.doubt > DOUBT_OF_AN_OPTIMUM:
        return False
    if settings.reward_range is None:
        return estimates.doubt <= DOUBT_OF_A_CERTIFICATE
    # An outcome that N samples are this unlikely to miss has a chance of log(1 / risk) / N.
    bounds = bound_root(graph, settings.reward_range, -math.log(risk))
    leads = bounds[:, UPPER] - bounds[estimates.best, LOWER]
    return _holds(estimates, leads, settings.tolerance, risk)


def _holds(estimates: RootEstimates, leads: Vector, tolerance: float, risk: float) -> bool:
    rivals = np.arange(len(estimates.q)) != estimates.best
    if not rivals.any():
        return True
    if estimates.gaps is None:
        return False
    _, above = estimates.gaps.margins(risk / rivals.sum())
    return bool((leads + above <= tolerance)[rivals].all())


def samples_owed(estimates: RootEstimates) -> int:
    """How many more root samples a certificate needs."""
    owed = np.maximum(FEWEST_SAMPLES - estimates.samples, 0)
    return int(owed.sum()) if len(owed) > 1 else 0
