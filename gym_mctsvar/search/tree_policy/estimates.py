"""Kernels that turn samples into estimates of Q and of their variance."""

import math

import numpy as np

from gym_mctsvar.common.jit import entry, jitable, kernel
from gym_mctsvar.search.graph.growth import transitions_of
from gym_mctsvar.search.graph.header import (
    Address,
    node_at,
    pair_at,
    period_at,
    progress_of,
    q_node_at,
    settings_of,
    state_at,
    transition_at,
)
from gym_mctsvar.search.graph.periods import (
    first_q_node,
    first_state,
    next_node,
    node_of,
    period_offset,
)
from gym_mctsvar.search.graph.records import END, UNKNOWN, Node, Pair, QNode, State
from gym_mctsvar.search.tree_policy.frontier import most_doubtful

NO_SCALE = 1e-100
"""The scale while every reward has been zero: too small to leave a trace in any unit of reward."""
_PRIOR_SHARE = 0.06  # Of the scale. Less starves unlucky actions, and more blunts OCBA.
_OUTLIER_DEVIATIONS = 3.0  # A normal outcome falls further once in 370 times.
_SAMPLES_FOR_AN_OUTLIER = 10  # Of fewer, none can lie three deviations from their own mean.


@jitable
def value_scale(graph: Address, steps_left: int) -> float:
    """How far apart outcomes have been seen to lie. Every guard is a share of this."""
    progress, period = progress_of(graph), period_at(graph, steps_left)
    scale = max(progress.reward_high - progress.reward_low, period.high - period.low)
    if scale > 0.0:
        return scale
    return abs(progress.reward_high) if 0.0 < abs(progress.reward_high) < np.inf else NO_SCALE


@jitable
def prior_variance(graph: Address, steps_left: int) -> float:
    """What is assumed of an estimate that rests on one sample."""
    usual = _PRIOR_SHARE * value_scale(graph, steps_left)
    return usual**2 + progress_of(graph).outlier_size ** 2


@kernel
def _stand_in_value(graph: Address, pair: Pair, steps_left: int) -> float:
    """The mean value of a pair's estimated successors, which stands in for the others."""
    count = total = 0.0
    for index in transitions_of(pair):
        transition = transition_at(graph, index)
        value = next_node(graph, transition, steps_left).value
        if value != UNKNOWN:
            count += transition.count
            total += transition.count * value
    return total / count if count else UNKNOWN


@kernel
def estimate_q(graph: Address, pair: Pair, q_node: QNode, steps_left: int) -> None:
    """Q, s^2 and the consistent variance from node-local statistics.

    Q      = sum_i p_i (alpha_i + V_i)
    s^2    = [sum_i (N_i - 1) tau_i^2 + sum_i N_i (alpha_i + V_i - Q)^2] / (N - 1)
    zeta^2 = s^2 / N + sum_i p_i^2 zeta^2_i
    """
    gamma, stand_in = settings_of(graph).gamma, UNKNOWN
    later = period_offset(graph, steps_left - 1)  # Once: this is the search's hottest loop.
    # Sums are taken about the first outcome, so that large rewards do not cancel.
    origin = total = squares = carried = 0.0
    for i in range(pair.n_transitions):
        transition = transition_at(graph, pair.first_transition + i)
        successor = node_at(graph, transition.first_node + later)
        value, variance = successor.value, successor.variance
        if value == UNKNOWN:
            if stand_in == UNKNOWN:
                stand_in = _stand_in_value(graph, pair, steps_left)
                if stand_in == UNKNOWN:
                    return
            value, variance = stand_in, prior_variance(graph, steps_left)
        outcome = transition.mean + gamma * value
        origin = origin if i else outcome
        total += transition.count * (outcome - origin)
        squares += transition.squares + transition.count * (outcome - origin) ** 2
        carried += transition.count**2 * variance
    if pair.samples:
        share = 1.0 / pair.samples
        q_node.q = origin + total * share
        q_node.local_variance = max(squares - total * total * share, 0.0) / max(pair.samples - 1, 1)
        q_node.variance = q_node.local_variance * share + carried * (gamma * share) ** 2


