"""A learnt policy, as a user calls it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.inspection.wrappers import altering_wrappers
from gym_mctsvar.adapter.normalising import statistics
from gym_mctsvar.adapter.spaces.actions import shown_mask
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.feasibility import Feasibility
from gym_mctsvar.adapter.spaces.parts import leaves
from gym_mctsvar.adapter.structured import Flattening
from gym_mctsvar.adapter.vector.members import batch_size, member_of, split_masks
from gym_mctsvar.agents.planning.learning import visit
from gym_mctsvar.agents.planning.rule import Rule
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.policies import policy as engine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEEDS_ACCRUED = (
    "Under CVaR the best action depends on the episode's return so far. Pass it, as in "
    "predict(observation, accrued=total)."
)


class Policy:
    """What an agent has learnt. It needs no simulator and no torch.

    Attributes:
        observation_space: That of the environment.
        action_space: That of the environment.
    """

    def __init__(
        self,
        policy: engine.Policy,
        coding: SpaceCoding,
        unwrap: Any = None,
        flattening: Flattening | None = None,
        feasibility: Feasibility | None = None,
        moments: Sequence[Any] = (None,),
    ) -> None:
        self._policy, self._coding, self._unwrap = policy, coding, unwrap
        self._flattening, self._feasibility = flattening, feasibility
        self._moments = moments
        self.observation_space = coding.observation_space
        self.action_space = flattening.space if flattening else coding.action_space

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
        accrued: Any = None,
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
            accrued: The episode's return so far. A policy for ``CVaR`` needs it.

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
        numbers = self._numbers(each)
        if getattr(self._policy, "threshold", None) is not None:
            if accrued is None and not np.all(episode_start):
                raise PlanningError(NEEDS_ACCRUED)
            numbers[:, -self._coding.extra] = 0.0 if accrued is None else accrued
        taken = None
        if state is not None or episode_start is not None:
            taken = np.zeros(len(each), np.int64) if state is None else np.ravel(state[0])
            taken = np.where(np.ravel(episode_start if episode_start is not None else 0), 0, taken)
        flags = self._flags(each, masks)
        actions = [
            self._coding.action(choice) for choice in self._choices(numbers, taken, flags, each)
        ]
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
        """Draw the action against the one or two inputs that matter most.

        The states are those that the policy meets on a private copy. An ``InventoryEnv`` has a
        picture of its own: the order against stock and pipeline, in its present period.

        Args:
            env: The environment that it was learnt on.
            rules: For an inventory: functions of the observation, or policies, by name, to draw
                beside it. By default tuned capped base-stock, or tuned (s, S) where orders have a
                fixed cost.
        """
        return self._table(env, rules).plot()

    def to_csv(
        self, path: str | os.PathLike[str], env: gym.Env, rules: Mapping[str, Any] | None = None
    ) -> None:
        """Write what ``plot`` draws, with a row for each state.

        Where an inventory's demand varies, the table covers seven periods.
        """
        self._table(env, rules).to_csv(path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write a Python module with this ``predict``, which needs only NumPy.

        Under ``NormalizeObservation``, it takes observations as they are before that wrapper.
        """
        from gym_mctsvar.agents.learnt.export import write_module

        self._refuse_aims("exported")
        if self._feasibility or isinstance(self._policy, Rule):
            code = "calls your feasible=" if self._feasibility else "is your rollout_policy"
            raise PlanningError(f"The policy {code}, and a module of ours cannot hold your code.")
        write_module(path, self._policy, self._coding, self._flattening)

    def __repr__(self) -> str:
        return f"<Policy for {self.action_space}: {self._policy.name}>"

    def _refuse_aims(self, done: str) -> None:
        if self._coding.extra:
            raise PlanningError(
                f"A policy for an objective or constraints cannot be {done}. Use save."
            )

    def _table(self, env: gym.Env, rules: Mapping[str, Any] | None) -> Any:
        """An environment may have a view of its own."""
        from gym_mctsvar.agents.learnt.responses import responses

        self._refuse_aims("drawn")
        if not isinstance(env, gym.Env):
            raise TypeError(f"Pass one gymnasium.Env, such as a vector's member; not {env!r}.")
        own = getattr(env.unwrapped, "_policy_table", None)
        if own and (rules is not None or not altering_wrappers(env)):
            return own(self, env, rules)
        if rules is not None:
            raise TypeError("rules= is for an InventoryEnv. Elsewhere, call policy.plot(env).")
        return responses(self._policy, self._visit(env), self._coding, self._flattening)

    def _visit(self, env: gym.Env) -> engine.States:
        from gym_mctsvar.agents.mcts import MCTSVarAgent

        shapes = [[x.shape for _, x in leaves(each.observation_space)] for each in (env, self)]
        if shapes[0] != shapes[1] or env.action_space != self.action_space:
            raise ValueError(
                "The policy is for other spaces; pass the environment that it was learnt on."
            )
        rule = self._policy.function.source if isinstance(self._policy, Rule) else None
        test = self._feasibility._test if self._feasibility else None
        with warnings.catch_warnings(action="ignore", category=PlanningWarning):  # Said before.
            agent = MCTSVarAgent(env, seed=0, rollout_policy=rule, feasible=test)
            return visit(agent._planners[0], agent._members.fetch(0, now=False), self._policy)

    def _numbers(self, observations: list[Any]) -> NDArray[np.float64]:
        numbers = np.zeros((len(observations), len(self._coding.layout.labels)))
        by_member = len(observations) == len(self._moments)
        for i, (seen, row) in enumerate(zip(observations, numbers, strict=True)):
            row[:] = self._coding.require_readable(seen)
            if (rows := statistics(self._moments[i * by_member], self._coding)) is not None:
                row[:] = row * rows[1] + rows[0]
        return numbers

    def _choices(self, numbers: Any, taken: Any, flags: Any, observations: list[Any]) -> Any:
        states = engine.States.seen(numbers, flags, self._policy.steps_left(numbers, taken))
        shown = np.fromiter(observations, object, len(observations))
        return self._policy.act(replace(states, shown=shown))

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
