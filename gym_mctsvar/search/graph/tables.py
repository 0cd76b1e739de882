"""The arrays behind a search graph: allocating, enlarging and capping them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.records import Table, blank, dtype, fill
from gym_mctsvar.search.graph import header, records
from gym_mctsvar.search.graph.growth import transitions_for_a_step
from gym_mctsvar.search.graph.periods import first_q_node, nodes_per_state
from gym_mctsvar.search.settings import Settings

_ROWS = {
    "states": dtype(records.State),
    "nodes": dtype(records.Node),
    "pairs": dtype(records.Pair),
    "q_nodes": dtype(records.QNode),
    "transitions": dtype(records.Transition),
    "folds": dtype(records.Fold),
    "periods": dtype(records.Period),
    "path": dtype(records.Step),
}
# Of the tables that grow; about what the paper's problems take, so that small searches never move.
_FIRST_ROWS = {"states": 128, "nodes": 1024, "pairs": 1024, "q_nodes": 4096, "transitions": 8192}
_FIRST_SHARE = 0.25  # Of max_memory, at most.
_GROWTHS = (2.0, 1.125)  # Doubling copies least; a last small step uses what the cap leaves.


class PoolFull(Exception):
    """A pooled graph has reached the memory cap. Unlike another, it cannot go on frozen."""


class Graph:
    """A search graph's memory. Kernels take ``address``, which is valid while this object lives.

    Attributes:
        tables: A part of the header, as are ``settings``, ``cursor`` and ``progress``.
        arrays: The rows, by the name of their table.
        nodes_per_state: More than one where periods are pooled.
        key_bytes: What the loop spends on each state, which counts toward the memory cap.
        list_bytes: What it has spent on lists of feasible actions, which counts too.
    """

    def __init__(self, settings: Settings, seed: int) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self.key_bytes = self.list_bytes = 0
        self._bind(np.zeros(dtype(header.Header).itemsize, np.uint8))
        fill(self.settings, settings)
        fill(self.progress, header.Progress)
        self.progress.root_floor, self.progress.random = settings.root_warmup, np.uint64(seed)
        self.nodes_per_state = nodes_per_state(self.address)
        self._allocate("path", settings.horizon, whole=True)
        self._allocate("periods", settings.horizon + 1, whole=True)
        self.arrays["periods"][:] = blank(records.Period)
        shrink = max(1.0, self._bytes(_FIRST_ROWS) / _FIRST_SHARE / settings.max_memory)
        rooms = {name: max(int(rows / shrink), 2) for name, rows in _FIRST_ROWS.items()}
        self._resize(rooms | {"nodes": max(rooms["nodes"], 2 * self.nodes_per_state)})
        for name, rows in (("states", 1), ("nodes", self.nodes_per_state)):  # The state END.
            self.arrays[name][:rows].view(np.uint8)[:] = 0
            self._table(name).used = rows

    @property
    def pooled(self) -> bool:
        return bool(self.settings.ingredients.pooled)

    def used(self, table: str) -> NDArray[Any]:
        """The rows that hold something."""
        return self.arrays[table][: self._table(table).used]

    def actions_of(self, index: int, steps_left: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """A state's pairs, and their Q nodes with so many steps left."""
        state = header.state_at(self.address, index)
        pair, q_node = state.first_pair, first_q_node(self.address, state, steps_left)
        return (
            self.arrays["pairs"][pair : pair + state.n_pairs],
            self.arrays["q_nodes"][q_node : q_node + state.n_pairs],
        )

    def work(self) -> int:
        """About how many sums it takes to estimate everything afresh."""
        return (self.tables.transitions.used + self.tables.states.used) * self.nodes_per_state

    def bytes_used(self) -> int:
        return self._bytes({name: self._table(name).used for name in _FIRST_ROWS})

    def make_room(self) -> None:
        """Enlarge the tables for one more step, or stop growing at the memory cap."""
        tables = self.tables
        wanted = self._needs(1, tables.wanted_pairs, transitions_for_a_step(self.address))
        rooms = {name: self._table(name).room for name in wanted}
        # The root's own pairs are allowed whatever the cap: there is no plan without them.
        at_root = header.state_at(self.address, self.progress.root).n_pairs == 0
        for growth in _GROWTHS:
            larger = {n: int(growth * v) if v > rooms[n] else rooms[n] for n, v in wanted.items()}
            if at_root or self._bytes(larger) <= self.settings.max_memory:
                self._resize(larger)
                return
        self._freeze()

    def add_list(self, size: int) -> None:
        """Count the bytes of one more list of actions, and stop growing if they pass the cap."""
        self.list_bytes += size
        rooms = {name: self._table(name).room for name in _FIRST_ROWS}
        if not self.tables.frozen and self._bytes(rooms) > self.settings.max_memory:
            self._freeze()

    def _freeze(self) -> None:
        tables = self.tables
        if self.pooled:
            raise PoolFull
        # Each pair can still take one transition, for the outcomes that are not stored.
        self._resize({"transitions": tables.transitions.used + 2 * tables.pairs.used})
        tables.frozen = True

    def reserve(self, states: int, pairs: int, transitions: int) -> None:
        """Make room for so many more rows, whatever the cap."""
        wanted = self._needs(states, pairs, transitions)
        self._resize({name: max(rows, self._table(name).room) for name, rows in wanted.items()})

    def scratch_copy(self) -> "Graph":
        """A graph with the same samples, whose estimates can be refreshed without a trace."""
        twin = Graph.__new__(Graph)
        vars(twin).update(vars(self), arrays=dict(self.arrays))
        twin._bind(self._header.copy())
        for name in ("nodes", "q_nodes", "periods"):
            twin._allocate(name, rows := self._table(name).used, kept=rows)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_header", "arrays", "key_bytes", "list_bytes")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind(self._header.copy())
        self.nodes_per_state = nodes_per_state(self.address)
        for name, array in self.arrays.items():
            self._place(name, np.require(array, requirements=["C", "A", "W"]))

    def _bind(self, memory: NDArray[np.uint8]) -> None:
        self._header, self.address = memory, memory.ctypes.data
        self.tables = header.tables_of(self.address)
        self.settings = header.settings_of(self.address)
        self.cursor = header.cursor_of(self.address)
        self.progress = header.progress_of(self.address)

    def _table(self, name: str) -> Table:
        return getattr(self.tables, name)

    def _needs(self, states: int, pairs: int, transitions: int) -> dict[str, int]:
        nodes = self.nodes_per_state
        more = (states, states * nodes, pairs, pairs * nodes, transitions)
        return {n: self._table(n).used + rows for n, rows in zip(_FIRST_ROWS, more, strict=True)}

    def _resize(self, rooms: dict[str, int]) -> None:
        for name, rows in rooms.items():
            if rows != (table := self._table(name)).room:
                self._allocate(name, rows, kept=table.used)
                if name == "transitions":
                    folds = records.FOLDS * self.settings.keeps_folds
                    self._allocate("folds", rows * folds, kept=table.used * folds, whole=True)

    def _bytes(self, rooms: dict[str, int]) -> int:
        total = sum(rows * _ROWS[name].itemsize for name, rows in rooms.items())
        folds = self.settings.keeps_folds * records.FOLDS * _ROWS["folds"].itemsize
        for_freezing = 2 * rooms["pairs"] * (_ROWS["transitions"].itemsize + folds)
        keys = rooms["states"] * self.key_bytes + self.list_bytes
        return total + rooms["transitions"] * folds + keys + for_freezing

    def _allocate(self, name: str, rows: int, kept: int = 0, whole: bool = False) -> None:
        """Move a table to a new array. A ``whole`` one has every row in use from the start."""
        array = np.empty(rows, _ROWS[name])
        if kept:  # As bytes: NumPy copies records field by field.
            array[:kept].view(np.uint8)[:] = self.arrays[name][:kept].view(np.uint8)
        self._place(name, array)
        if whole:
            self._table(name).used = rows

    def _place(self, name: str, array: NDArray[Any]) -> None:
        self.arrays[name], table = array, self._table(name)
        table.address, table.room = array.ctypes.data, len(array)
