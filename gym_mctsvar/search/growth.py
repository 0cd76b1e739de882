"""Kernels that add sites, arms and samples to the graph."""

from typing import Any

import numpy as np

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.draws import random_word
from gym_mctsvar.search.records import (
    FOLDS,
    NO_SITE,
    UNKNOWN,
    arm_at,
    edge_at,
    fold_at,
    header,
    link_at,
    node_at,
    period_at,
    site_at,
)
from gym_mctsvar.search.simulator import MOST_LISTED_ACTIONS


@kernel
def span(graph: int) -> int:
    """How many nodes a site has."""
    head = header(graph)
    return head.pooled * head.horizon + 1


@kernel
def node_of(graph: int, site: Any, togo: int) -> Any:
    return node_at(graph, site.node + header(graph).pooled * togo)


@kernel
def first_edge(graph: int, site: Any, togo: int) -> int:
    return site.edge + header(graph).pooled * togo * site.arm_room


@kernel
def has_room(graph: int) -> bool:
    """Whether the tables can take one more step: a site, a link, and the arms that are wanted."""
    head = header(graph)
    return (
        head.sites_used < head.sites_room
        and head.nodes_used + span(graph) <= head.nodes_room
        and head.arms_used + head.wanted_arms <= head.arms_room
        and head.edges_used + head.wanted_arms * span(graph) <= head.edges_room
        and head.links_used + 2 * head.most_links + 4 <= head.links_room
    )


@entry
def add_site(graph: int, togo: int) -> int:
    """Add a state with no arms yet, or return ``NO_SITE`` once memory is used up."""
    head = header(graph)
    if head.frozen:
        return NO_SITE
    site = site_at(graph, head.sites_used)
    site.togo = 0 if head.pooled else togo
    site.node = head.nodes_used
    site.n_actions = site.arm = site.arms = site.arm_room = site.edge = 0
    site.visits = site.next_floor = site.echoed = site.origin = 0
    site.salt = random_word(graph)
    period = period_at(graph, site.togo)
    site.next = period.first_site
    period.first_site = head.sites_used
    for offset in range(span(graph)):
        node = node_at(graph, site.node + offset)
        node.best = node.visits = node.ready = node.guesses = 0
        node.variance = node.guess = 0.0
        node.value = 0.0 if site.togo + offset == 0 else UNKNOWN
    head.nodes_used += span(graph)
    head.sites_used += 1
    return head.sites_used - 1


@kernel
def add_arms(graph: int, site: Any, arms: int) -> None:
    """Bring a site's arms up to the given number. Only unpooled sites grow a second time."""
    head = header(graph)
    if arms > site.arm_room:
        for i in range(site.arms):
            copy_arm(arm_at(graph, site.arm + i), arm_at(graph, head.arms_used + i))
            copy_edge(edge_at(graph, site.edge + i), edge_at(graph, head.edges_used + i))
        site.arm, site.edge = head.arms_used, head.edges_used
        site.arm_room = min(site.n_actions, 2 * arms)
        head.arms_used += site.arm_room
        head.edges_used += site.arm_room * span(graph)
    for i in range(site.arms, arms):
        arm = arm_at(graph, site.arm + i)
        arm.visits = arm.count = arm.drawn = arm.novel = arm.block = 0
        arm.link = arm.links = arm.link_room = 0
        arm.action, arm.surprise = i, 0.0
        if site.n_actions <= MOST_LISTED_ACTIONS:
            # In random order, so that ties, which go to the first arm, favour no action.
            other = arm_at(graph, site.arm + np.int64(random_word(graph) % np.uint64(i + 1)))
            arm.action, other.action = other.action, i
        for offset in range(span(graph)):
            edge = edge_at(graph, site.edge + offset * site.arm_room + i)
            edge.visits = 0
            edge.q = UNKNOWN
            edge.variance = edge.local = 0.0
    site.arms = arms
    node_at(graph, site.node).ready = 0


@kernel
def copy_arm(source: Any, target: Any) -> None:
    target.visits, target.count, target.drawn = source.visits, source.count, source.drawn
    target.surprise = source.surprise
    target.action, target.novel, target.block = source.action, source.novel, source.block
    target.link, target.links, target.link_room = source.link, source.links, source.link_room


@kernel
def copy_edge(source: Any, target: Any) -> None:
    target.visits, target.q = source.visits, source.q
    target.variance, target.local = source.variance, source.local


@kernel
def find_link(graph: int, arm: Any, successor: int) -> int:
    found = -1
    for index in range(arm.link, arm.link + arm.links):
        # No early exit: which link matches is random, and a mispredicted branch costs more.
        found = index if link_at(graph, index).site == successor else found
    return found


@kernel
def move_links(graph: int, arm: Any, room: int) -> None:
    """Give an arm's links a larger stretch of the table."""
    head = header(graph)
    for i in range(arm.links):
        old, new = link_at(graph, arm.link + i), link_at(graph, head.links_used + i)
        new.site, new.node = old.site, old.node
        new.count, new.mean, new.squares = old.count, old.mean, old.squares
    for i in range(arm.links * FOLDS * head.folded):
        old_fold = fold_at(graph, arm.link * FOLDS + i)
        new_fold = fold_at(graph, head.links_used * FOLDS + i)
        new_fold.count, new_fold.mean = old_fold.count, old_fold.mean
    arm.link, arm.link_room = head.links_used, room
    head.links_used += room


@kernel
def add_link(graph: int, arm: Any, successor: int) -> int:
    head = header(graph)
    # One slot stays spare, for the link that takes all new outcomes once memory is used up.
    if arm.links + 2 - head.frozen > arm.link_room:
        move_links(graph, arm, 2 * arm.links + 2)
    index = arm.link + arm.links
    arm.links += 1
    head.most_links = max(head.most_links, arm.links)
    link = link_at(graph, index)
    link.site, link.node = successor, site_at(graph, successor).node
    link.count = link.mean = link.squares = 0.0
    for i in range(FOLDS * head.folded):
        fold = fold_at(graph, index * FOLDS + i)
        fold.count = fold.mean = 0.0
    return index


@kernel
def add_sample(graph: int, arm: Any, index: int, reward: float) -> None:
    """The node-local update of alpha_i, tau_i^2 and N_i, in Welford's form."""
    link = link_at(graph, index)
    link.count += 1.0
    surprise = reward - link.mean
    arm.surprise = max(arm.surprise, abs(surprise) if link.count > 1.0 else 0.0)
    link.mean += surprise / link.count
    link.squares += surprise * (reward - link.mean)
    arm.count += 1
    head = header(graph)
    if head.folded:
        while head.sample >> arm.block >= FOLDS:
            _join_folds(graph, arm)
        add_to_fold(fold_at(graph, index * FOLDS + (head.sample >> arm.block)), 1.0, reward)


@kernel
def _join_folds(graph: int, arm: Any) -> None:
    """Double the blocks' length, so that the arm's samples always fill half the folds or more."""
    arm.block += 1
    for start in range(arm.link * FOLDS, (arm.link + arm.links) * FOLDS, FOLDS):
        for i in range(FOLDS):
            source, target = fold_at(graph, start + i), fold_at(graph, start + i // 2)
            count, mean = source.count, source.mean
            source.count = source.mean = 0.0
            add_to_fold(target, count, mean)


@kernel
def add_to_fold(fold: Any, count: float, mean: float) -> None:
    if count:
        fold.count += count
        fold.mean += (mean - fold.mean) * (count / fold.count)
