"""Which arm a path takes: one that is owed samples, or else the rule's."""

from typing import Any

from gym_mctsvar.jit import kernel
from gym_mctsvar.search.estimates import estimate_site
from gym_mctsvar.search.growth import first_edge, node_of
from gym_mctsvar.search.records import OCBA, UNKNOWN, arm_at, edge_at, header
from gym_mctsvar.search.rules import ocba, upper_confidence

_NONE = -1


@kernel
def select(graph: int, site: Any, togo: int) -> int:
    head, node = header(graph), node_of(graph, site, togo)
    choice = _NONE
    if togo == head.horizon:
        choice = _owed_at_root(graph, site)
    if choice == _NONE and site.visits >= site.next_floor:
        choice = _starved(graph, site)
    if choice == _NONE and not node.ready:
        choice = _unestimated(graph, site, togo)
    if choice != _NONE:
        return choice
    return ocba(graph, site, togo) if head.rule == OCBA else upper_confidence(graph, site, togo)


@kernel
def _owed_at_root(graph: int, site: Any) -> int:
    """Root actions take turns until each has started its warm-up of paths."""
    head = header(graph)
    if head.root_floor == 0:
        return _NONE
    edges = first_edge(graph, site, head.horizon)
    choice, fewest = _NONE, head.root_floor
    for i in range(site.arms):
        paths, samples = edge_at(graph, edges + i).visits, arm_at(graph, site.arm + i).visits
        had = paths if paths < head.root_warmup else max(paths, samples)
        if had < fewest:
            choice, fewest = i, had
    if choice == _NONE and site.arms == site.n_actions:
        head.root_floor = 0
    return choice


@kernel
def _starved(graph: int, site: Any) -> int:
    """The least visited arm, during the warm-up or while it has under N^(3/4) / A visits.

    No rule alone returns often enough to an action whose rare large reward has not yet shown.
    """
    head = header(graph)
    choice, fewest = 0, site.visits + 1
    for i in range(site.arms):
        visits = arm_at(graph, site.arm + i).visits
        if visits < fewest:
            choice, fewest = i, visits
    if fewest < head.warmup:
        return choice
    site.next_floor = int((site.arms * fewest) ** (4 / 3))
    return choice if site.visits >= site.next_floor else _NONE


@kernel
def _unestimated(graph: int, site: Any, togo: int) -> int:
    """The least visited arm whose successors have no value yet with this many steps to go."""
    estimate_site(graph, site, togo)
    edges = first_edge(graph, site, togo)
    choice, fewest = _NONE, site.visits + 1
    for i in range(site.arms):
        visits = arm_at(graph, site.arm + i).visits
        if edge_at(graph, edges + i).q == UNKNOWN and visits < fewest:
            choice, fewest = i, visits
    return choice
