"""A learnt policy, as a user calls it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.program import choices_of
from gym_mctsvar.simulation.actions import shown_mask
from gym_mctsvar.simulation.coding import SpaceCoding
from gym_mctsvar.simulation.feasibility import Feasibility
from gym_mctsvar.simulation.structured import Flattening
from gym_mctsvar.simulation.vector.members import batch_size, member_of, split_masks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Policy:
    """What an agent has learnt: a small network that needs no simulator and no torch.

    Attributes:
        observation_space: That of the environment.
        action_space: That of the environment.
    """

    _flattening: Flattening | None = None
    _feasibility: Feasibility | None = None

    def __init__(
        self,
        network: Network,
        coding: SpaceCoding,
        unwrap: Any = None,
        flattening: Flattening | None = None,
        feasibility: Feasibility | None = None,
    ) -> None:
        self._feasibility = feasibility
        self._network, self._coding, self._unwrap = network, coding, unwrap
        self.observation_space, self.action_space = coding.observation_space, coding.action_space
        if flattening:
            self._flattening, self.action_space = flattening, flattening.space

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """The action for an observation, or for each of a batch, in Stable-Baselines3's manner.

        Args:
            observation: As the environment gives it.
            state: What the last call returned. Where observations do not show the period, it
                counts the steps, so that the policy can wind down as the episode ends. Without
                it, the policy acts as in the middle of an episode.
            episode_start: Whether the observation is an episode's first; it starts the count.
            deterministic: Ignored.
            action_masks: The feasible actions. By default an observation's ``"action_mask"``. If
                there are none, the first action is given, as in the planner's own paths.

        Returns:
            The action, or a batch of them; and the state, if the steps are being counted.
        """
        refuse_result_of_reset(observation, self.observation_space)
        if self._unwrap and (observation := self._unwrap(observation)) is None:
            raise PlanningError(
                "A wrapper around the vector environment changes observations in a way that the "
                "policy cannot undo. Wrap each member instead."
            )
        size = batch_size(self.observation_space, observation)
        space = self.observation_space
        each = (
            [observation]
            if size is None
            else [member_of(space, observation, i) for i in range(size)]
        )
        masks = [action_masks] if size is None else split_masks(action_masks, size)
        numbers = np.zeros((len(each), len(self._coding.layout.labels)), np.float32)
        for seen, row in zip(each, numbers, strict=True):
            self._coding.require_readable(seen)
            self._coding.read(seen, row)
        taken = None
        if state is not None or episode_start is not None:
            taken = np.zeros(len(each), np.int64) if state is None else np.ravel(state[0])
            taken = np.where(np.ravel(episode_start if episode_start is not None else 0), 0, taken)
        flags = self._flags(each, masks)
        choices = choices_of(self._network.program, numbers, self._left(numbers, taken), flags)
        actions = [self._coding.action(choice) for choice in choices]
        if self._feasibility:
            limits = [None if row.all() else row for row in flags]
            actions = list(map(self._feasibility.repaired, each, actions, limits))
        if self._flattening:
            actions = list(map(self._flattening.action, actions))
        if size is None:
            action = actions[0]
        elif self._flattening:
            action = self._flattening.batch(actions)
        else:
            action = np.array(actions, self.action_space.dtype)
        return action, None if taken is None else (taken + 1,)

    def plot(self, env: gym.Env, rules: Mapping[str, Any] | None = None) -> "Figure":
        """Draw an inventory policy's order against stock and pipeline, beside rules of thumb.

        Args:
            env: The ``InventoryEnv`` that it was learnt on. The picture is of its present period.
            rules: Functions of the observation, or policies, by name. By default tuned capped
                base-stock, or tuned (s, S) where orders have a fixed cost.
        """
        from gym_mctsvar.agents.inventory.order_plot import draw_orders
        from gym_mctsvar.agents.inventory.order_table import order_table

        return draw_orders(order_table(self, env, rules))

    def to_csv(
        self, path: str | os.PathLike[str], env: gym.Env, rules: Mapping[str, Any] | None = None
    ) -> None:
        """Write what ``plot`` draws: a row for each stock and pipeline, a column for each policy.

        Where demand varies, the table covers seven periods.
        """
        from gym_mctsvar.agents.inventory.order_table import order_table

        order_table(self, env, rules).to_csv(path)

    def __repr__(self) -> str:
        return f"<Policy for {self.action_space}, with {len(self._network.weights):,} weights>"

    def _left(self, numbers: NDArray[np.float32], taken: Any) -> NDArray[np.int64]:
        inputs = self._network.inputs
        if inputs.clock:
            column, slope, offset = inputs.clock
            left = np.round(slope * numbers[:, column] + offset)
        else:
            left = (
                np.full(len(numbers), (inputs.length + 1) // 2)
                if taken is None
                else inputs.length - taken
            )
        # An episode that runs on past the length that was learnt is not about to end.
        return np.where(left >= 1, left, (inputs.length + 1) // 2).astype(np.int64)

    def _flags(self, observations: list[Any], masks: list[Any]) -> NDArray[np.bool_]:
        layout, flattening = self._coding.layout, self._flattening
        flags = np.ones((len(masks), layout.offsets[-1] if self._coding.maskable else 0), bool)
        for row, seen, mask in zip(flags, observations, masks, strict=True):
            if mask is None and self._coding.maskable:
                mask = shown_mask(seen)
            if mask is not None:
                row[:] = self._coding.usable(flattening.mask(mask) if flattening else mask)
        return flags


def refuse_result_of_reset(given: Any, space: gym.Space[Any]) -> None:
    pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], dict)
    if pair and not (
        isinstance(space, gym.spaces.Tuple) and isinstance(space[-1], gym.spaces.Dict)
    ):
        raise PlanningError(
            "predict was given (observation, info). Unpack it: observation, info = env.reset()."
        )
