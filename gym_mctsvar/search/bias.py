"""How far the max may have moved each value from the truth, in either direction.

The action that looks best tends to have been lucky, which biases a value upward. And an action
that looks worse may be the better one, which hides an upside. Both add up along the horizon.
"""

import math
from typing import Any

import numpy as np

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.estimates import NO_SCALE, first_site, rests_on_rollouts, value_scale
from gym_mctsvar.search.folds import add_residuals
from gym_mctsvar.search.growth import first_edge, node_of
from gym_mctsvar.search.records import (
    END,
    UNKNOWN,
    arm_at,
    edge_at,
    header,
    link_at,
    node_at,
    site_at,
)

NOISE, BIAS, UPSIDE = range(3)
"""The columns of ``by_node`` and ``by_edge``. The noise is a variance."""
_UNSEEN_SHARE = 0.04


@kernel
def _scale(graph: int, togo: int) -> float:
    scale = value_scale(graph, togo)
    return 1.0 if scale == NO_SCALE else scale


@kernel
def unseen_spread(graph: int, togo: int) -> float:
    """What one more sample might differ by. Over N, it keeps equal samples from proving much."""
    return _UNSEEN_SHARE * _scale(graph, togo) + header(graph).shock


@kernel
def rollout_variance(graph: int, node: Any, togo: int) -> float:
    """Of a value that rests on rollouts. A standard deviation is about a quarter of a range."""
    return (_scale(graph, togo) / 4.0) ** 2 / max(node.guesses + node.visits, 1)


@kernel
def _density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)


@kernel
def _upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2.0))


@entry
def measure_bias(graph: int, by_node: Any, by_edge: Any, later: Any, scratch: Any) -> int:
    """Fill ``by_node``, last period first; return how many nodes rest on rollouts.

    ``by_edge`` is left holding the root's edges.
    """
    head, guessed = header(graph), 0
    for togo in range(1, head.horizon + 1):
        index = first_site(graph, togo) if togo < head.horizon else head.root
        while index != END:
            site = site_at(graph, index)
            node, row = node_of(graph, site, togo), site.node + head.pooled * togo
            if node.value == UNKNOWN or (togo < head.horizon and rests_on_rollouts(node, site)):
                by_node[row, NOISE] = rollout_variance(graph, node, togo)
                guessed += node.value != UNKNOWN
            else:
                for i in range(site.arms):
                    _measure_edge(graph, site, i, togo, by_node, by_edge, later, scratch)
                _measure_max(graph, site, togo, row, by_node, by_edge)
            index = site.next if togo < head.horizon else END
    return guessed


@kernel
def _measure_edge(
    graph: int, site: Any, i: int, togo: int, by_node: Any, by_edge: Any, later: Any, scratch: Any
) -> None:
    head, arm = header(graph), arm_at(graph, site.arm + i)
    q = edge_at(graph, first_edge(graph, site, togo) + i).q
    noise, bias, upside = (unseen_spread(graph, togo) / max(arm.count, 1)) ** 2, 0.0, 0.0
    if q != UNKNOWN:
        for index in range(arm.link, arm.link + arm.links):
            link = link_at(graph, index)
            row, reach = link.node + head.pooled * (togo - 1), head.gamma * link.count / arm.count
            value = node_at(graph, row).value
            later[index] = head.gamma * value if value != UNKNOWN else q - link.mean
            noise += reach * reach * by_node[row, NOISE]
            bias += reach * by_node[row, BIAS]
            upside += reach * by_node[row, UPSIDE]
        noise += add_residuals(graph, arm, 1.0, later, scratch, np.int64(0))
    by_edge[i, NOISE], by_edge[i, BIAS], by_edge[i, UPSIDE] = noise, bias, upside


@kernel
def _measure_max(graph: int, site: Any, togo: int, row: int, by_node: Any, by_edge: Any) -> None:
    """With z a rival's gap in standard errors s, and v the best action's variance:

    bias   = sum over rivals of (v / s) phi(z) / Phi(z)
    upside = max over rivals of s (phi(z) - z (1 - Phi(z)))
    """
    edges, best = first_edge(graph, site, togo), node_of(graph, site, togo).best
    top, noise = edge_at(graph, edges + best).q, by_edge[best, NOISE]
    bias = upside = 0.0
    for i in range(site.arms):
        if i != best:
            q, spread = edge_at(graph, edges + i).q, math.sqrt(noise + by_edge[i, NOISE])
            z = (top - q) / spread if q != UNKNOWN else 0.0
            bias += noise / spread * _density(z) / _upper_tail(-z)
            upside = max(upside, spread * (_density(z) - z * _upper_tail(z)))
    most = math.sqrt(2.0 * noise * math.log(site.arms))  # The expected max of so many ties.
    by_node[row, NOISE] = noise
    by_node[row, BIAS] = by_edge[best, BIAS] + min(bias, most)
    by_node[row, UPSIDE] = by_edge[best, UPSIDE] + upside
