"""The loop that drives the kernels where the simulator is compiled too."""

from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from functools import cache
from threading import Event
from time import perf_counter
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from gym_mctsvar.jit import direct, entry, kernel
from gym_mctsvar.search.deadline import Deadline
from gym_mctsvar.search.faults import bad_reward, no_feasible_action
from gym_mctsvar.search.graph import Graph
from gym_mctsvar.search.growth import add_site
from gym_mctsvar.search.path import (
    BAD_REWARD,
    ESTIMATE,
    FINISHED,
    LARGEST_REWARD,
    LIST_ACTIONS,
    NO_ACTIONS,
    NO_ROOM,
    advance,
    choose,
    expand,
    settle,
)
from gym_mctsvar.search.records import END, header
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.simulator import CompiledModel
from gym_mctsvar.search.state_table import StateTable, site_for

# What outlasts a pause: a rollout's progress, and the last step for error messages.
_ROLLED, _TOTAL, _DISCOUNT, _REWARD, _ACTION = range(5)
_SECONDS_BETWEEN_PAUSES = 0.05  # Python sees Ctrl-C and the clock only in a pause.
_FIRST_STRETCH = 2**14
_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)
"""In a worker thread, which never sees Ctrl-C: set once nobody waits for its result."""


def _generator_of(typing_context: Any, bits: Any, identity: Any) -> Any:
    """A ``Generator`` passed as such would gain a reference that no kernel gives back."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rng = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        rng.bit_generator = arguments[0]
        rng.parent = builder.inttoptr(arguments[1], rng.parent.type)
        return rng._getvalue()

    return _GENERATOR(bits, identity), build


borrow_generator: Any = intrinsic(_generator_of)


@kernel
def _list_feasible(feasible: Any, state: Any, params: Any, listed: Any, row: int) -> int:
    count = 0
    for action in range(listed.shape[1]):
        listed[row, count] = action
        count += feasible(state, action, params)
    return count


@entry
def _drive(
    graph: int,
    request: int,
    last_path: int,
    last_step: int,
    step: Any,
    feasible: Any,
    bits: Any,
    rng_id: int,
    params: Any,
    state: Any,
    words: Any,
    slots: Any,
    rows: Any,
    listed: Any,
    notes: Any,
) -> int:
    """Serve the kernels' requests; return the first that needs Python or passes a limit.

    ``words`` is ``state`` seen as integers. Row END of ``listed`` is the rollouts' scratch space.
    """
    head, rng = header(graph), borrow_generator(bits, rng_id)
    last = -1 if head.cut or head.pooled else 0
    while True:
        if request >= 0 or request == ESTIMATE:
            if head.steps >= last_step:
                return request
            if request >= 0:
                action = np.int64(listed[head.site, request])
            else:
                count = _list_feasible(feasible, state, params, listed, np.int64(END))
                if count == 0:
                    return NO_ACTIONS
                action = np.int64(listed[END, int(rng.random() * count)])
            reward, ended = step(state, action, rng, params)
            if not abs(reward) < LARGEST_REWARD:
                notes[_REWARD], notes[_ACTION] = reward, action
                return BAD_REWARD
            togo = head.horizon - head.depth - 1
            if request >= 0:
                known, site = head.sites_used, np.int64(END)
                if not (ended or togo == last):
                    site = site_for(graph, slots, rows, words, togo)
                request = advance(graph, site, reward, head.sites_used > known)
                if request == NO_ROOM:
                    return request
                if request != ESTIMATE or togo > 0:
                    continue
            else:
                head.steps += 1
                notes[_TOTAL] += notes[_DISCOUNT] * reward
                notes[_DISCOUNT] *= head.gamma
                notes[_ROLLED] += 1.0
                if not ended and notes[_ROLLED] <= togo:
                    continue
            settle(graph, notes[_TOTAL], np.int64(0))
            request = FINISHED
            continue
        if request == FINISHED:
            if head.paths >= last_path:
                return request
            for i in range(len(words)):
                words[i] = rows[head.root, i]
            notes[_ROLLED], notes[_TOTAL], notes[_DISCOUNT] = 0.0, 0.0, 1.0
        elif request == LIST_ACTIONS:
            count = _list_feasible(feasible, state, params, listed, head.site)
            if count == 0:
                return NO_ACTIONS
            expand(graph, count)
        request = choose(graph)
        if request == NO_ROOM:
            return request


def model_types(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """Numba's types for ``step, feasible, bits, rng_id, params, state``."""
    state, reals = numba.from_dtype(dtype)[::1], types.float64[::1]
    bits, whole = types.NumPyRandomBitGeneratorType("NumPyRandomBitGeneratorType"), types.int64
    step = types.Tuple((types.float64, types.boolean))(state, whole, _GENERATOR, reals)
    # As function pointers, so that one cached loop serves every model.
    functions = map(types.FunctionType, (step, types.boolean(state, whole, reals)))
    return *functions, bits, whole, reals, state


