"""The observation and the mask of the state that is planned for, which no step has returned."""

import copy
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

from gym_mctsvar.adapter.episodes.episode import Episode, Knowledge, copied
from gym_mctsvar.adapter.episodes.readers import alike, in_the_form_of
from gym_mctsvar.adapter.episodes.timing import Timing
from gym_mctsvar.adapter.probing.survey import Survey
from gym_mctsvar.adapter.spaces.actions import MASK
from gym_mctsvar.errors import PlanningError

Surveys = Callable[[], AbstractContextManager[Survey]]
_MOST_REMEMBERED = 100_000  # Observations or masks, which bounds the memory.


def require_among(given: Any, shown: list[Any]) -> None:
    """Raise if the environment shows something, and not the observation given."""
    if shown and not any(alike(given, each) for each in shown):
        raise PlanningError(
            f"The observation {given!r} is not that of the agent's environment, which shows "
            f"{shown[0]!r}. The agent plans from its own environment's state: make it with the "
            "environment that is being stepped."
        )


def observation(episode: Episode, known: Knowledge, given: Any, surveys: Surveys) -> Any:
    """The present observation, or None if unknown. Raises if it is known not to be ``given``."""
    shown = _read_observations(episode, known)
    if given is None:
        return shown[0] if shown else None
    if shown and not any(alike(given, each) for each in shown):
        with surveys() as survey:
            sure = survey.recheck_readers()
        if sure:
            require_among(given, _read_observations(episode, known))
    return given


def _read_observations(episode: Episode, known: Knowledge) -> list[Any]:
    shown = []
    for reader in known.observers:
        with suppress(Exception):  # Not every attribute exists before the first step.
            read = copy.deepcopy(reader.observation(episode.replica.layers))
            shown.append(in_the_form_of(known.example, read))
        episode.replica.restore()
    return shown


class Memory:
    """What steps have shown, for as long as the problem's parameters stay the same.

    Attributes:
        parameters: Those; None if nothing that was seen holds any longer.
        revision: Changes with them.
        early_ends: The keys of states that have ended an episode before its clock did.
        needs_masks: Whether the mask cannot be read off the environment, so that the masks of
            simulated states must be noted for the next decision.
    """

    def __init__(self) -> None:
        self.parameters: Any = None
        self.revision, self.needs_masks = 0, False
        self.early_ends: set[Hashable] = set()
        self._by_key: dict[Hashable, Any] = {}

    def revise(self, parameters: Any) -> None:
        if parameters is None or parameters != self.parameters:
            self.parameters, self.revision = parameters, self.revision + 1
            self.early_ends, self._by_key = set(), {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"parameters": None}

    def note_mask(self, episode: Episode) -> None:
        if len(self._by_key) < _MOST_REMEMBERED:
            self._by_key[episode.key()] = copied(episode.mask())

    def present_mask(self, episode: Episode, known: Knowledge, given: Any, surveys: Surveys) -> Any:
        """The mask at the episode's start; None if the environment has none, or a method for it."""
        self.needs_masks = False
        if known.mask_in is None or episode.masker is not None:
            return None
        if known.mask_in == "observation" and episode.observation is not None:
            return episode.observation[MASK]
        for reader in known.maskers:
            with suppress(Exception):  # Not every attribute exists before the first step.
                mask = copied(reader.mask(episode.replica.layers, episode.observation))
                known.actions.allowed(mask)
                return mask
        self.needs_masks = True
        return self._recall(episode, surveys) if given is None else given

    def _recall(self, episode: Episode, surveys: Surveys) -> Any:
        key = episode.key()
        if key not in self._by_key:
            with surveys() as survey:
                self._by_key.update(survey.first_masks())
        if key not in self._by_key:
            raise PlanningError(
                f"{type(episode.replica.base).__name__} shows its action mask only in the results "
                "of a step, so the present one is unknown. Pass it as predict(observation, "
                "action_masks=...), or give the environment an action_masks() method."
            )
        mask = self._by_key[key]
        if len(self._by_key) >= _MOST_REMEMBERED:
            self._by_key = {key: mask}
        return mask


@dataclass(frozen=True)
class Present:
    """The state that is planned for.

    Attributes:
        timing: Its clock.
        memory: What earlier searches have seen.
        observation: None if it is unknown.
        shown: Its mask, where masks come only with the results of a step.
        mask: Its mask, wherever that comes from.
        past: The calls that it takes to come back here.
        audited: Whether paths from it are replayed. A compiled model leaves nothing to guess.
        stuck: Whether the mask is empty, so that the first action must do.
    """

    timing: Timing
    memory: Memory
    observation: Any
    shown: Any = None
    mask: Any = None
    past: int = 0
    audited: bool = False
    stuck: bool = False
