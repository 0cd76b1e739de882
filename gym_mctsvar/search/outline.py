"""The top of a search graph as plain data, small enough for every plan to keep."""

from collections.abc import Hashable
from typing import NamedTuple

from gym_mctsvar.search.records import END, UNKNOWN
from gym_mctsvar.search.search import Search

_MOST_ACTIONS, _MOST_SUCCESSORS = 5, 4


class Successor(NamedTuple):
    """A state one step from the root. Site ``END`` is the end of the episode."""

    site: int
    key: Hashable
    value: float
    visits: int


class Outline(NamedTuple):
    """The best root actions, by position, each with its likeliest successors and their shares."""

    root_key: Hashable
    branches: dict[int, list[tuple[float, Successor]]]


def outline(search: Search, ranking: list[int]) -> Outline:
    """Read the outline off a refreshed search, given the root's positions, best first."""
    graph, loop = search.graph, search.loop
    root = graph.tables["sites"][graph["root"]]
    arms = graph.tables["arms"][root["arm"] : root["arm"] + root["arms"]]
    stretches = {a: (start, n) for a, start, n in arms[["action", "link", "links"]].tolist()}
    values, visits = graph.tables["nodes"]["value"], graph.tables["nodes"]["visits"]
    links = graph.tables["links"][["count", "site", "node"]]
    later = max(graph.span - 2, 0)
    states: dict[int, Successor] = {}
    branches: dict[int, list[tuple[float, Successor]]] = {}
    for position in ranking[:_MOST_ACTIONS]:
        start, length = stretches[position]
        seen = sorted(links[start : start + length].tolist(), reverse=True)
        total = sum(count for count, _, _ in seen)
        branches[position] = []
        for count, site, node in seen[:_MOST_SUCCESSORS]:
            if site not in states:
                value = values.item(node + later)
                key = None if site == END else loop.key(site)
                shown = float("nan") if value == UNKNOWN else value
                states[site] = Successor(site, key, shown, visits.item(node + later))
            branches[position].append((count / total, states[site]))
    return Outline(loop.key(loop.root), branches)
