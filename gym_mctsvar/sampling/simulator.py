"""What the search asks of a simulator, one step at a time."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Vector

MOST_LISTED_ACTIONS = 256
"""A state with more feasible actions than this has them added a few at a time."""

ModelState: TypeAlias = NDArray[np.int64] | NDArray[np.float64]
StepFunction: TypeAlias = Callable[
    [ModelState, int, np.random.Generator, Vector], tuple[float, bool]
]
GuideFunction: TypeAlias = Callable[[ModelState, int], float]
FeasibleFunction: TypeAlias = Callable[[ModelState, int, Vector], bool]


class Stepper(Protocol):
    """A private copy of a problem, stepped from Python.

    Attributes:
        toll: The calls that the last return to a state adds to the next step, by replaying a past.
        replays: Whether it returns to states in that way.
    """

    toll: int
    replays: bool

    def running(self, generator: np.random.Generator) -> AbstractContextManager[Any]:
        """The context for all calls below, in which every random number is ``generator``'s."""

    def restore(self) -> None:
        """Go back to the state that is being planned for, and redraw what is hidden in it."""

    def reset(self) -> int | None:
        """Start a new episode, on a copy that was made for that; return its steps, if known."""

    def audit(self, spare: int, stop: Callable[[], bool]) -> int:
        """Between two paths: check the last by replaying it, if that is due; return the calls made.

        It takes ``spare`` of them at most, and none once ``stop()`` is true.
        """

    def bookmark(self) -> Callable[[], None]:
        """A function that comes back to the present state, for as long as this run lasts."""

    def step(self, action: Any) -> tuple[float, bool]:
        """Take one of ``actions()``; return the reward, and whether the episode ended.

        Where periods are pooled, running out of time does not count as an ending: the search
        counts the steps itself.
        """

    def key(self) -> Hashable:
        """A picklable value that is equal only for states that behave alike."""

    def actions(self) -> Sequence[Any]:
        """The feasible actions here, in an order that depends on the state alone. Never none.

        More than ``MOST_LISTED_ACTIONS`` come as a lazy sequence, no longer than 2**31 - 1,
        whose every prefix is spread over the whole set.
        """

    def mask(self) -> Any:
        """The same as the environment's own mask; None if it has none."""

    def observation(self) -> Any:
        """What the last step showed, for rollout policies and leaf values."""


@dataclass(frozen=True)
class CompiledModel:
    """A simulator that the compiled loop can call.

    Attributes:
        step: ``step(state, action, rng, params) -> (reward, terminated)``, compiled with Numba.
            It changes ``state`` in place. The horizon is not its concern.
        feasible: ``feasible(state, action, params) -> bool``, compiled with Numba.
        params: One-dimensional, contiguous, writable ``float64``.
        n_actions: Actions are ``0 .. n_actions - 1``. With too many to list, no graph takes it.
        state: The state to plan for: one-dimensional ``int64`` or ``float64``.
        period: The steps taken in its episode.
        rollout_policy: ``f(state, period)``, compiled with Numba, which gives an action.
        leaf_value: The same, which gives a value.
    """

    step: StepFunction
    feasible: FeasibleFunction
    params: Vector
    n_actions: int
    state: NDArray[Any]
    period: int
    rollout_policy: GuideFunction | None = None
    leaf_value: GuideFunction | None = None

    @property
    def guided(self) -> bool:
        return bool(self.rollout_policy or self.leaf_value)

    def actions(self) -> list[int]:
        """The feasible actions in ``state``."""
        return [a for a in range(self.n_actions) if self.feasible(self.state, a, self.params)]
