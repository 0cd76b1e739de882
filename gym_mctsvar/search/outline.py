"""The top of a search graph as plain data, small enough for every plan to keep."""

from collections.abc import Hashable
from typing import NamedTuple

from gym_mctsvar.search.graph.periods import period_offset
from gym_mctsvar.search.graph.records import END, UNKNOWN
from gym_mctsvar.search.search import Search

_MOST_ACTIONS, _MOST_SUCCESSORS = 5, 4  # As many as one picture can show legibly.


class Successor(NamedTuple):
    """A state one step from the root.

    Attributes:
        row: Its row in the graph; ``END`` for the end of the episode.
        key: What the simulator calls it.
        value: NaN if it has no estimate.
        visits: Paths that went on from it.
    """

    row: int
    key: Hashable
    value: float
    visits: int


class Outline(NamedTuple):
    """The root and what most often follows it.

    Attributes:
        root_key: What the simulator calls the root.
        branches: For the best actions, by position: the likeliest successors, with their shares.
    """

    root_key: Hashable
    branches: dict[int, list[tuple[float, Successor]]]


def outline(search: Search, ranking: list[int]) -> Outline:
    """Read the outline off a refreshed search, given the root's positions, best first."""
    graph, loop, horizon = search.graph, search.loop, search.settings.horizon
    pairs = graph.actions_of(loop.root, horizon)[0][["action", "first_transition", "n_transitions"]]
    stretches = {action: (start, length) for action, start, length in pairs.tolist()}
    values, visits = graph.arrays["nodes"]["value"], graph.arrays["nodes"]["visits"]
    transitions = graph.arrays["transitions"][["count", "successor", "first_node"]]
    later = period_offset(graph.address, horizon - 1)
    states: dict[int, Successor] = {}
    branches: dict[int, list[tuple[float, Successor]]] = {}
    for position in ranking[:_MOST_ACTIONS]:
        start, length = stretches[position]
        seen = sorted(transitions[start : start + length].tolist(), reverse=True)
        total = sum(count for count, _, _ in seen)
        branches[position] = []
        for count, state, node in seen[:_MOST_SUCCESSORS]:
            if state not in states:
                value = values.item(node + later)
                key = None if state == END else loop.key(state)
                shown = float("nan") if value == UNKNOWN else value
                states[state] = Successor(state, key, shown, visits.item(node + later))
            branches[position].append((count / total, states[state]))
    return Outline(loop.key(loop.root), branches)
