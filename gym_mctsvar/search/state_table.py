"""Which site a compiled simulator's state belongs to: a hash table with linear probing."""

from typing import Any

import numpy as np
from numba import int64
from numpy.typing import NDArray

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.draws import GOLDEN
from gym_mctsvar.search.graph import Graph
from gym_mctsvar.search.growth import add_site
from gym_mctsvar.search.records import END, NO_SITE, header

_UNMATCHABLE = -1


@kernel
def _slot_of(slots: Any, rows: Any, words: Any, togo: int) -> np.int64:
    """The slot that holds this state, or the empty one where it belongs."""
    code, width = np.uint64(togo), rows.shape[1] - 1
    for i in range(width):
        code = (code ^ code >> np.uint64(32)) * GOLDEN + np.uint64(words[i])
    slot = np.int64((code ^ code >> np.uint64(32)) * GOLDEN >> np.uint64(32)) & (len(slots) - 1)
    while slots[slot] != END:
        differs = rows[slots[slot], width] ^ togo
        for i in range(width):
            differs |= rows[slots[slot], i] ^ words[i]
        if not differs:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def site_for(graph: int, slots: Any, rows: Any, words: Any, togo: int) -> int:
    """The site of a state, added if it is new."""
    period = 0 if header(graph).pooled else togo
    slot = _slot_of(slots, rows, words, period)
    site = slots[slot]
    if site == END:
        site = add_site(graph, togo)
        if site != NO_SITE:
            slots[slot] = site
            for i in range(len(words)):
                rows[site, i] = words[i]
            rows[site, len(words)] = period
    return site


@entry
def _sites_for(graph: int, slots: Any, rows: Any, states: Any, togos: Any, sites: Any) -> None:
    for i in range(len(sites)):
        sites[i] = site_for(graph, slots, rows, states[i], togos[i])


@entry
def _fill_slots(slots: Any, rows: Any, count: int) -> None:
    for site in range(1, count):
        slots[_slot_of(slots, rows, rows[site], rows[site, -1])] = site


def load_kernels() -> None:
    vector, table = int64[::1], int64[:, ::1]
    _fill_slots.compile((vector, table, int64))
    _sites_for.compile((int64, vector, table, table, vector, vector))


class StateTable:
    """The states of a graph's sites, beginning with its root.

    Attributes:
        rows: By site: the state's bits, then its steps to go (0 where periods are pooled).
        listed: By site: the feasible actions.
        slots: Sites by hash; ``END`` marks an empty slot.
    """

    def __init__(self, graph: Graph, root: NDArray[Any], n_actions: int, merges: bool) -> None:
        self._graph = graph
        togo = graph.tables["sites"]["togo"][1] if merges else _UNMATCHABLE
        self.rows = np.array([np.append(root.view(np.int64), togo)] * 2)
        self.listed = np.zeros((2, n_actions), np.uint8)
        self.slots = np.zeros(0, np.int64)
        graph.key_bytes = self.rows[0].nbytes + n_actions + 4 * self.slots.itemsize

    def fit(self) -> None:
        """Grow with the graph."""
        room, used = self._graph["sites_room"], self._graph["sites_used"]
        if len(self.slots) < 2 * room:
            self.slots = np.zeros(1 << (2 * room).bit_length(), np.int64)
            _fill_slots(self.slots, self.rows, used)
        if len(self.rows) < room:
            self.rows, self.listed = (_longer(table, room) for table in (self.rows, self.listed))

    def sites_with(self, words: NDArray[np.int64]) -> list[int]:
        rows = self.rows[1 : self._graph["sites_used"]]
        alike = (rows[:, :-1] == words).all(axis=1) & (rows[:, -1] != _UNMATCHABLE)
        return (1 + np.flatnonzero(alike)).tolist()

    def find_or_add(self, states: NDArray[np.int64], togos: NDArray[np.int64]) -> NDArray[np.int64]:
        self.fit()
        sites, states = np.empty_like(togos), np.ascontiguousarray(states)
        _sites_for(self._graph.address, self.slots, self.rows, states, togos, sites)
        return sites


def _longer(table: NDArray[Any], rows: int) -> NDArray[Any]:
    longer = np.empty((rows, table.shape[1]), table.dtype)
    longer[: len(table)] = table
    return longer
