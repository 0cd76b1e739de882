"""A user's test of an action, where the feasible ones are not given by a mask."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.simulation.actions import ActionSet

FeasibilityTest = Callable[[Any, Any], Any]
_HALVINGS = 12  # Of the way from a feasible action, which leaves a 4,000th of it.
_GOLDEN = 0.6180339887


class Feasibility:
    """Filters actions that can be listed, and cuts any other back until it passes.

    Args:
        test: ``test(observation, action)``.
        translate: Gives the environment's action for one that is searched.
    """

    def __init__(
        self, test: FeasibilityTest, actions: ActionSet, translate: Callable[[Any], Any] | None
    ) -> None:
        self._test, self._actions, self._translate = test, actions, translate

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

        if (best := next(filter(allowed, starts), None)) is None:
            raise DeadEnd(
                "No action was found that passes feasible=. In every state let one pass, at best "
                "the action nearest to zero."
            )
        anchor, low, high = _numbers(best), 0.0, 1.0
        for _ in range(_HALVINGS * (len(options) > MOST_LISTED_ACTIONS)):
            share = (low + high) / 2
            between = self._action(anchor + share * (wanted - anchor))
            best, low, high = (between, share, high) if allowed(between) else (best, low, share)
        return best

    def _action(self, numbers: Vector) -> Any:
        if np.dtype(self._actions.space.dtype).kind != "f":
            # Each component rounds at a point of its own, so that they change one at a time.
            numbers = np.floor(numbers + (0.5 + _GOLDEN * np.arange(len(numbers))) % 1)
        return self._actions.make(numbers.tolist())


def _numbers(action: Any) -> Vector:
    return np.ravel(action).astype(float)
