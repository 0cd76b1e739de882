"""The observation and the mask of the state that is planned for, which no step has returned."""

import copy
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from gym_mctsvar.adapter.episodes.episode import Episode, Knowledge
from gym_mctsvar.adapter.episodes.readers import alike, in_the_form_of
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


class MaskMemory:
    """Finds the present mask where masks come only with the results of a step.

    Attributes:
        needed: Whether the mask cannot be read off the environment, so that the masks of
            simulated states must be noted for the next decision.
    """

    def __init__(self) -> None:
        self.needed = False
        self._by_key: dict[Hashable, Any] = {}

    def note(self, episode: Episode) -> None:
        """Remember the mask of the state that the episode is in."""
        if len(self._by_key) < _MOST_REMEMBERED:
            self._by_key[episode.key()] = np.array(episode.mask())

    def forget(self) -> None:
        """Drop all that was noted."""
        self._by_key.clear()

    def present(self, episode: Episode, known: Knowledge, given: Any, surveys: Surveys) -> Any:
        """The mask at the episode's start; None if the environment has none, or a method for it."""
        self.needed = False
        if known.mask_in is None or episode.masker is not None:
            return None
        if known.mask_in == "observation" and episode.observation is not None:
            return episode.observation[MASK]
        for reader in known.maskers:
            with suppress(Exception):  # Not every attribute exists before the first step.
                mask = np.array(reader.mask(episode.replica.layers, episode.observation))
                known.actions.allowed(mask)
                return mask
        self.needed = True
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
