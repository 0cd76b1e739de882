"""The arrays behind a search graph: allocating, enlarging and capping them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.search import records
from gym_mctsvar.search.draws import STRATIFIED_DRAWS
from gym_mctsvar.search.path import FIRST_CREDIT
from gym_mctsvar.search.settings import METHODS, RULES, Settings

_GROWING_TABLES = {
    "sites": records.SITE,
    "nodes": records.NODE,
    "arms": records.ARM,
    "edges": records.EDGE,
    "links": records.LINK,
}
_FIRST_ROWS = {"sites": 128, "nodes": 1024, "arms": 1024, "edges": 4096, "links": 8192}
_NEVER = np.iinfo(np.int64).max


class PoolFull(Exception):
    """A pooled graph has reached the memory cap. Unlike another, it cannot go on frozen."""


class Graph:
    """A search graph's tables. Kernels take ``address``, which is valid while this object lives.

    Attributes:
        key_bytes: What the loop spends on each site, which counts toward the memory cap.
    """

    def __init__(self, settings: Settings, seed: int) -> None:
        uses = settings.ingredients
        self.max_memory = settings.max_memory
        self.key_bytes = 0
        self.span = settings.horizon + 1 if uses.pooled else 1
        self.head: Any = np.zeros((), records.HEADER)
        for name, value in {
            "rule": RULES.index(settings.rule),
            "method": METHODS.index(settings.method),
            "horizon": settings.horizon,
            "gamma": settings.gamma,
            "tolerance": settings.tolerance or 0.0,
            "cut": settings.cut,
            "guided": settings.guided,
            "folded": settings.method == "auto" or settings.tolerance is not None,
            "root_warmup": settings.warmup[0],
            "root_floor": settings.warmup[0],
            "warmup": settings.warmup[1],
            "pooled": uses.pooled,
            "stratified": STRATIFIED_DRAWS * uses.stratified,
            "shared": uses.shared,
            "focused": uses.focused,
            "next_refresh": 0 if uses.refreshed else _NEVER,
            "credit": FIRST_CREDIT,
            "reward_low": np.inf,
            "reward_high": -np.inf,
            "random": seed,
        }.items():
            self.head[name] = value
        self.address: int = self.head.ctypes.data
        self.tables: dict[str, NDArray[Any]] = {}
        self._place("path", np.empty(settings.horizon, records.STEP))
        self._place("periods", np.empty(settings.horizon + 1, records.PERIOD))
        self.tables["periods"][:] = (records.END, np.inf, -np.inf)
        shrink = max(1.0, 4 * self._bytes(_FIRST_ROWS) / settings.max_memory)
        rooms = {name: max(int(rows / shrink), 2) for name, rows in _FIRST_ROWS.items()}
        self._resize(rooms | {"nodes": max(rooms["nodes"], 2 * self.span)})
        for name, rows in (("sites", 1), ("nodes", self.span)):  # The site END.
            self.tables[name][:rows].view(np.uint8)[:] = 0
            self.head[f"{name}_used"] = rows

    def __getitem__(self, field: str) -> Any:
        return self.head[field].item()

    def used(self, table: str) -> NDArray[Any]:
        return self.tables[table][: self[f"{table}_used"]]

    def work(self) -> int:
        """About how many sums it takes to estimate everything afresh."""
        return (self["links_used"] + self["sites_used"]) * self.span

    def bytes_used(self) -> int:
        return self._bytes({name: self[f"{name}_used"] for name in _GROWING_TABLES})

    def make_room(self) -> None:
        """Enlarge the tables for one more step, or stop growing at the memory cap."""
        arms = self["wanted_arms"]
        wanted = self._needs(1, arms, 2 * self["most_links"] + 4)
        rooms = {name: self[f"{name}_room"] for name in wanted}
        # The root's own arms are allowed whatever the cap: there is no plan without them.
        at_root = self.tables["sites"]["arms"][self["root"]] == 0
        for growth in (2.0, 1.125):
            larger = {n: int(growth * v) if v > rooms[n] else rooms[n] for n, v in wanted.items()}
            if at_root or self._bytes(larger) <= self.max_memory:
                self._resize(larger)
                return
        if self["pooled"]:
            raise PoolFull
        # Each arm can still take one link, for the outcomes that are not stored.
        self._resize({"links": self["links_used"] + 2 * self["arms_used"]})
        self.head["frozen"] = 1

    def reserve(self, sites: int, arms: int, links: int) -> None:
        """Make room for so many more rows, whatever the cap."""
        wanted = self._needs(sites, arms, links)
        self._resize({name: max(rows, self[f"{name}_room"]) for name, rows in wanted.items()})

    def scratch_copy(self) -> "Graph":
        """A graph with the same samples, whose estimates can be refreshed without a trace."""
        twin = Graph.__new__(Graph)
        twin.__dict__.update(self.__dict__, head=self.head.copy(), tables=dict(self.tables))
        twin.address = twin.head.ctypes.data
        for name in ("nodes", "edges"):
            twin._move(name, _GROWING_TABLES[name], self[f"{name}_used"], self[f"{name}_used"])
        twin._move("periods", records.PERIOD, self["horizon"] + 1, self["horizon"] + 1)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, head=state["head"].copy())
        self.address = self.head.ctypes.data
        for name, table in self.tables.items():
            self._place(name, np.require(table, requirements=["C", "A", "W"]))

    def _needs(self, sites: int, arms: int, links: int) -> dict[str, int]:
        more = (sites, sites * self.span, arms, arms * self.span, links)
        return {n: self[f"{n}_used"] + rows for n, rows in zip(_GROWING_TABLES, more, strict=True)}

    def _resize(self, rooms: dict[str, int]) -> None:
        for name, rows in rooms.items():
            if rows != self[f"{name}_room"]:
                used = self[f"{name}_used"]
                self._move(name, _GROWING_TABLES[name], rows, used)
                self.head[f"{name}_room"] = rows
                if name == "links":
                    folds = records.FOLDS * self["folded"]
                    self._move("folds", records.FOLD, rows * folds, used * folds)

    def _bytes(self, rooms: dict[str, int]) -> int:
        tables = sum(rows * _GROWING_TABLES[name].itemsize for name, rows in rooms.items())
        fold_bytes = self["folded"] * records.FOLDS * records.FOLD.itemsize
        for_freezing = 2 * rooms["arms"] * (records.LINK.itemsize + fold_bytes)
        return tables + rooms["links"] * fold_bytes + rooms["sites"] * self.key_bytes + for_freezing

    def _move(self, name: str, dtype: np.dtype, rows: int, kept: int) -> None:
        table = np.empty(rows, dtype)
        if kept:  # As bytes: NumPy copies records field by field.
            table[:kept].view(np.uint8)[:] = self.tables[name][:kept].view(np.uint8)
        self._place(name, table)

    def _place(self, name: str, table: NDArray[Any]) -> None:
        self.tables[name] = table
        self.head[name] = table.ctypes.data
