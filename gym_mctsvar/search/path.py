"""One path through the graph, as steps that the compiled loop and the Python loop both call.

``choose`` and ``advance`` return an action to simulate, or a negative request to the loop.
"""

import math
from typing import Any

import numpy as np

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.draws import GOLDEN, aim_at_plain_draws, aim_at_sample, mix, random_word
from gym_mctsvar.search.estimates import (
    adopt_best_edge,
    estimate_edge,
    estimate_node,
    note_range,
    refresh,
    summarise_edge,
)
from gym_mctsvar.search.growth import (
    add_arms,
    add_link,
    add_sample,
    find_link,
    first_edge,
    has_room,
    node_of,
    span,
)
from gym_mctsvar.search.records import (
    AUTO,
    BASELINE,
    END,
    NO_SITE,
    UNKNOWN,
    arm_at,
    edge_at,
    header,
    site_at,
    step_at,
)
from gym_mctsvar.search.selection import select
from gym_mctsvar.search.simulator import MOST_LISTED_ACTIONS

FINISHED = -1
"""The path is backed up: restore the simulator, then ``choose``."""
LIST_ACTIONS = -2
"""Pass the number of feasible actions to ``expand``."""
ESTIMATE = -3
"""Pass a rollout's return or a leaf value to ``settle``."""
NO_ROOM = -4
"""Enlarge the tables, then ``choose``."""
BAD_REWARD = -5
NO_ACTIONS = -6

LARGEST_REWARD = 1e100  # Its square, times any count, is still finite.

# A path stores every state that it meets while it has credit, which is earned where routes
# merge. So where states rarely repeat, the graph grows by one node a path.
FIRST_CREDIT = 128
_CREDIT_PER_MERGE = 8
_ARMS_PER_ROOT_OF_VISITS = 1.5


@entry
def choose(graph: int) -> int:
    """Select an action at the path's present site, and aim the generator at its next sample."""
    head = header(graph)
    site = site_at(graph, head.site)
    if site.n_actions == 0:
        return LIST_ACTIONS
    if not head.frozen:
        arms = _arms_allowed(site)
        head.wanted_arms = min(site.n_actions, 2 * arms) if arms > site.arm_room else 0
        if not has_room(graph):
            return NO_ROOM
        if arms > site.arms:
            add_arms(graph, site, arms)
            site.next_floor = 0
    elif site.arms == 0:
        return ESTIMATE
    choice = select(graph, site, head.horizon - head.depth)
    step = step_at(graph, head.depth)
    step.site, step.choice = head.site, choice
    arm = arm_at(graph, site.arm + choice)
    head.replaying = _has_successors_enough(graph, arm)
    if head.replaying:
        head.sample = (arm.visits - arm.count) % arm.drawn
    else:
        head.sample = arm.drawn
        arm.drawn += 1
    # Actions that share a salt meet the same luck, which cancels in the gaps between them.
    salt = site.salt if head.shared else mix(site.salt + GOLDEN * np.uint64(arm.action))
    aim_at_sample(head.stream, salt, head.sample, head.stratified)
    return arm.action


@kernel
def _arms_allowed(site: Any) -> int:
    """Progressive widening, where the actions are too many to list."""
    if site.n_actions <= MOST_LISTED_ACTIONS:
        return site.n_actions
    return min(site.n_actions, 1 + int(_ARMS_PER_ROOT_OF_VISITS * math.sqrt(site.visits)))


@kernel
def _has_successors_enough(graph: int, arm: Any) -> bool:
    """Progressive widening, where fresh samples keep leading to states never seen before."""
    return arm.novel**2 > 16 * arm.visits and (header(graph).credit <= 0 or arm.novel > 256)


@entry
def expand(graph: int, n_actions: int) -> None:
    site_at(graph, header(graph).site).n_actions = n_actions


@entry
def advance(graph: int, successor: int, reward: float, is_new: bool) -> int:
    """Record a step's outcome, then go on from its successor or end the path."""
    head = header(graph)
    if not abs(reward) < LARGEST_REWARD:
        return BAD_REWARD
    head.steps += 1
    head.recorded += 1
    head.reward_low, head.reward_high = min(head.reward_low, reward), max(head.reward_high, reward)
    step = step_at(graph, head.depth)
    step.reward, step.successor = reward, successor
    head.depth += 1
    togo = head.horizon - head.depth
    if successor == END and togo > 0:  # Ending early is as good as rewards of zero from then on.
        head.reward_low, head.reward_high = min(head.reward_low, 0.0), max(head.reward_high, 0.0)
    head.site = successor if successor != NO_SITE and _record(graph, step, is_new) else NO_SITE
    if head.site == NO_SITE or (is_new and head.guided):
        return _ask_for_estimate(graph, step)
    if successor == END or togo == 0:
        back_up(graph)
        return FINISHED
    if is_new:
        if head.credit <= 0:
            return _ask_for_estimate(graph, step)
        head.credit -= 1
    return choose(graph)


