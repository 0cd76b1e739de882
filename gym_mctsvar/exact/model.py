"""What exact methods need to know of an environment."""

from collections.abc import Hashable
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.inspection.wrappers import altering_wrappers, steps_left
from gym_mctsvar.common.checks import real, whole
from gym_mctsvar.envs.compiled import CompiledEnv, Outcomes
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.toy_text import ToyTextModel


class Model(Protocol):
    """Dynamics that depend on a state vector alone, as seen from one point of an episode."""

    starts: NDArray[Any]
    """One state a row: the present one, then any others that a policy should cover."""

    steps: int | None
    """The steps that the environment itself has left; None if it sets no limit."""

    allows_infeasible: bool
    """Whether ``step`` accepts a masked action."""

    observation_shape: tuple[int, ...]

    def mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        """Which actions are feasible."""

    def outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        """All that one step can bring."""

    def observations(self, states: NDArray[Any], taken: int) -> NDArray[Any]:
        """How states look after ``taken`` more steps."""

    def read(self, observation: Any) -> tuple[Hashable, int | None]:
        """An observation's state as a tuple, and the steps taken since; None with no clock."""


class CompiledEnvModel:
    """The model of a ``CompiledEnv``."""

    def __init__(self, env: CompiledEnv) -> None:
        if overridden := env._overridden():
            raise PlanningError(
                f"{type(env).__name__} has its own {' and '.join(overridden)}, which the exact "
                "model knows nothing of. State the changed problem as a CompiledEnv with outcomes=."
            )
        present = env.get_state()
        self._env, self._period = env, present.period
        env._require_reset()
        self.starts: NDArray[Any] = env._model().state[None]
        self.steps: int | None = env.remaining_steps()
        self.allows_infeasible = env.allow_infeasible
        self.observation_shape: tuple[int, ...] = (len(present.state) + 1,)

    def mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        return self._env._mask(state)

    def outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        return self._env._outcomes(state, action)

    def observations(self, states: NDArray[Any], taken: int) -> NDArray[Any]:
        return np.column_stack([states, np.full(len(states), self._period + taken)])

    def read(self, observation: Any) -> tuple[Hashable, int | None]:
        *state, period = np.asarray(observation).tolist()
        return tuple(state), int(period) - self._period


def model_of(env: gym.Env, horizon: int | None, gamma: float) -> tuple[Model, int | None]:
    """The environment's exact model, and how many steps count (None: all, without limit)."""
    if not isinstance(env, gym.Env):
        raise TypeError(f"An exact answer needs one gymnasium.Env, not a {type(env).__name__}.")
    real("gamma", gamma, 0, 1)
    if horizon is not None:
        horizon = whole("horizon", horizon, 1)
    if altering := altering_wrappers(env):
        names = ", ".join(type(wrapper).__name__ for wrapper in altering)
        raise PlanningError(
            f"The exact model does not cover what these wrappers may change: {names}. "
            "Pass the environment without them if they leave the problem as it is."
        )
    inner = env.unwrapped
    model = CompiledEnvModel(inner) if isinstance(inner, CompiledEnv) else ToyTextModel(env)
    limits = [each for each in (model.steps, steps_left(env), horizon) if each is not None]
    if 0 in limits:
        raise PlanningError("The episode has ended; call reset() first.")
    return model, min(limits, default=None)
