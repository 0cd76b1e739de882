"""A user's test of an action, where the feasible ones are not given by a mask."""

import pickle
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

FeasibilityTest = Callable[[Any, Any], Any]
_HALVINGS = 12  # Of the way from a feasible action, which leaves a 4,000th of it.
_GOLDEN = 0.6180339887
_MOST_TESTED = 2**16  # Actions, in one state.
_TRIAL_STATES = 32  # In which all are tested, to see whether that finds what cutting back misses.


class Feasibility:
    """Filters actions that can be listed, and cuts any other back until it passes.

    That suits a limit such as a budget. Where the feasible actions turn out to be scattered, it
    tests them all and takes the nearest.

    Args:
        test: ``test(observation, action)``.
        translate: Gives the environment's action for one that is searched.
    """

    def __init__(
        self, test: FeasibilityTest, actions: ActionSet, translate: Callable[[Any], Any] | None
    ) -> None:
        self._test, self._actions, self._translate = test, actions, translate
        self._passing: dict[bytes, Matrix] = {}
        self._scattered = False

    def passes(self, observation: Any, action: Any) -> bool:
        verdict = self._test(observation, self._translate(action) if self._translate else action)
        if verdict is None or np.size(verdict) != 1:
            raise PlanningError(f"feasible must give True or False, not {verdict!r}.")
        return bool(verdict)

    def among(self, observation: Any, actions: Sequence[Any]) -> Sequence[Any]:
        """Those that pass, or else the first; all of them if they are too many to list."""
        if len(actions) > MOST_LISTED_ACTIONS or observation is None:
            return actions
        return [each for each in actions if self.passes(observation, each)] or actions[:1]

    def passing(self, observation: Any, mask: Any) -> Matrix | None:
        """The numbers of every action that passes; None if there are too many to test."""
        if len(self._actions.every) > _MOST_TESTED:
            return None
        key = pickle.dumps((observation, mask))
        if key not in self._passing:
            if len(self._passing) >= MOST_LISTED_ACTIONS:
                del self._passing[next(iter(self._passing))]
            rows, make = self._every, self._actions.make
            if mask is not None:
                options = [each[0] for each in self._actions.choices]
                firsts = np.cumsum([0, *map(len, self._actions.choices[:-1])])
                rows = rows[self._actions.usable(mask)[rows - options + firsts].astype(bool).all(1)]
            self._passing[key] = rows[[self.passes(observation, make(row)) for row in rows]]
        return self._passing[key]

    def repaired(self, observation: Any, action: Any, mask: Any) -> Any:
        """The action if it passes; else one near it that does, and that the mask allows.

        Raises:
            DeadEnd: If none can be found.
        """
        if self.passes(observation, action):
            return action
        actions = self._actions
        options, wanted = actions.every if mask is None else actions.allowed(mask), _numbers(action)
        if len(options) <= MOST_LISTED_ACTIONS:
            starts = sorted(options, key=lambda each: np.abs(_numbers(each) - wanted).sum())
        else:
            starts = [actions.idle, *(options[i] for i in range(MOST_LISTED_ACTIONS))]

        def allowed(each: Any) -> bool:
            unmasked = mask is None or len(actions.restrict([each], mask))
            return bool(unmasked) and self.passes(observation, each)

        best, stuck = next(filter(allowed, starts), None), len(options) > MOST_LISTED_ACTIONS
        if best is not None and stuck:
            anchor, low, high = _numbers(best), 0.0, 1.0
            for _ in range(_HALVINGS):
                share = (low + high) / 2
                between = self._action(anchor + share * (wanted - anchor))
                best, low, high = (between, share, high) if allowed(between) else (best, low, share)
            stuck = np.array_equal(_numbers(best), anchor)
        if stuck and (best is None or self._scattered or len(self._passing) < _TRIAL_STATES):
            best = self._nearest(observation, wanted, mask, best)
        if best is None:
            raise DeadEnd(
                "No action was found that passes feasible=. In every state let one pass, at best "
                "the action nearest to zero."
            )
        return best

    def _nearest(self, observation: Any, wanted: Vector, mask: Any, anchor: Any) -> Any:
        """Of all that pass, unless they can be reached from the anchor one unit at a time."""
        rows = self.passing(observation, mask)
        if rows is None or not len(rows):
            return anchor
        if not self._scattered and anchor is not None:
            steps = np.unique(np.abs(rows - _numbers(anchor)).sum(axis=1))
            self._scattered = bool((np.diff(steps) > 1).any())
        if anchor is not None and not self._scattered:
            return anchor
        return self._actions.make(rows[np.abs(rows - wanted).sum(axis=1).argmin()])

    @cached_property
    def _every(self) -> Any:
        return np.array(list(product(*self._actions.choices)))

    def _action(self, numbers: Vector) -> Any:
        if np.dtype(self._actions.space.dtype).kind != "f":
            # Each component rounds at a point of its own, so that they change one at a time.
            numbers = np.floor(numbers + (0.5 + _GOLDEN * np.arange(len(numbers))) % 1)
        return self._actions.make(numbers.tolist())


def _numbers(action: Any) -> Vector:
    return np.ravel(action).astype(float)
