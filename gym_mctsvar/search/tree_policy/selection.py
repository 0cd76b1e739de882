"""Which action a path takes: one that is owed samples, or else the rule's."""

from gym_mctsvar.common.jit import kernel
from gym_mctsvar.search.graph.header import (
    Address,
    cursor_of,
    pair_at,
    progress_of,
    q_node_at,
    settings_of,
)
from gym_mctsvar.search.graph.periods import first_q_node, node_of
from gym_mctsvar.search.graph.records import UNKNOWN, State
from gym_mctsvar.search.settings import Rule
from gym_mctsvar.search.tree_policy.estimates import estimate_node
from gym_mctsvar.search.tree_policy.frontier import most_doubtful
from gym_mctsvar.search.tree_policy.rules import ocba, upper_confidence

NO_CHOICE = -1
# Under 1, so that the floor's share vanishes; at 0.5 rare rewards are missed.
_FLOOR_EXPONENT = 0.75


@kernel
def select(graph: Address, state: State, steps_left: int) -> int:
    """The position of a pair; ``NO_CHOICE`` if it is for the user's rule to say."""
    settings, choice = settings_of(graph), NO_CHOICE
    if cursor_of(graph).exploring:
        return most_doubtful(graph, state, steps_left)
    if steps_left == settings.horizon:
        choice = _owed_at_root(graph, state)
    if choice == NO_CHOICE and state.visits >= state.next_floor_check:
        choice = _starved(graph, state)
    if choice == NO_CHOICE and not node_of(graph, state, steps_left).all_estimated:
        choice = _unestimated(graph, state, steps_left)
    if choice != NO_CHOICE:
        return choice
    match settings.rule:
        case Rule.OCBA:
            return ocba(graph, state, steps_left)
        case Rule.UCB1_TUNED | Rule.UCT:
            return upper_confidence(graph, state, steps_left, settings.rule == Rule.UCB1_TUNED)
        case Rule.CUSTOM:
            return NO_CHOICE
    raise NotImplementedError("selection.select has no case for this Rule.")


@kernel
def _owed_at_root(graph: Address, state: State) -> int:
    """Root actions take turns until each has started its warm-up of paths."""
    settings, progress = settings_of(graph), progress_of(graph)
    if progress.root_floor == 0:
        return NO_CHOICE
    first = first_q_node(graph, state, settings.horizon)
    choice, fewest = NO_CHOICE, progress.root_floor
    for i in range(state.n_pairs):
        paths = q_node_at(graph, first + i).visits
        steps = pair_at(graph, state.first_pair + i).visits
        had = paths if paths < settings.root_warmup else max(paths, steps)
        if had < fewest:
            choice, fewest = i, had
    if choice == NO_CHOICE and state.n_pairs == state.n_actions:
        progress.root_floor = 0
    return choice


@kernel
def _starved(graph: Address, state: State) -> int:
    """The least visited action, during the warm-up or while it has under N^(3/4) / A visits.

    No rule alone returns often enough to an action whose rare large reward has not yet shown.
    """
    choice, fewest = 0, state.visits + 1
    for i in range(state.n_pairs):
        visits = pair_at(graph, state.first_pair + i).visits
        if visits < fewest:
            choice, fewest = i, visits
    if fewest < settings_of(graph).warmup:
        return choice
    state.next_floor_check = int((state.n_pairs * fewest) ** (1 / _FLOOR_EXPONENT))
    return choice if state.visits >= state.next_floor_check else NO_CHOICE


@kernel
def _unestimated(graph: Address, state: State, steps_left: int) -> int:
    """The least visited action whose successors have no value yet with so many steps left."""
    estimate_node(graph, state, steps_left)
    first = first_q_node(graph, state, steps_left)
    choice, fewest = NO_CHOICE, state.visits + 1
    for i in range(state.n_pairs):
        visits = pair_at(graph, state.first_pair + i).visits
        if q_node_at(graph, first + i).q == UNKNOWN and visits < fewest:
            choice, fewest = i, visits
    return choice
