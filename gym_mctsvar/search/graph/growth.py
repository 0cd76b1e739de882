"""Kernels that add states, pairs and samples to the graph."""

import numpy as np
from numba import config

from gym_mctsvar.common.jit import as_int64, entry, jitable, kernel
from gym_mctsvar.common.records import Table, copy_row, reset
from gym_mctsvar.sampling.draws import GOLDEN, mix
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.search.graph.header import (
    Address,
    cursor_of,
    fold_at,
    node_at,
    pair_at,
    period_at,
    progress_of,
    q_node_at,
    settings_of,
    state_at,
    tables_of,
    transition_at,
)
from gym_mctsvar.search.graph.periods import first_q_node, home_period, node_of, nodes_per_state
from gym_mctsvar.search.graph.records import FOLDS, NO_STATE, Fold, Pair, State

_CHECKS_BOUNDS = bool(config.BOUNDSCHECK)


@kernel
def random_word(graph: Address) -> np.uint64:
    """Random bits for the search's own choices."""
    progress = progress_of(graph)
    progress.random += GOLDEN
    return mix(progress.random)


@jitable
def transitions_for_a_step(graph: Address) -> int:
    """The most rows that one step can take, by moving a pair's transitions to a longer stretch."""
    return 2 * tables_of(graph).most_transitions + 4


@kernel
def has_room(graph: Address) -> bool:
    """Whether the tables can take one more step: a state, a transition, and the wanted pairs."""
    tables, nodes = tables_of(graph), nodes_per_state(graph)
    return (
        tables.states.used < tables.states.room
        and tables.nodes.used + nodes <= tables.nodes.room
        and tables.pairs.used + tables.wanted_pairs <= tables.pairs.room
        and tables.q_nodes.used + tables.wanted_pairs * nodes <= tables.q_nodes.room
        and tables.transitions.used + transitions_for_a_step(graph) <= tables.transitions.room
    )


@kernel
def _claim(table: Table, count: int) -> int:
    """Take so many rows; return the first."""
    table.used += count
    if _CHECKS_BOUNDS and table.used > table.room:
        raise IndexError("A table has no room for the rows that a kernel took.")
    return table.used - count


@entry
def add_state(graph: Address, steps_left: int) -> int:
    """Add a state with no pairs yet, or return ``NO_STATE`` once memory is used up."""
    tables = tables_of(graph)
    if tables.frozen:
        return NO_STATE
    index = _claim(tables.states, 1)
    state = state_at(graph, index)
    reset(state)
    state.steps_left = home_period(graph, steps_left)
    state.first_node = _claim(tables.nodes, nodes_per_state(graph))
    state.salt = random_word(graph)
    period = period_at(graph, state.steps_left)
    state.next, period.first_state = period.first_state, index
    for row in range(state.first_node, tables.nodes.used):
        reset(node_at(graph, row))
    if state.steps_left == 0:
        last = node_at(graph, state.first_node)
        last.value = last.doubt = 0.0
    return index


@kernel
def add_pairs(graph: Address, state: State, n_pairs: int) -> None:
    """Bring a state's pairs up to the given number. Only unpooled states grow a second time."""
    tables, nodes = tables_of(graph), nodes_per_state(graph)
    if n_pairs > state.pair_room:
        state.pair_room = min(state.n_actions, 2 * n_pairs)
        pairs = _claim(tables.pairs, state.pair_room)
        q_nodes = _claim(tables.q_nodes, state.pair_room * nodes)
        for i in range(state.n_pairs):
            copy_row(pair_at(graph, state.first_pair + i), pair_at(graph, pairs + i))
            copy_row(q_node_at(graph, state.first_q_node + i), q_node_at(graph, q_nodes + i))
        state.first_pair, state.first_q_node = pairs, q_nodes
    for i in range(state.n_pairs, n_pairs):
        pair = pair_at(graph, state.first_pair + i)
        reset(pair)
        pair.action = i
        if state.n_actions <= MOST_LISTED_ACTIONS:
            # In random order, so that ties, which go to the first pair, favour no action.
            place = as_int64(random_word(graph) % np.uint64(i + 1))
            other = pair_at(graph, state.first_pair + place)
            pair.action, other.action = other.action, i
        for steps_left in range(state.steps_left, state.steps_left + nodes):
            reset(q_node_at(graph, first_q_node(graph, state, steps_left) + i))
    state.n_pairs = n_pairs
    node_of(graph, state, state.steps_left).all_estimated = False