@cache
def load_driver(dtype: np.dtype[Any]) -> Callable[..., int]:
    whole = types.int64
    tables = (whole[::1], whole[::1], whole[:, ::1], types.uint8[:, ::1], types.float64[::1])
    return direct(_drive, *[whole] * 4, *model_types(dtype), *tables)


class CompiledLoop:
    """Runs paths on a ``CompiledModel``. It has ``PythonLoop``'s interface."""

    def __init__(
        self,
        graph: Graph,
        settings: Settings,
        model: CompiledModel,
        rng: np.random.Generator,
        allowed: Sequence[int] | None,
    ) -> None:
        self.graph, self.simulator, self.rng = graph, model, rng
        self.settings, self._dtype = settings, model.state.dtype
        self.root: int = direct(add_site, types.int64, types.int64)(graph.address, settings.horizon)
        self._table = StateTable(graph, model.state, model.n_actions, merges=allowed is None)
        actions = model.actions() if allowed is None else allowed
        self._table.listed[self.root, : len(actions)] = actions
        graph.tables["sites"]["n_actions"][self.root] = len(actions)

    def actions(self, site: int) -> Sequence[int]:
        return self._table.listed[site, : self.graph.tables["sites"]["n_actions"][site]].tolist()

    def key(self, site: int) -> Hashable:
        return tuple(self._table.rows[site, :-1].view(self._dtype).tolist())

    def sites_like_root_of(self, other: "CompiledLoop") -> list[int]:
        return self._table.sites_with(other._table.rows[other.root, :-1])

    def adopt(
        self, other: "CompiledLoop", sites: NDArray[np.int64], togos: NDArray[np.int64]
    ) -> list[int]:
        adopted = self._table.find_or_add(other._table.rows[sites, :-1], togos)
        opened = other.graph.tables["sites"]["n_actions"][sites] > 0
        self._table.listed[adopted[opened]] = other._table.listed[sites[opened]]
        return adopted.tolist()

    def run(self, paths: int, deadline: Deadline | None) -> None:
        graph, model, table = self.graph, self.simulator, self._table
        drive, last_path = load_driver(model.state.dtype), graph["paths"] + paths
        state, notes = model.state.copy(), np.zeros(5)
        rng = (self.rng.bit_generator, id(self.rng))
        simulator = (model.step, model.feasible, *rng, model.params, state, state.view("i8"))
        request, stretch = FINISHED, 1 if deadline else _FIRST_STRETCH
        while True:
            table.fit()
            began, steps = perf_counter(), graph["steps"]
            limits = (last_path, min(steps + stretch, self.settings.step_budget))
            tables = (table.slots, table.rows, table.listed, notes)
            request = drive(graph.address, request, *limits, *simulator, *tables)
            if request == FINISHED:
                return
            if request == BAD_REWARD:
                raise bad_reward(notes[_REWARD], int(notes[_ACTION]))
            if request == NO_ACTIONS:
                raise no_feasible_action(graph["depth"] + int(notes[_ROLLED]))
            if request == NO_ROOM:
                graph.make_room()
                continue
            if graph["steps"] >= self.settings.step_budget:
                return
            if (abandoned := ABANDONED.get()) and abandoned.is_set():
                raise KeyboardInterrupt
            seconds = _SECONDS_BETWEEN_PAUSES
            if deadline:
                seconds = min(seconds, deadline.seconds_left(graph) / 4)
                if seconds <= 0.0:
                    return
            stretch = max(1, int(stretch * min(8.0, seconds / (perf_counter() - began))))
