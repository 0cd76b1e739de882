"""A user's function or model as an entrant of a race."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.vector.members import Members
from gym_mctsvar.agents.guides import network_of, numbers_in, require_fit, translation
from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.envs.players import FunctionPolicy, Player
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.policies.policy import Policy, States

SHOWN = 2
"""The numbers of the ledger that an entrant needs: the return and the steps so far."""
_CHECKED_BATCHES = 8
_WHOLE = " Round it; or, in tune, give whole parameters as a range."


@dataclass(frozen=True)
class TunedRule:
    """A rule with its parameters. It is a function of the observation, and has ``predict`` too.

    Attributes:
        rule: The user's.
        parameters: Its keywords.
    """

    rule: Callable[..., Any]
    parameters: Mapping[str, Any]
    _space: Any = None
    _cuts: bool = False

    def __repr__(self) -> str:
        return f"{getattr(self.rule, '__name__', 'The rule')} with {dict(self.parameters)}"

    def __call__(self, observation: Any, **more: Any) -> Any:
        action = self.rule(observation, **self.parameters, **more)
        if self._cuts:  # As for any rule on an inventory, a negative order is none.
            return np.clip(action, 0, self._space.n - 1)
        return action

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
        accrued: float | None = None,
    ) -> tuple[Any, None]:
        """The action for an observation or a batch, in Stable-Baselines3's manner."""
        offered, taken = {"action_masks": action_masks, "accrued": accrued}, _keywords(self.rule)
        more = {name: value for name, value in offered.items() if name in taken}
        return self(observation, **more), None


def _keywords(function: Any) -> set[str]:
    try:
        return set(inspect.signature(function).parameters) & {"action_masks", "accrued"}
    except ValueError:  # Some built-in functions have none.
        return set()


class Entrant(Policy):
    """It is shown the environment's own observations.

    On a batch that is one array, it is called once if that gives what one call for each row does.
    """

    def __init__(self, name: str, given: Any, members: Members, coding: SpaceCoding) -> None:
        self._name, self._coding, self.layout = name, coding, coding.layout
        self._flattening, self._translate = members.flattening, translation(given, members)
        self._cuts = FunctionPolicy.cuts_orders(members.fetch(0, now=False))
        self._player: Player | None = None
        self._checks_left = _CHECKED_BATCHES
        if inspect.ismethod(given) and given.__name__ == "predict":
            given = given.__self__
        if hasattr(given, "last_plan"):
            raise TypeError(
                f"{name!r} is an agent, which plans for one environment. Pass agent.policy."
            )
        if isinstance(given, TunedRule) or not hasattr(given, "predict"):
            if not callable(given):
                raise TypeError(f"{name!r} must be a function of the observation, or have predict.")
            self._function, self._takes = given, _keywords(getattr(given, "rule", given))
        else:
            require_fit(repr(name), given, members, recurrent=True)
            self._player = Player(network_of(given))

    def act(self, states: States) -> Matrix:
        if states.shown.dtype == object:
            return np.array([self._choice(states, row) for row in range(len(states))])
        whole = None if self._checks_left < 0 else self._at_once(states)
        if whole is not None and not self._checks_left:
            return whole
        each = np.array([self._choice(states, row) for row in range(len(states))])
        agrees = whole is not None and np.allclose(whole, each)
        self._checks_left = self._checks_left - (len(states) > 1) if agrees else -1
        return each

    def _answer(self, states: States, rows: Any) -> Any:
        mask = states.masks[rows] if states.masks.size else None
        seen, (accrued, taken) = (
            self._translate(states.shown[rows]),
            states.observations[rows, -SHOWN:].T,
        )
        if self._player:
            if len(states) > 1:  # Lanes come and go, so no state can be kept for them.
                return self._player.act_after(seen, mask, accrued, taken)
            self._player.begin(not taken.any())
            return self._player.act(seen, mask, accrued)
        offered = {"action_masks": mask, "accrued": accrued}
        return self._function(seen, **{name: offered[name] for name in self._takes})

    def _at_once(self, states: States) -> Matrix | None:
        try:
            answer = np.array(self._answer(states, slice(None)), float)
            return self._choices(answer.reshape(len(states), len(self.layout.sizes)))
        except Exception:  # It was written for one observation.
            return None

    def _choice(self, states: States, row: int) -> Any:
        given = answer = self._answer(states, row)
        if type(answer) in (int, np.int64) and isinstance(
            self._coding.action_space, gym.spaces.Discrete
        ):
            choice, last = answer - self._coding.first[0], self.layout.high[0]
            if self._cuts or 0 <= choice <= last:
                return (min(max(choice, 0.0), last),)
        answer = self._flattening.searched(answer) if self._flattening else answer
        numbers = numbers_in(answer, (1, len(self.layout.sizes)))
        if numbers is None or (choices := self._choices(numbers)) is None:
            raise PlanningError(
                f"{self._name!r} gave {given!r} for the observation {states.shown[row]!r:.200}, "
                f"which is not an action in {self._coding.action_space}."
                + _WHOLE
                * (isinstance(given, float | np.floating) and self.layout.discrete)
            )
        return choices[0]

    def _choices(self, actions: Matrix) -> Matrix | None:
        """A continuous action is cut to its bounds, and so is an inventory's order."""
        choices = actions - self._coding.first
        nearest, discrete = self.layout.snapped(choices), self.layout.discrete
        sound = (
            not (choices % 1).any() if self._cuts else not discrete or (nearest == choices).all()
        )
        return nearest if sound and np.isfinite(choices).all() else None