@kernel
def add_to_running_mean(q_node: QNode, outcome: float) -> None:
    """The baseline's mean and i.i.d. variance, which never revise an old outcome."""
    n = q_node.visits
    if n == 0:
        q_node.q = outcome
    else:
        deviation = outcome - q_node.q
        q_node.q += deviation / (n + 1)
        q_node.local_variance = q_node.local_variance * (n - 1) / n + deviation**2 / (n + 1)
        q_node.variance = q_node.local_variance / (n + 1)


@kernel
def _rollouts_count(node: Node, state: State) -> bool:
    """Rollouts vouch for a state until each of its actions has an estimate."""
    return node.rollouts > 0 and not (node.all_estimated and state.n_pairs == state.n_actions)


@kernel
def rests_on_rollouts(node: Node, state: State) -> bool:
    return _rollouts_count(node, state) and node.value == node.rollout_mean


@kernel
def estimate_value(graph: Address, state: State, steps_left: int) -> None:
    """V = max Q over the estimated actions, with the variance of the action that attains it."""
    node, first = node_of(graph, state, steps_left), first_q_node(graph, state, steps_left)
    best, value, worst = 0, UNKNOWN, np.inf
    for i in range(state.n_pairs):
        q = q_node_at(graph, first + i).q
        best = i if q > value else best
        value, worst = max(value, q), min(worst, q)
    node.best = best
    node.all_estimated = state.n_pairs > 0 and worst != UNKNOWN
    if _rollouts_count(node, state) and node.rollout_mean > value:
        node.value = node.rollout_mean
        node.variance = prior_variance(graph, steps_left) / node.rollouts
    elif value != UNKNOWN:
        adopt_best_q(graph, state, steps_left)


@kernel
def adopt_best_q(graph: Address, state: State, steps_left: int) -> None:
    node = node_of(graph, state, steps_left)
    best = q_node_at(graph, first_q_node(graph, state, steps_left) + node.best)
    node.value, node.variance = best.q, best.variance
    if settings_of(graph).guarded:
        # Doubt about a barely visited state draws the rules above it back there.
        node.variance += prior_variance(graph, steps_left) * (state.n_pairs / state.visits) ** 2


@kernel
def note_range(graph: Address, steps_left: int, q: float) -> None:
    period = period_at(graph, steps_left)
    if q != UNKNOWN:
        period.low, period.high = min(period.low, q), max(period.high, q)


@kernel
def estimate_node(graph: Address, state: State, steps_left: int) -> None:
    """Renew a node's Q nodes, and then its value."""
    first = first_q_node(graph, state, steps_left)
    for i in range(state.n_pairs):
        q_node = q_node_at(graph, first + i)
        if not settings_of(graph).running_means:
            estimate_q(graph, pair_at(graph, state.first_pair + i), q_node, steps_left)
        note_range(graph, steps_left, q_node.q)
    estimate_value(graph, state, steps_left)


@kernel
def _outlier_size(graph: Address, state: State, steps_left: int) -> float:
    """How far beyond its usual range an outcome of this state has fallen.

    Where one action has shown such a rare, large outcome, another may be hiding one.
    """
    gamma, first, size = settings_of(graph).gamma, first_q_node(graph, state, steps_left), 0.0
    for i in range(state.n_pairs):
        pair, q_node = pair_at(graph, state.first_pair + i), q_node_at(graph, first + i)
        if pair.samples >= _SAMPLES_FOR_AN_OUTLIER and q_node.visits and q_node.q != UNKNOWN:
            furthest = pair.largest_deviation
            for index in transitions_of(pair):
                transition = transition_at(graph, index)
                value = next_node(graph, transition, steps_left).value
                if value != UNKNOWN:
                    furthest = max(furthest, abs(transition.mean + gamma * value - q_node.q))
            size = max(size, furthest - _OUTLIER_DEVIATIONS * math.sqrt(q_node.local_variance))
    return size


@entry
def refresh(graph: Address) -> None:
    """Backward induction over the whole graph: a path leaves its nodes' other parents stale."""
    settings, outlier_size = settings_of(graph), 0.0
    for steps_left in range(1, settings.horizon + 1):
        period = period_at(graph, steps_left)
        period.low, period.high = np.inf, -np.inf
        index = first_state(graph, steps_left)
        while index != END:
            state = state_at(graph, index)
            estimate_node(graph, state, steps_left)
            most_doubtful(graph, state, steps_left)
            if settings.guarded:
                outlier_size = max(outlier_size, _outlier_size(graph, state, steps_left))
            index = state.next
    progress_of(graph).outlier_size = outlier_size
