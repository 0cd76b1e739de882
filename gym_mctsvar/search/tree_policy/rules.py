"""The built-in selection rules. Each returns the position of the pair to sample next."""

import math

import numpy as np

from gym_mctsvar.common.jit import kernel
from gym_mctsvar.search.graph.header import Address, pair_at, period_at, q_node_at, settings_of
from gym_mctsvar.search.graph.periods import first_q_node, node_of
from gym_mctsvar.search.graph.records import QNode, State
from gym_mctsvar.search.tree_policy.estimates import prior_variance

_SETTLED = 3.0  # Standard errors behind. Below the root, such a rival hardly moves the max.
_TIE = 1e-18  # Of the prior variance. It stands in for a squared gap of zero, which would divide.
_MOST_VARIANCE = 0.25  # Of anything that lies between 0 and 1.


@kernel
def ocba(graph: Address, state: State, steps_left: int) -> int:
    """The best action while N*/zeta*^2 < sum N_a/zeta_a^2, else the largest zeta_a^2/gap_a^2."""
    settings = settings_of(graph)
    first, best = first_q_node(graph, state, steps_left), node_of(graph, state, steps_left).best
    top, prior = q_node_at(graph, first + best).q, prior_variance(graph, steps_left)
    at_root, tie = steps_left == settings.horizon, prior * _TIE
    slack = settings.tolerance if at_root else 0.0  # Smaller gaps need no settling.
    best_weight = rivals_weight = 0.0
    for i in range(state.n_pairs):
        n = float(pair_at(graph, state.first_pair + i).visits)
        weight = n * n * n / _guarded(q_node_at(graph, first + i), n, prior)
        best_weight = weight if i == best else best_weight
        rivals_weight += 0.0 if i == best else weight
    if best_weight < rivals_weight:
        return best
    rival, rival_ratio = best, 0.0
    for i in range(state.n_pairs):
        q_node, n = q_node_at(graph, first + i), float(pair_at(graph, state.first_pair + i).visits)
        guarded, gap = _guarded(q_node, n, prior), n * n * ((top - q_node.q + slack) ** 2 + tie)
        if i != best and guarded > rival_ratio * gap:
            rival, rival_ratio = i, guarded / gap
    settled = settings.ingredients.focused and not at_root and rival_ratio * _SETTLED**2 < 1.0
    return best if settled else rival


@kernel
def _guarded(q_node: QNode, n: float, prior: float) -> float:
    """n^2 times the variance guarded by prior / n^2: equal samples do not prove a constant."""
    return n * n * q_node.variance + prior


@kernel
def upper_confidence(graph: Address, state: State, steps_left: int, tuned: bool) -> int:
    """UCB1-Tuned or else UCT, on Q normalised by its range in this period."""
    first, period = first_q_node(graph, state, steps_left), period_at(graph, steps_left)
    width = period.high - period.low
    unit = 1.0 / width if width > 0.0 else 0.0
    log_visits = math.log(state.visits)
    choice, top = 0, -np.inf
    for i in range(state.n_pairs):
        q_node, n = q_node_at(graph, first + i), float(pair_at(graph, state.first_pair + i).visits)
        doubt = log_visits / n
        variance_bound = n * q_node.variance * unit**2 + math.sqrt(2.0 * doubt)
        spread = min(_MOST_VARIANCE, variance_bound) if tuned else 2.0
        index = (q_node.q - period.low) * unit + math.sqrt(doubt * spread)
        choice = i if index > top else choice
        top = max(top, index)
    return choice