@kernel
def _record(graph: int, step: Any, is_new: bool) -> bool:
    """Add a step to its arm's statistics; false if it needs a link and memory is used up."""
    head, site = header(graph), site_at(graph, step.site)
    arm = arm_at(graph, site.arm + step.choice)
    link = find_link(graph, arm, step.successor)
    is_replay = head.replaying and link >= 0
    if step.successor != END:
        if link < 0 and head.frozen:
            return False
        successor = site_at(graph, step.successor)
        if link < 0 or successor.echoed:
            _note_route(graph, arm, successor, _luck(graph, site), is_new)
    if link < 0:
        link = add_link(graph, arm, step.successor)
    if not is_replay:
        add_sample(graph, arm, link, step.reward)
    arm.visits += 1
    site.visits += 1
    return True


@kernel
def _note_route(graph: int, arm: Any, successor: Any, luck: np.uint64, is_new: bool) -> None:
    """Earn credit where routes merge.

    Actions that meet the same luck may well lead to the same state. That is no sign that the
    state will come again, until other luck leads there too.
    """
    head = header(graph)
    if is_new:
        successor.origin = luck
    if successor.origin == luck:
        arm.novel += is_new or not head.replaying
        successor.echoed = not is_new
    else:
        successor.echoed = False
        head.merges += 1
        head.credit += _CREDIT_PER_MERGE


@kernel
def _luck(graph: int, site: Any) -> np.uint64:
    """A name for the present step's draws, which a site's actions share."""
    return mix(mix(site.salt) + np.uint64(header(graph).sample))


@kernel
def _ask_for_estimate(graph: int, step: Any) -> int:
    head = header(graph)
    # Rollouts after sibling actions share their draws too.
    luck = _luck(graph, site_at(graph, step.site))
    aim_at_plain_draws(graph, luck if head.shared else random_word(graph))
    return ESTIMATE


@entry
def settle(graph: int, value: float, steps: int) -> None:
    """End the path with an estimate of what follows, which took ``steps`` simulator calls."""
    head = header(graph)
    togo = head.horizon - head.depth
    head.steps += steps
    head.rollouts += 1
    if head.site == NO_SITE:
        # With no room for the successor, its value counts as part of the reward.
        step = step_at(graph, head.depth - 1)
        step.reward += head.gamma * value
        step.successor = END
        head.replaying = False
        _record(graph, step, np.bool_(False))
    else:
        site = site_at(graph, head.site)
        node = node_of(graph, site, togo)
        node.guesses += 1
        node.guess += (value - node.guess) / node.guesses
        note_range(graph, togo, value)
        if togo:
            estimate_node(graph, site, togo)
        else:
            node.value = node.guess
    back_up(graph)


@entry
def back_up(graph: int) -> None:
    """The backward pass of Algorithm 1. It leaves the graph ready for the next path."""
    head = header(graph)
    head.cut_paths += head.cut and head.depth == head.horizon and head.site != END
    for depth in range(head.depth - 1, -1, -1):
        step, togo = step_at(graph, depth), head.horizon - depth
        site = site_at(graph, step.site)
        node = node_of(graph, site, togo)
        edge = edge_at(graph, first_edge(graph, site, togo) + step.choice)
        before = edge.q
        if head.method == BASELINE:
            later = node_of(graph, site_at(graph, step.successor), togo - 1).value
            if later == UNKNOWN:
                continue
            summarise_edge(edge, step.reward + head.gamma * later)
        else:
            estimate_edge(graph, arm_at(graph, site.arm + step.choice), edge, togo)
        edge.visits += 1
        node.visits += 1
        note_range(graph, togo, edge.q)
        if (
            not node.ready
            or site.arms < site.n_actions
            or (step.choice == node.best and edge.q < before)
        ):
            estimate_node(graph, site, togo)
        elif step.choice == node.best or edge.q > node.value:
            node.best = step.choice
            adopt_best_edge(graph, site, togo)
    head.paths += 1
    head.site, head.depth = head.root, 0
    aim_at_plain_draws(graph, random_word(graph))
    if head.method == AUTO and head.steps >= head.next_refresh:
        refresh(graph)
        # Spaced so that refreshing stays a small share of the work, whatever the graph's size.
        head.next_refresh = head.steps + max(head.steps // 4, head.links_used * span(graph) // 32)
