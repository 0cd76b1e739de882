"""Kernels that turn samples into estimates of Q and of their variance."""

import math
from typing import Any

import numpy as np

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.growth import first_edge, node_of
from gym_mctsvar.search.records import (
    AUTO,
    BASELINE,
    END,
    UNKNOWN,
    arm_at,
    edge_at,
    header,
    link_at,
    node_at,
    period_at,
    site_at,
)

NO_SCALE = 1e-100
"""The scale while every reward has been zero: too small to leave a trace in any unit of reward."""
_PRIOR_SHARE = 0.06


@kernel
def value_scale(graph: int, togo: int) -> float:
    """How far apart outcomes have been seen to lie. Every guard is a share of this."""
    head, period = header(graph), period_at(graph, togo)
    scale = max(head.reward_high - head.reward_low, period.high - period.low)
    if scale > 0.0:
        return scale
    return abs(head.reward_high) if 0.0 < abs(head.reward_high) < np.inf else NO_SCALE


@kernel
def prior_variance(graph: int, togo: int) -> float:
    """What is assumed of an estimate that rests on one sample."""
    return (_PRIOR_SHARE * value_scale(graph, togo)) ** 2 + header(graph).shock ** 2


@kernel
def stand_in_value(graph: int, arm: Any, later: int) -> float:
    """The mean value of an arm's estimated successors, which stands in for the others."""
    count = total = 0.0
    for index in range(arm.link, arm.link + arm.links):
        link = link_at(graph, index)
        value = node_at(graph, link.node + later).value
        if value != UNKNOWN:
            count += link.count
            total += link.count * value
    return total / count if count else UNKNOWN


@kernel
def estimate_edge(graph: int, arm: Any, edge: Any, togo: int) -> None:
    """Q, s^2 and the consistent variance from node-local statistics.

    Q      = sum_i p_i (alpha_i + V_i)
    s^2    = [sum_i (N_i - 1) tau_i^2 + sum_i N_i (alpha_i + V_i - Q)^2] / (N - 1)
    zeta^2 = s^2 / N + sum_i p_i^2 zeta^2_i
    """
    head = header(graph)
    later = head.pooled * (togo - 1)
    stand_in = UNKNOWN
    # Sums are taken about the first outcome, so that large rewards do not cancel.
    origin = total = squares = carried = 0.0
    for i in range(arm.links):
        link = link_at(graph, arm.link + i)
        successor = node_at(graph, link.node + later)
        value, variance = successor.value, successor.variance
        if value == UNKNOWN:
            if stand_in == UNKNOWN:
                stand_in = stand_in_value(graph, arm, later)
                if stand_in == UNKNOWN:
                    return
            value, variance = stand_in, prior_variance(graph, togo)
        outcome = link.mean + head.gamma * value
        origin = origin if i else outcome
        total += link.count * (outcome - origin)
        squares += link.squares + link.count * (outcome - origin) ** 2
        carried += link.count**2 * variance
    if arm.count:
        share = 1.0 / arm.count
        edge.q = origin + total * share
        edge.local = max(squares - total * total * share, 0.0) / max(arm.count - 1, 1)
        edge.variance = edge.local * share + carried * (head.gamma * share) ** 2


@kernel
def summarise_edge(edge: Any, outcome: float) -> None:
    """The baseline's running mean and i.i.d. variance, which never revise an old outcome."""
    n = edge.visits
    if n == 0:
        edge.q = outcome
    else:
        surprise = outcome - edge.q
        edge.q += surprise / (n + 1)
        edge.local = edge.local * (n - 1) / n + surprise**2 / (n + 1)
        edge.variance = edge.local / (n + 1)


@kernel
def _rollouts_count(node: Any, site: Any) -> bool:
    """Rollouts vouch for a state until each of its actions has an estimate."""
    return node.guesses > 0 and not (node.ready and site.arms == site.n_actions)


@kernel
def rests_on_rollouts(node: Any, site: Any) -> bool:
    return _rollouts_count(node, site) and node.value == node.guess


@kernel
def estimate_node(graph: int, site: Any, togo: int) -> None:
    """V = max Q over the estimated actions, with the variance of the action that attains it."""
    node, edges = node_of(graph, site, togo), first_edge(graph, site, togo)
    best, value, worst = 0, UNKNOWN, np.inf
    for i in range(site.arms):
        q = edge_at(graph, edges + i).q
        best = i if q > value else best
        value, worst = max(value, q), min(worst, q)
    node.best = best
    node.ready = site.arms > 0 and worst != UNKNOWN
    if _rollouts_count(node, site) and node.guess > value:
        node.value, node.variance = node.guess, prior_variance(graph, togo) / node.guesses
    elif value != UNKNOWN:
        adopt_best_edge(graph, site, togo)


@kernel
def adopt_best_edge(graph: int, site: Any, togo: int) -> None:
    head, node = header(graph), node_of(graph, site, togo)
    edge = edge_at(graph, first_edge(graph, site, togo) + node.best)
    node.value, node.variance = edge.q, edge.variance
    if head.method == AUTO:
        # Doubt about a barely visited state draws the rules above it back there.
        node.variance += prior_variance(graph, togo) * (site.arms / site.visits) ** 2


@kernel
def note_range(graph: int, togo: int, q: float) -> None:
    period = period_at(graph, togo)
    if q != UNKNOWN:
        period.low, period.high = min(period.low, q), max(period.high, q)


@kernel
def estimate_site(graph: int, site: Any, togo: int) -> None:
    edges = first_edge(graph, site, togo)
    for i in range(site.arms):
        edge = edge_at(graph, edges + i)
        if header(graph).method != BASELINE:
            estimate_edge(graph, arm_at(graph, site.arm + i), edge, togo)
        note_range(graph, togo, edge.q)
    estimate_node(graph, site, togo)


@kernel
def _shock(graph: int, site: Any, togo: int) -> float:
    """How far beyond three standard deviations an outcome of this site has fallen.

    Where one arm has shown such a rare, large outcome, another may be hiding one.
    """
    head, edges, shock = header(graph), first_edge(graph, site, togo), 0.0
    for i in range(site.arms):
        arm, edge = arm_at(graph, site.arm + i), edge_at(graph, edges + i)
        if arm.count > 9 and edge.visits and edge.q != UNKNOWN:
            furthest = arm.surprise
            for index in range(arm.link, arm.link + arm.links):
                link = link_at(graph, index)
                value = node_at(graph, link.node + head.pooled * (togo - 1)).value
                if value != UNKNOWN:
                    furthest = max(furthest, abs(link.mean + head.gamma * value - edge.q))
            shock = max(shock, furthest - 3.0 * math.sqrt(edge.local))
    return shock


@kernel
def first_site(graph: int, togo: int) -> int:
    """The start of the chain of sites that have a node with this many steps to go."""
    return period_at(graph, 0 if header(graph).pooled else togo).first_site


@entry
def refresh(graph: int) -> None:
    """Backward induction over the whole graph: a path leaves its nodes' other parents stale."""
    head, shock = header(graph), 0.0
    for togo in range(1, head.horizon + 1):
        period = period_at(graph, togo)
        period.low, period.high = np.inf, -np.inf
        index = first_site(graph, togo)
        while index != END:
            site = site_at(graph, index)
            estimate_site(graph, site, togo)
            if head.method == AUTO:
                shock = max(shock, _shock(graph, site, togo))
            index = site.next
    head.shock = shock
