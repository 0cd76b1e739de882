"""The selection rules. Each returns the position of the arm to sample next."""

import math
from typing import Any

import numpy as np

from gym_mctsvar.jit import kernel
from gym_mctsvar.search.estimates import prior_variance
from gym_mctsvar.search.growth import first_edge, node_of
from gym_mctsvar.search.records import UCT, arm_at, edge_at, header, period_at

_SETTLED = 3.0
"""Below the root, ``"auto"`` leaves rivals alone that are so many standard errors behind."""


@kernel
def ocba(graph: int, site: Any, togo: int) -> int:
    """The best arm while N*/zeta*^2 < sum N_a/zeta_a^2, else the largest zeta_a^2/gap_a^2."""
    head = header(graph)
    edges, best = first_edge(graph, site, togo), node_of(graph, site, togo).best
    top, prior = edge_at(graph, edges + best).q, prior_variance(graph, togo)
    tie = prior * 1e-18  # Stands in for a squared gap of zero.
    slack = head.tolerance if togo == head.horizon else 0.0  # Smaller gaps need no settling.
    rival, rival_ratio, rivals_weight, best_weight = best, 0.0, 0.0, 0.0
    for i in range(site.arms):
        edge, n = edge_at(graph, edges + i), float(arm_at(graph, site.arm + i).visits)
        # n^2 times the variance guarded by prior / n^2: equal samples do not prove a constant.
        guarded = n * n * edge.variance + prior
        weight = n * n * n / guarded
        gap = n * n * ((top - edge.q + slack) ** 2 + tie)
        if i == best:
            best_weight = weight
        else:
            rivals_weight += weight
            if guarded > rival_ratio * gap:
                rival, rival_ratio = i, guarded / gap
    if head.focused and togo < head.horizon and rival_ratio * _SETTLED**2 < 1.0:
        return best
    return best if best_weight < rivals_weight else rival


@kernel
def upper_confidence(graph: int, site: Any, togo: int) -> int:
    """UCB1-Tuned or UCT, on Q normalised by its range in this period."""
    edges, period = first_edge(graph, site, togo), period_at(graph, togo)
    width = period.high - period.low
    unit = 1.0 / width if width > 0.0 else 0.0
    log_visits = math.log(site.visits)
    plain = header(graph).rule == UCT
    choice, top = 0, -np.inf
    for i in range(site.arms):
        edge, n = edge_at(graph, edges + i), float(arm_at(graph, site.arm + i).visits)
        doubt = log_visits / n
        variance_bound = n * edge.variance * unit**2 + math.sqrt(2.0 * doubt)
        spread = 2.0 if plain else min(0.25, variance_bound)
        index = (edge.q - period.low) * unit + math.sqrt(doubt * spread)
        choice = i if index > top else choice
        top = max(top, index)
    return choice