@kernel
def transitions_of(pair: Pair) -> range:
    return range(pair.first_transition, pair.first_transition + pair.n_transitions)


@kernel
def find_transition(graph: Address, pair: Pair, successor: int) -> int:
    """Its index, or -1."""
    found = -1
    for index in transitions_of(pair):
        # No early exit: which one matches is random, and a mispredicted branch costs more.
        found = index if transition_at(graph, index).successor == successor else found
    return found


@kernel
def move_transitions(graph: Address, pair: Pair, room: int) -> None:
    """Give a pair's transitions a longer stretch of the table."""
    old, new = pair.first_transition, _claim(tables_of(graph).transitions, room)
    for i in range(pair.n_transitions):
        copy_row(transition_at(graph, old + i), transition_at(graph, new + i))
    for i in range(pair.n_transitions * FOLDS * settings_of(graph).keeps_folds):
        copy_row(fold_at(graph, old * FOLDS + i), fold_at(graph, new * FOLDS + i))
    pair.first_transition, pair.transition_room = new, room


@kernel
def add_transition(graph: Address, pair: Pair, successor: int) -> int:
    tables = tables_of(graph)
    # One row stays spare, for the transition that takes all new outcomes once memory is used up.
    if pair.n_transitions + 2 - tables.frozen > pair.transition_room:
        move_transitions(graph, pair, 2 * pair.n_transitions + 2)
    index = pair.first_transition + pair.n_transitions
    pair.n_transitions += 1
    tables.most_transitions = max(tables.most_transitions, pair.n_transitions)
    transition = transition_at(graph, index)
    reset(transition)
    transition.successor, transition.first_node = successor, state_at(graph, successor).first_node
    for i in range(FOLDS * settings_of(graph).keeps_folds):
        reset(fold_at(graph, index * FOLDS + i))
    return index


@kernel
def add_sample(graph: Address, pair: Pair, index: int, reward: float) -> None:
    """The node-local update of alpha_i, tau_i^2 and N_i, in Welford's form."""
    transition = transition_at(graph, index)
    transition.count += 1.0
    deviation = reward - transition.mean
    size = abs(deviation) if transition.count > 1.0 else 0.0
    pair.largest_deviation = max(pair.largest_deviation, size)
    transition.mean += deviation / transition.count
    transition.squares += deviation * (reward - transition.mean)
    pair.samples += 1
    # PyTorch's numbers do not come through the stream, but their effects show.
    progress_of(graph).noisy |= size > 0.0 or pair.n_transitions > 1
    if settings_of(graph).keeps_folds:
        sample = cursor_of(graph).sample
        while sample >> pair.log_fold_length >= FOLDS:
            _join_folds(graph, pair)
        add_to_fold(fold_at(graph, index * FOLDS + (sample >> pair.log_fold_length)), 1.0, reward)


@kernel
def _join_folds(graph: Address, pair: Pair) -> None:
    """Double the folds' length, so that the pair's samples always fill half of them or more."""
    pair.log_fold_length += 1
    for index in transitions_of(pair):
        for i in range(FOLDS):
            source = fold_at(graph, index * FOLDS + i)
            count, mean = source.count, source.mean
            reset(source)
            add_to_fold(fold_at(graph, index * FOLDS + i // 2), count, mean)


@kernel
def add_to_fold(fold: Fold, count: float, mean: float) -> None:
    if count:
        fold.count += count
        fold.mean += (mean - fold.mean) * (count / fold.count)
