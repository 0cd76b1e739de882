"""Replaying paths on a plain copy, which rests on none of the guesses that make a replica fast."""

import math
from collections.abc import Callable, Hashable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.adapter.episodes.episode import Copy, Episode, as_number, copied
from gym_mctsvar.adapter.episodes.readers import alike
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.probing.capture import Capture

_STEPS_FOR_EACH_REPLAYED = 64  # A replayed step costs two or three, and noting as much again.
_PATHS_BEFORE_THE_FIRST = 24  # So that a small search gives up none of its own.
_FREELY_NOTED, _PATHS_BETWEEN_TRIES = 200, 4  # Steps, and then paths: noting costs a key a step.
_EARLY_AUDITS = 4  # A decision's fixed costs dwarf those of so many copies.
_COPY_STEPS, _BYTES_A_STEP = 10, 200  # What building a copy costs, in steps of a quick environment.
_CHEAP_COPY = 50  # Steps; of a larger environment, even the early copies are paid for.
_FIRST_NOTED, _STEPS_FOR_EACH_NOTED = 60, 64  # Steps that are noted only as routes to their keys.
_MOST_JUNCTIONS, _ROUTES_TO_EACH = 4096, 4  # They bound the memory.
_TOLERANCE = 1e-5  # Of a path's largest reward: keys may leave out totals in single precision.


class Fault(Enum):
    """What a replay has shown."""

    COPY = auto()
    """The replica did not do what a plain copy does."""
    KEY = auto()
    """Two states with one key answered the same draws differently."""


class _Move(NamedTuple):
    action: Any
    """What was done."""
    draws: Any
    """Where the random numbers stood before."""
    reward: float
    """What it paid."""
    ended: bool | None
    """None where the clock ran out, which a replica need not notice."""
    key: Hashable
    """Of the state that it led to."""
    mask: Any
    """Of that state."""


