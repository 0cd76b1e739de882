"""Kernels that add one graph's samples to another's: for reuse, and for parallel searches."""

from typing import Any

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.growth import (
    add_arms,
    add_link,
    add_to_fold,
    find_link,
    first_edge,
    move_links,
    node_of,
    span,
)
from gym_mctsvar.search.records import (
    BASELINE,
    END,
    FOLDS,
    UNKNOWN,
    arm_at,
    edge_at,
    fold_at,
    header,
    link_at,
    site_at,
)

UNREACHED = -1


@entry
def measure_depths(graph: int, start: int, limit: int, depths: Any, queue: Any) -> int:
    """List the sites within ``limit`` steps of ``start``, nearest first; return their number."""
    depths[start], queue[0], count = 0, start, 1
    for position in range(len(queue)):
        if position == count or depths[queue[position]] == limit:
            break
        site = site_at(graph, queue[position])
        for i in range(site.arms):
            arm = arm_at(graph, site.arm + i)
            for index in range(arm.link, arm.link + arm.links):
                successor = link_at(graph, index).site
                if successor != END and depths[successor] == UNREACHED:
                    depths[successor], queue[count] = depths[queue[position]] + 1, successor
                    count += 1
    return count


@entry
def absorb(graph: int, source: int, targets: Any, whole: Any, shift: int, stretch: Any) -> None:
    """Add to each site ``targets[i]`` what is known of the source's site ``i``.

    Args:
        whole: By source site: whether its samples are wanted, or only its rollouts.
        shift: How many more steps a state has to go here than there.
        stretch: By steps to go here: the factor for a rollout's return, or zero to drop it.
    """
    head, theirs = header(graph), header(source)
    for index in range(1, len(targets)):
        if targets[index] == UNREACHED:
            continue
        site, other = site_at(graph, targets[index]), site_at(source, index)
        site.origin = site.origin or other.origin
        arms = other.arms if whole[index] else 0
        if arms > site.arms:
            # A site goes on with the sequence that its samples came from.
            site.salt = site.salt if site.arms else other.salt
            site.n_actions = other.n_actions
            add_arms(graph, site, arms)
        for togo in range(site.togo, site.togo + span(graph)):
            if 0 <= togo - shift <= theirs.horizon:
                node, known = node_of(graph, site, togo), node_of(source, other, togo - shift)
                if known.guesses and stretch[togo]:
                    node.guesses += known.guesses
                    share = known.guesses / node.guesses
                    node.guess += (known.guess * stretch[togo] - node.guess) * share
        if site.togo == 0 and other.togo == 0 and head.cut:
            node_of(graph, site, site.togo).value = node_of(source, other, other.togo).value
        for j in range(arms):
            given, i = arm_at(source, other.arm + j), 0
            while arm_at(graph, site.arm + i).action != given.action:
                i += 1
            _absorb_arm(graph, arm_at(graph, site.arm + i), source, given, targets)
            site.visits += given.visits
            for togo in range(site.togo, site.togo + span(graph)):
                if 0 < togo - shift <= theirs.horizon:
                    edge = edge_at(graph, first_edge(graph, site, togo) + i)
                    seen = edge_at(source, first_edge(source, other, togo - shift) + j)
                    if head.method == BASELINE and seen.q != UNKNOWN:
                        _absorb_summary(edge, seen)
                    edge.visits += seen.visits
    head.reward_low = min(head.reward_low, theirs.reward_low)
    head.reward_high = max(head.reward_high, theirs.reward_high)


@kernel
def _absorb_arm(graph: int, arm: Any, source: int, given: Any, targets: Any) -> None:
    """Chan's formula joins the node-local statistics exactly."""
    if given.links and arm.link_room < arm.links + given.links + 1:
        move_links(graph, arm, arm.links + given.links + 1)
    if arm.drawn == 0:
        arm.drawn, arm.block = given.drawn, given.block
    arm.visits += given.visits
    arm.count += given.count
    arm.novel += given.novel
    arm.surprise = max(arm.surprise, given.surprise)
    for theirs in range(given.link, given.link + given.links):
        other = link_at(source, theirs)
        index = find_link(graph, arm, targets[other.site])
        if index < 0:
            index = add_link(graph, arm, targets[other.site])
        link = link_at(graph, index)
        apart, share = other.mean - link.mean, other.count / (link.count + other.count)
        link.squares += other.squares + apart * apart * link.count * share
        link.mean += apart * share
        link.count += other.count
        for i in range(FOLDS * header(graph).folded):
            fold = fold_at(source, theirs * FOLDS + i)
            add_to_fold(fold_at(graph, index * FOLDS + i), fold.count, fold.mean)


@kernel
def _absorb_summary(edge: Any, seen: Any) -> None:
    n = edge.visits + seen.visits
    apart = seen.q - edge.q if edge.visits else 0.0
    squares = edge.local * max(edge.visits - 1, 0) + seen.local * (seen.visits - 1)
    edge.q = edge.q + apart * seen.visits / n if edge.visits else seen.q
    edge.local = (squares + apart * apart * edge.visits * seen.visits / n) / max(n - 1, 1)
    edge.variance = edge.local / n
