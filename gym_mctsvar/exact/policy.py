"""The optimal policy, with Stable-Baselines3's ``predict``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.induction import optimal_stages
from gym_mctsvar.exact.model import Model
from gym_mctsvar.exact.table import tabulate


class ExactPolicy:
    """The best action for every state that can follow the one that was solved.

    The period comes from the observation. Where that has none, as in toy text, it comes from the
    ``TimeLimit`` of the environment that was solved. With neither, it is always the first.
    """

    def __init__(self, model: Model, steps: int | None, gamma: float) -> None:
        self._model, self._steps = model, steps
        self._table = tabulate(model, steps)
        self._stages = optimal_stages(self._table, steps, gamma)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """The best action for one observation, or an array of them for a batch; then None.

        With ``action_masks``, it is the best of those that the masks allow for this one step.
        """
        observation, shape = np.asarray(observation), self._model.observation_shape
        single = observation.shape == shape
        if not single and observation.shape[1:] != shape:
            raise ValueError(
                f"Expected an observation of shape {shape} or a batch of them, "
                f"not shape {observation.shape}."
            )
        batch = observation[None] if single else observation
        masks: Any = [None] * len(batch)
        if action_masks is not None:
            masks = np.asarray(action_masks, bool).reshape(len(batch), -1)
        actions = [self._action(each, mask) for each, mask in zip(batch, masks, strict=True)]
        return actions[0] if single else np.array(actions), None

    def _action(self, observation: Any, mask: Any = None, taken: int | None = None) -> int:
        number, stage = self._locate(observation, taken)
        best = int(self._table.action[self._stages[stage].best[number]])
        if mask is None or mask[best]:
            return best
        actions, q = self._q(observation, taken)
        if not mask[actions].any():
            raise PlanningError("action_masks allows no feasible action.")
        return int(actions[np.where(mask[actions], q, -np.inf).argmax()])

    def _q(
        self, observation: Any, taken: int | None = None
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The feasible actions and their exact Q, ``taken`` steps after the solved state."""
        number, stage = self._locate(observation, taken)
        actions = self._table.action[slice(*self._table.first_choice[number : number + 2])]
        return actions.copy(), self._table.q(self._stages[stage].later, number, number + 1)

    def _root_variance(self) -> NDArray[np.float64]:
        table = self._table
        returns = table.returns(self._stages[0].later, 0, 1)
        sizes = np.diff(table.first_outcome[: table.first_choice[1] + 1])
        return table.mean((returns - np.repeat(table.mean(returns, 0, 1), sizes)) ** 2, 0, 1)

    def _locate(self, observation: Any, taken: int | None) -> tuple[int, int]:
        """The observation's state number and stage."""
        key, clock = self._model.read(observation)
        stage = 0 if self._steps is None else (clock or 0) if taken is None else taken
        if not 0 <= stage < len(self._stages):
            raise PlanningError(
                f"The solution covers {self._steps} steps from the state that was solved, and "
                f"this would be step {stage + 1}. Call solve again from the present state."
            )
        number = self._table.numbers.get(key)
        if number is None or number >= len(self._stages[stage].best):
            raise PlanningError(
                f"Observation {observation} cannot follow from the state that was solved by "
                "feasible actions. Pass raw observations, or call solve again from there."
            )
        return number, stage