class Audit:
    """Notes some of an episode's paths, and replays a few.

    Where a path meets the key of an earlier one, the replay comes by the earlier route and goes on
    by the later. One replay thus tests the replica and its keys.

    Args:
        left: The steps until the clock ends the episode.
        pools: Whether equal keys stand for equal states at different depths too.
        toll: The calls that a copy takes to reach the start.

    Attributes:
        noting: Whether the present path's steps are to go through ``step``.
        steps: The simulator calls that replays have made.
    """

    def __init__(self, capture: Capture, left: float, pools: bool, toll: int = 0) -> None:
        self._capture, self._left, self._pools, self._toll = capture, left, pools, toll
        self.noting, self.steps = False, 0
        self._path: list[_Move] = []
        self._shown: Any = None
        self._routes: dict[Hashable, list[tuple[list[_Move], int]]] = {}
        self._picks = np.random.default_rng(0)
        self._noted = self._replays = self._next = 0

    def begin(self, steps: float) -> None:
        """A path starts, after so many steps of the search."""
        if length := len(self._path):
            if self._noted > _FREELY_NOTED and self._next <= steps < math.inf:
                # It was noted for a replay that was not due yet, or had no room.
                wait = int(steps) + _PATHS_BETWEEN_TRIES * length
                self._next = max(wait, _PATHS_BEFORE_THE_FIRST * length)
            self._file()
        spare = _FIRST_NOTED + steps / _STEPS_FOR_EACH_NOTED - self._noted
        self.noting = steps >= self._next or spare > 0

    def step(self, episode: Episode, action: Any) -> tuple[Any, ...]:
        """The episode's ``advance``, noted."""
        draws = episode.replica.draws.position()
        result = episode.advance(action)
        episode.observation, reward, terminated, truncated, episode.info = result
        ended = None if len(self._path) + 1 >= self._left else bool(terminated or truncated)
        going = ended is False
        key, mask = (episode.key(), copied(episode.mask())) if going else (None, None)
        self._path.append(_Move(action, draws, as_number(reward), ended, key, mask))
        self._noted += 1
        return result

    def end(self, episode: Episode) -> None:
        """The path goes no further."""
        if self.noting and self._path:
            self._shown = copied(episode.observation)
        self.noting = False

    def drop(self) -> None:
        """The episode has jumped to another state, so the path noted so far is all there is."""
        if self.noting:
            self.noting, self._shown = False, None

    def is_due(self, steps: int, spare: float) -> bool:
        """Whether to replay the last path, after so many steps and with so many to spare."""
        length = len(self._path)
        return 0 < length <= spare - self._toll and steps >= max(
            self._next, _PATHS_BEFORE_THE_FIRST * length
        )

    def replay(self, episode: Episode, steps: int, stop: Callable[[], bool]) -> Fault | None:
        """Of the last path. It leaves the episode restored, and the draws where they were."""
        path, before, draws = self._path, self.steps, episode.replica.draws
        position, crossed = draws.position(), None if episode.redraws else self._crossed()
        fault = None
        if crossed is None:
            fault = None if self._agrees(episode, path, stop, self._shown) else Fault.COPY
        elif not self._agrees(episode, crossed[0], stop):
            routes_hold = all(self._agrees(episode, each, stop) for each in (path, crossed[1]))
            fault = Fault.KEY if routes_hold else Fault.COPY
        episode.restore()
        draws.seek(position)
        self._replays += 1
        copying = _COPY_STEPS + self._capture.blueprint.size // _BYTES_A_STEP
        cost = (
            self.steps
            - before
            + copying * (self._replays >= _EARLY_AUDITS or copying > _CHEAP_COPY)
        )
        self._next = steps + _STEPS_FOR_EACH_REPLAYED * cost
        self._file()
        return fault

    def _junction(self, move: _Move, depth: int) -> Hashable:
        return move.key, None if self._pools else depth

    def _file(self) -> None:
        path, self._path, self._shown = self._path, [], None
        if len(self._routes) > _MOST_JUNCTIONS:
            self._routes.clear()
        for depth, move in enumerate(path, 1):
            if move.ended is False:
                routes = self._routes.setdefault(self._junction(move, depth), [])
                routes.append((path, depth))
                if (
                    len(routes) > _ROUTES_TO_EACH
                ):  # The first, from the warm-up, are the most varied.
                    del routes[self._picks.integers(1, _ROUTES_TO_EACH)]

    def _crossed(self) -> tuple[list[_Move], list[_Move]] | None:
        """The last path as it would be from another route to one of its keys; and that route."""
        path = self._path
        meetings = [
            (other, met, depth)
            for depth, move in enumerate(path[:-1], 1)
            for other, met in self._routes.get(self._junction(move, depth), ())
            if met < len(path)
        ]
        if not meetings:
            return None
        by_other_actions = [
            (other, met, depth)
            for other, met, depth in meetings
            if met != depth or not np.array_equal(other[met - 1].action, path[depth - 1].action)
        ]
        # Another last action is the likeliest to leave a trace, but not the only way to.
        meetings = by_other_actions if by_other_actions and self._replays % 3 < 2 else meetings
        other, met, depth = meetings[self._picks.integers(len(meetings))]
        route = [*other[: met - 1], other[met - 1]._replace(mask=path[depth - 1].mask)]
        return [*route, *path[depth:]][: len(path)], other[:met]

    def _agrees(
        self, episode: Episode, path: list[_Move], stop: Callable[[], bool], shown: Any = None
    ) -> bool:
        episode.restore()  # For what lies outside any instance.
        with self._capture.plain_copy(draws := episode.replica.draws) as copy:
            copy.observation, copy.first_mask = episode.first_observation, episode.first_mask
            self.steps += self._toll
            return self._follows(copy, draws, path, stop, shown)

    def _follows(
        self, copy: Copy, draws: Draws, path: list[_Move], stop: Callable[[], bool], shown: Any
    ) -> bool:
        slack = _TOLERANCE * max(abs(move.reward) for move in path)
        for depth, move in enumerate(path, 1):
            if stop():
                return True
            draws.seek(move.draws)
            self.steps += 1
            try:
                copy.observation, reward, terminated, truncated, copy.info = copy.advance(
                    move.action
                )
            except Exception:  # The replica took this step without one.
                return move.ended is not False  # A recorder's report of an ending decides nothing.
            if abs(as_number(reward) - move.reward) > slack:
                return False
            if move.ended is None or depth >= self._left:
                return depth < len(path) or shown is None or alike(copy.observation, shown)
            if bool(terminated or truncated) != move.ended:
                return False
            if move.mask is not None and not alike(copy.mask(), move.mask):
                return False
        return shown is None or alike(copy.observation, shown)
