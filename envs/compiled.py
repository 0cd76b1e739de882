"""A Gymnasium environment made of a compiled step function."""

import copy
from collections.abc import Callable, Hashable, Iterable
from itertools import islice
from operator import index
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np
from numba import config
from numpy.typing import ArrayLike, NDArray

from gym_mctsvar.common.checks import whole
from gym_mctsvar.envs.arguments import Fixed
from gym_mctsvar.envs.kernels import Kernels, always_feasible
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.simulator import CompiledModel

Outcomes = tuple[NDArray[np.float64], NDArray[Any], NDArray[np.float64], NDArray[np.bool_]]
"""Aligned arrays over what one step can bring: probability, next state, reward, terminated."""

_MOST_LISTED = 250_000  # Outcomes of one step. A generator over an unbounded support never ends.


class Snapshot(NamedTuple):
    """Where an episode stands. It holds nothing of the random generator."""

    state: tuple[Any, ...]
    """Its numbers."""
    period: int
    """The steps taken."""
    absorbed: bool = False
    """Whether the step function ended the episode, as opposed to the horizon."""


class CompiledEnv(gym.Env[NDArray[Any], Any]):
    """An environment whose dynamics are a ``numba.njit`` function, searched in compiled code.

    An observation is the state followed by the period. The horizon ends with ``terminated``.

    Args:
        step: ``step(state, action, rng, params) -> (reward, terminated)``, compiled. It changes
            ``state`` in place and draws from ``rng``, a ``numpy.random.Generator``.
        initial_state: A vector, kept as ``int64`` if it holds only integers, else as ``float64``.
        n_actions: Actions are ``0 .. n_actions - 1``.
        horizon: The most steps in an episode.
        feasible: ``feasible(state, action, params) -> bool``, compiled. By default, all are.
        params: Numbers passed to the functions as a ``float64`` vector, for reading only.
        low: Lower bounds on the state, for the observation space.
        high: Upper bounds on the state.
        outcomes: ``outcomes(state, action, params)``, any function that lists every
            ``(probability, next_state, reward, terminated)`` of one step. Only ``solve`` needs it.
        stationary: Pass False if the state holds a clock. States then never recur in another
            period, and the search does not try to pool periods.
        allow_infeasible: Whether an infeasible action is passed on to ``step``, so that learners
            without masks can train. By default it raises ``ValueError``.
        render_mode: ``"ansi"`` returns text and ``"human"`` prints it.
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "human"], "render_fps": 2}  # noqa: RUF012

    horizon = Fixed[int]()
    n_actions = Fixed[int]()
    initial_state = Fixed[tuple[Any, ...]]()
    allow_infeasible = Fixed[bool]()

    def __init__(
        self,
        step: Callable[..., Any],
        *,
        initial_state: ArrayLike,
        n_actions: int,
        horizon: int,
        feasible: Callable[..., Any] | None = None,
        params: ArrayLike = (),
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        outcomes: Callable[..., Iterable[tuple[Any, Any, Any, Any]]] | None = None,
        stationary: bool = True,
        allow_infeasible: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            modes = self.metadata["render_modes"]
            raise ValueError(f"render_mode must be None or one of {modes}, not {render_mode!r}.")
        if outcomes is not None and not callable(outcomes):
            raise TypeError("outcomes must be a function of (state, action, params).")
        self.render_mode = render_mode
        self.horizon = whole("horizon", horizon, 1)
        self.n_actions = whole("n_actions", n_actions, 1)
        self.allow_infeasible = allow_infeasible
        self._state = _vector("initial_state", initial_state)
        self.initial_state = tuple(self._state.tolist())
        self._params = _vector("params", params).astype(np.float64, copy=False)
        self.action_space = gym.spaces.Discrete(self.n_actions)
        self.observation_space = _observation_space(self._state, low, high, self.horizon)
        self._bounds = (self.observation_space.low.tolist(), self.observation_space.high.tolist())
        self._check_bounds("initial_state", (*self.initial_state, 0))
        self._kernels = Kernels(step, feasible or always_feasible, self._state.dtype)
        self._list_outcomes = outcomes
        self._stationary = stationary
        self._period = 0
        self._absorbed = False
        self._has_reset = False

    @property
    def params(self) -> NDArray[np.float64]:
        """The numbers that the compiled functions are given; read-only."""
        view = self._params.view()
        view.flags.writeable = False
        return view

    @property
    def stationary(self) -> bool:
        """Whether the dynamics ignore the period; not assumed of a subclass's own methods."""
        return self._stationary and not self._overridden()

    @stationary.setter
    def stationary(self, declared: bool) -> None:
        self._stationary = declared

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        """Start an episode from the initial state."""
        super().reset(seed=seed)
        self._state = np.array(self.initial_state, self._state.dtype)
        self._period, self._absorbed, self._has_reset = 0, False, True
        return self._show()

    def step(self, action: Any) -> tuple[NDArray[Any], float, bool, bool, dict[str, Any]]:
        """Advance one period."""
        self._require_reset()
        if self._absorbed or self._period >= self.horizon:
            raise PlanningError("The episode has ended; call reset() before stepping again.")
        reward, self._absorbed = self._sample(self._checked(action))
        self._period += 1
        observation, info = self._show()
        return observation, reward, self._absorbed or self._period >= self.horizon, False, info

    def render(self) -> Any:
        """The present state as text or a picture, as ``render_mode`` says."""
        self._require_reset()
        if self.render_mode == "rgb_array":
            return self._picture()
        text = f"period {self._period}/{self.horizon}  {self._describe()}"
        if self.render_mode == "human":
            print(text)
        return text if self.render_mode == "ansi" else None

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are feasible now."""
        self._require_reset()
        return self._mask(self._state)

    def observation(self) -> NDArray[Any]:
        """The present observation: the state, then the period."""
        return np.array((*self._values(), self._period), self._state.dtype)

    def state_key(self) -> Hashable:
        """The present state without the period, as a hashable value."""
        return self._values()

    def remaining_steps(self) -> int:
        """The most steps that this episode can still take; 0 once it has ended."""
        self._require_reset()
        return 0 if self._absorbed else self.horizon - self._period

    def is_terminal(self) -> bool:
        """Whether the state has ended the episode, whatever the clock says."""
        return self._absorbed

    def compiled_model(self) -> CompiledModel | None:
        """The planner's handle on the compiled functions; None if it must step from Python."""
        return None if self._overridden() or config.DISABLE_JIT else self._model()

    def get_state(self) -> Any:
        """An immutable record of the state and period, for ``set_state``."""
        return Snapshot(self._values(), self._period, self._absorbed)

    def set_state(self, state: Any) -> None:
        """Go to a ``get_state()`` record or a ``(state, period)`` pair. The generator stays."""
        self._require_reset()
        try:
            values, period, absorbed = Snapshot(*state)
            values, period = tuple(values), index(period)
        except TypeError:
            raise TypeError(
                f"set_state takes what get_state gave, or (state vector, period); not {state!r}."
            ) from None
        self._check_bounds("The state and period", (*values, period))
        vector = np.array(values, self._state.dtype)
        if tuple(vector.tolist()) != values:
            raise ValueError(f"This environment's states are whole numbers, unlike {values}.")
        self._state, self._period, self._absorbed = vector, period, absorbed

    def clone(self) -> Self:
        """An independent copy in the same state, with fresh randomness and no rendering."""
        self._require_reset()
        memo: dict[int, Any] = {id(self._params): self._params}
        for owner in (self, self.action_space, self.observation_space):
            if owner._np_random is not None:
                memo[id(owner._np_random)] = np.random.default_rng()
        twin = copy.deepcopy(self, memo)
        twin._np_random_seed = -1  # Gymnasium's mark for an unknown seed.
        twin.render_mode = None
        return twin

    def _model(self) -> CompiledModel:
        """The model at the present state. It is this environment's unless ``_overridden()``."""
        kernels, state = self._kernels, self._state.copy()
        return CompiledModel(
            kernels.step, kernels.feasible, self._params, self.n_actions, state, self._period
        )

    def _overridden(self) -> list[str]:
        """The methods by which a subclass, or a patch, has departed from the compiled model."""
        return [
            name
            for name in ("step", "action_masks", "observation", "remaining_steps")
            if name in vars(self) or getattr(type(self), name) is not getattr(CompiledEnv, name)
        ]

    def _outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        if self._list_outcomes is None:
            raise PlanningError(
                "This environment has no exact model; give CompiledEnv an outcomes= function."
            )
        rows = self._list_outcomes(state.copy(), action, self._params)
        # Copied row by row, since a generator may yield one array again and again.
        listed = [[np.array(field) for field in row] for row in islice(rows, _MOST_LISTED + 1)]
        if len(listed) > _MOST_LISTED:
            raise PlanningError(
                f"The model is too large to solve exactly: outcomes lists more than "
                f"{_MOST_LISTED:,} for state {state} and action {action}. Merge those that are "
                "alike, cut off an endless tail, or plan on it with MCTSVarAgent."
            )
        if not listed or any(len(row) != 4 or row[1].size != state.size for row in listed):
            raise PlanningError(
                f"outcomes must list (probability, next_state, reward, terminated), with "
                f"{len(state)} numbers in next_state; for state {state} and action {action} "
                f"it gave {listed}."
            )
        p, r, end = (np.array([row[field] for row in listed], float) for field in (0, 2, 3))
        after = np.array([row[1].ravel() for row in listed])
        if state.dtype.kind == "i" and (after != np.round(after)).any():
            raise PlanningError(
                f"outcomes gave {after.tolist()}, but states are whole numbers like initial_state."
            )
        return p, after.astype(state.dtype), r, end != 0

    def _sample(self, action: int) -> tuple[float, bool]:
        return self._kernels.step(self._state, action, self.np_random, self._params)

    def _mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        feasible = self._kernels.feasible
        if feasible is always_feasible:
            return np.ones(self.n_actions, bool)
        return np.array([feasible(state, a, self._params) for a in range(self.n_actions)], bool)

    def _describe(self) -> str:
        return f"state {self._state.tolist()}"

    def _picture(self) -> NDArray[np.uint8]:
        raise NotImplementedError(f"{type(self).__name__} does not draw pictures.")

    def _show(self) -> tuple[NDArray[Any], dict[str, Any]]:
        if self.render_mode == "human":
            self.render()
        return self.observation(), {"action_mask": np.array(self.action_masks(), np.int8)}

    def _values(self) -> tuple[Any, ...]:
        self._require_reset()
        return tuple(self._state.tolist())

    def _require_reset(self) -> None:
        if not self._has_reset:
            raise PlanningError("The environment has no state yet; call reset() first.")

    def _checked(self, action: Any) -> int:
        try:
            number = index(action)
        except TypeError:
            raise TypeError(f"An action is one whole number, not {action!r}.") from None
        if not 0 <= number < self.n_actions:
            raise ValueError(f"Actions are 0 to {self.n_actions - 1}, not {number}.")
        if not (self.allow_infeasible or self._kernels.feasible(self._state, number, self._params)):
            raise ValueError(
                f"Action {number} is infeasible in state {self._state.tolist()}; choose from "
                "action_masks(), or make the environment with allow_infeasible=True."
            )
        return number

    def _check_bounds(self, name: str, values: tuple[Any, ...]) -> None:
        # Compiled code checks no index, so a state from outside must not reach it unchecked.
        low, high = self._bounds
        if len(values) != len(low) or not all(
            a <= x <= b for a, x, b in zip(low, values, high, strict=True)
        ):
            raise ValueError(f"{name} must lie between {low} and {high}, unlike {list(values)}.")


def _vector(name: str, values: ArrayLike) -> NDArray[Any]:
    array = np.atleast_1d(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a vector of numbers, not {values!r}.")
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat vector, not of shape {array.shape}.")
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN.")
    return array.astype(np.float64 if array.dtype.kind == "f" else np.int64)


def _observation_space(
    state: NDArray[Any], low: ArrayLike, high: ArrayLike, horizon: int
) -> gym.spaces.Box:
    try:
        lowest, highest = (np.broadcast_to(bound, state.shape) for bound in (low, high))
    except ValueError:
        raise ValueError(f"low and high must be numbers or {len(state)} numbers each.") from None
    if state.dtype.kind == "i":  # Box overflows when it casts an infinite bound to int64.
        lowest, highest = (np.clip(bound, -(2**62), 2**62) for bound in (lowest, highest))
    return gym.spaces.Box(np.append(lowest, 0), np.append(highest, horizon), dtype=state.dtype.type)
