"""Capturing an environment, and trying out the copy if none like it has been tried."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import gymnasium as gym

from gym_mctsvar.adapter.episodes import endings
from gym_mctsvar.adapter.episodes.episode import Knowledge
from gym_mctsvar.adapter.inspection.generators import GLOBALS, Draws
from gym_mctsvar.adapter.probing.audit import Fault
from gym_mctsvar.adapter.probing.capture import Capture
from gym_mctsvar.adapter.probing.fallback import fall_back
from gym_mctsvar.adapter.probing.foresight import UnknownName
from gym_mctsvar.adapter.probing.survey import Survey
from gym_mctsvar.adapter.snapshots import fidelity, global_state
from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.errors import PlanningError, PlanningWarning


class Copies:
    """The source of one environment's copies.

    Args:
        resets: Whether they will be reset too.

    Attributes:
        known: What the user has said, and what trial steps have shown.
        steps: The simulator calls that have gone into trials.
    """

    def __init__(self, known: Knowledge, resets: bool = False) -> None:
        self.known, self.resets, self.steps = known, resets, 0
        self._capture: Any = None
        self._waiting: gym.Env | None = None

    @property
    def capture(self) -> Capture:
        if self._waiting is not None:
            self._capture, self._waiting = Capture(self._waiting, self.known, self._capture), None
        return self._capture

    def twin(self, resets: bool) -> "Copies":
        twin = Copies(self.known, resets)
        if not resets:
            twin._capture, twin._waiting = self._capture, self._waiting
        return twin

    def take_later(self, env: gym.Env) -> None:
        """A compiled model is copied only if a search wants to step it from Python."""
        self._waiting = env

    def check_early(self, env: gym.Env) -> None:
        """Refuse now what will be refused anyway; leave the rest to the first ``take``."""
        try:
            endings.require_reset(env)
            with GLOBALS, global_state.in_force(global_state.attached(env), Draws.idle()):
                self.take(env)
        except PlanningError as error:
            if not isinstance(error, endings.NoEpisodeError):
                raise
        except (UnknownName, PlanningWarning):
            raise
        except Exception:  # It is the environment's own, and will come again when planning.
            return

    def take(self, env: gym.Env) -> None:
        """Capture the environment as it is now."""
        known, self._waiting = self.known, None
        endings.require_under_way(env, known.other_flags)
        if env.action_space != known.actions.space:
            known.actions = ActionSet(env.action_space)
        self._capture = Capture(env, known, self._capture, self.resets)
        if known.surveyed == self._capture.blueprint.kinds:
            return
        if known.surveyed is not None:  # Another member of a vector environment, built otherwise.
            known = self.known = known.afresh()
            self._capture = Capture(env, known, None, self.resets)
        before = known.afresh()
        try:
            while (fault := self._try_out(env.unwrapped)) or self._capture.reach.outdated:
                if fault and not self._capture.reach.outdated:
                    fall_back(fault, known, self._capture, env.unwrapped)
                self._capture = Capture(env, known, None, self.resets)
        except BaseException:  # What was given up was not to blame.
            self.known, self._capture = before, None
            raise
        known.surveyed = self._capture.blueprint.kinds

    @contextmanager
    def survey(self) -> Iterator[Survey]:
        survey = Survey(self._capture, self.known)
        try:
            yield survey
        finally:
            self.steps += survey.steps

    def __getstate__(self) -> dict[str, Any]:
        if self.capture is not None:
            self.capture.blueprint.require_portable()
        return vars(self)

    def _try_out(self, base: Any) -> Fault | None:
        capture, saves = self._capture, self.known.layout.saved is not None
        if not saves:
            twin = capture.blueprint.build(Draws.idle())[-1]
            fidelity.require_same_attributes(base, twin, capture.reach)
        try:
            with fidelity.untouched(base) if saves else nullcontext(), self.survey() as survey:
                return survey.run()
        except (PlanningError, UnknownName, Warning):
            raise
        except Exception as error:
            # Methods of those names may be meant for something else, and fail on a copy.
            if saves and not capture.blueprint.attributes.shares_uncopyable:
                return Fault.COPY
            if not isinstance(error, AssertionError | AttributeError | TypeError):
                raise
            raise endings.NoEpisodeError(
                f"A copy of {capture.blueprint.name} could not be stepped ({error!r}). If the "
                "environment has not been reset, call env.reset() before planning."
            ) from error
