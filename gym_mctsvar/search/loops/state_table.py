"""Which row of the graph a compiled simulator's state has: a hash table with linear probing."""

from typing import Any

import numpy as np
from numba import int64
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Integers
from gym_mctsvar.common.jit import as_int64, direct, entry, kernel
from gym_mctsvar.sampling.draws import GOLDEN
from gym_mctsvar.search.graph.growth import add_state
from gym_mctsvar.search.graph.header import Address, state_at
from gym_mctsvar.search.graph.periods import home_period
from gym_mctsvar.search.graph.records import END, NO_STATE
from gym_mctsvar.search.graph.tables import Graph

_UNMATCHABLE = -1


@kernel
def _slot_of(slots: Integers, rows: Integers, words: Integers, steps_left: int) -> int:
    """The slot that holds this state, or the empty one where it belongs."""
    code, width = np.uint64(steps_left), rows.shape[1] - 1
    for i in range(width):
        code = (code ^ code >> np.uint64(32)) * GOLDEN + np.uint64(words[i])
    slot = as_int64((code ^ code >> np.uint64(32)) * GOLDEN >> np.uint64(32)) & (len(slots) - 1)
    while slots[slot] != END:
        differs = rows[slots[slot], width] ^ steps_left
        for i in range(width):
            differs |= rows[slots[slot], i] ^ words[i]
        if not differs:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def index_for(
    graph: Address, slots: Integers, rows: Integers, words: Integers, steps_left: int
) -> int:
    """The index of a state, added if it is new."""
    period = home_period(graph, steps_left)
    slot = _slot_of(slots, rows, words, period)
    index = slots[slot]
    if index == END:
        index = add_state(graph, steps_left)
        if index != NO_STATE:
            slots[slot] = index
            for i in range(len(words)):
                rows[index, i] = words[i]
            rows[index, len(words)] = period
    return index


@entry
def _indices_for(
    graph: Address,
    slots: Integers,
    rows: Integers,
    states: Integers,
    steps_left: Integers,
    indices: Integers,
) -> None:
    for i in range(len(indices)):
        indices[i] = index_for(graph, slots, rows, states[i], steps_left[i])


@entry
def _fill_slots(slots: Integers, rows: Integers, count: int) -> None:
    for index in range(1, count):
        slots[_slot_of(slots, rows, rows[index], rows[index, -1])] = index


def load_kernels() -> None:
    vector, table = int64[::1], int64[:, ::1]
    direct(_fill_slots, vector, table, int64)
    direct(_indices_for, int64, vector, table, table, vector, vector)


class StateTable:
    """What a graph's states are, beginning with its root.

    Attributes:
        rows: By index: the state's bits, then its steps to go (0 where periods are pooled).
        listed: By index: the feasible actions.
        slots: Indices by hash; ``END`` marks an empty slot.
    """

    def __init__(self, graph: Graph, root: NDArray[Any], n_actions: int, merges: bool) -> None:
        self._graph = graph
        steps_left = state_at(graph.address, 1).steps_left if merges else _UNMATCHABLE
        self.rows = np.array([np.append(root.view(np.int64), steps_left)] * 2)
        self.listed = np.zeros((2, n_actions), np.uint8)
        self.slots = np.zeros(0, np.int64)
        graph.key_bytes = self.rows[0].nbytes + n_actions + 4 * self.slots.itemsize

    def fit(self) -> None:
        """Grow with the graph."""
        room, used = self._graph.tables.states.room, self._graph.tables.states.used
        if len(self.slots) < 2 * room:
            self.slots = np.zeros(1 << (2 * room).bit_length(), np.int64)
            _fill_slots(self.slots, self.rows, used)
        if len(self.rows) < room:
            self.rows, self.listed = (_longer(table, room) for table in (self.rows, self.listed))

    def states_with(self, words: Integers) -> list[int]:
        rows = self.rows[1 : self._graph.tables.states.used]
        alike = (rows[:, :-1] == words).all(axis=1) & (rows[:, -1] != _UNMATCHABLE)
        return (1 + np.flatnonzero(alike)).tolist()

    def find_or_add(self, states: Integers, steps_left: Integers) -> Integers:
        self.fit()
        indices, states = np.empty_like(steps_left), np.ascontiguousarray(states)
        _indices_for(self._graph.address, self.slots, self.rows, states, steps_left, indices)
        return indices


def _longer(table: NDArray[Any], rows: int) -> NDArray[Any]:
    longer = np.empty((rows, table.shape[1]), table.dtype)
    longer[: len(table)] = table
    return longer
