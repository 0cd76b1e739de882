"""Which rows hold a state's estimates with so many steps left, with pooling or without."""

from gym_mctsvar.common.jit import jitable
from gym_mctsvar.search.graph.header import Address, node_at, period_at, settings_of
from gym_mctsvar.search.graph.records import Node, State, Transition


@jitable
def period_offset(graph: Address, steps_left: int) -> int:
    """How far after a state's first node comes the one with so many steps left."""
    return settings_of(graph).ingredients.pooled * steps_left


@jitable
def nodes_per_state(graph: Address) -> int:
    return period_offset(graph, settings_of(graph).horizon) + 1


@jitable
def home_period(graph: Address, steps_left: int) -> int:
    """The ``steps_left`` of a state that is met with so many."""
    return steps_left - period_offset(graph, steps_left)


@jitable
def first_state(graph: Address, steps_left: int) -> int:
    """The start of the chain of states that have a node with so many steps left."""
    return period_at(graph, home_period(graph, steps_left)).first_state


@jitable
def node_index(graph: Address, state: State, steps_left: int) -> int:
    return state.first_node + period_offset(graph, steps_left)


@jitable
def node_of(graph: Address, state: State, steps_left: int) -> Node:
    return node_at(graph, node_index(graph, state, steps_left))


@jitable
def next_node_index(graph: Address, transition: Transition, steps_left: int) -> int:
    """Of the node that a transition leads to, from one with so many steps left."""
    return transition.first_node + period_offset(graph, steps_left - 1)


@jitable
def next_node(graph: Address, transition: Transition, steps_left: int) -> Node:
    return node_at(graph, next_node_index(graph, transition, steps_left))


@jitable
def first_q_node(graph: Address, state: State, steps_left: int) -> int:
    """A node's Q nodes follow this one, in the order of the state's pairs."""
    return state.first_q_node + period_offset(graph, steps_left) * state.pair_room
