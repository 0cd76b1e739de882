"""Any Gymnasium environment as a simulator for the search."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.engines import rddl
from gym_mctsvar.adapter.episodes import endings
from gym_mctsvar.adapter.episodes.episode import Knowledge, copied, replays, toll_of
from gym_mctsvar.adapter.episodes.timing import Timing, steps_under
from gym_mctsvar.adapter.inspection.generators import GLOBALS, Draws
from gym_mctsvar.adapter.inspection.wrappers import is_model, layers_to_simulate, only_watches
from gym_mctsvar.adapter.probing import present
from gym_mctsvar.adapter.probing.copies import Copies
from gym_mctsvar.adapter.probing.fallback import warn_of
from gym_mctsvar.adapter.probing.present import Memory, Present
from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.adapter.situation import ProblemKey, Situation
from gym_mctsvar.adapter.snapshots import global_state
from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.spaces.feasibility import Feasibility
from gym_mctsvar.adapter.stepper import STUCK, EnvStepper
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.faults import no_feasible_action
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS, CompiledModel

_EMPTY_MASK = "Some states have an empty action mask. There the planner passes the first action."


class EnvSimulator(EnvStepper):
    """A stepper that ``sync`` brings to the real environment's state.

    The hooks are given the copy inside those of its wrappers that shape the problem.

    Attributes:
        feasibility: The test of an action, if there is one.
    """

    def __init__(
        self,
        env: gym.Env,
        *,
        state_key: Callable[..., Any] | None = None,
        redraw_hidden: Callable[..., Any] | None = None,
        known: tuple[str, ...] = (),
        feasible: Callable[..., Any] | None = None,
    ) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(f"Expected a gymnasium.Env, not {type(env).__name__}.")
        hooks = {"state_key": state_key, "redraw_hidden": redraw_hidden, "feasible": feasible}
        for name, hook in hooks.items():
            if hook is not None and not callable(hook):
                raise TypeError(f"{name} must be a function, not {hook!r}.")
        actions, flattening = ActionSet(env.action_space), getattr(env, "flattening", None)
        test = rddl.with_preconditions(feasible, env.unwrapped)
        self.feasibility = test and Feasibility(test, actions, flattening and flattening.action)
        knowledge = Knowledge(actions, state_key, redraw_hidden, known, self.feasibility)
        super().__init__(Copies(knowledge), replays(env.unwrapped))
        self._memory, self._compiles = Memory(), True
        # An environment that has a generator has very likely been reset.
        if env.unwrapped._np_random is not None and not self._is_compiled(env):
            self._copies.check_early(env)

    @property
    def check_steps(self) -> int:
        """Simulator calls spent on checking the copy."""
        return self._copies.steps

    @check_steps.setter
    def check_steps(self, steps: int) -> None:
        self._copies.steps = steps

    @property
    def notes(self) -> list[str]:
        """What every plan should say about the environment."""
        known = self._copies.known
        unexplained = known.actions.met_a_dead_end and STUCK not in known.notes
        return known.notes + [_EMPTY_MASK] * unexplained

    @property
    def can_reset(self) -> bool:
        """Whether a twin can: not where a past is replayed, or only steps show the mask."""
        return not (self.replays or self._copies.known.lifts_mask)

    def sync(self, env: gym.Env, observation: Any = None, action_mask: Any = None) -> Situation:
        """Make the copy stand at the present state of ``env``.

        Raises:
            PlanningError: If no episode is under way, ``observation`` is not the present one, or
                the environment cannot be copied.
        """
        endings.require_reset(env)
        self._episode = self._generator = None
        if self._is_compiled(env):
            return self._sync_compiled(env, observation)
        draws = self._draws or Draws.idle()
        with GLOBALS, global_state.in_force(global_state.attached(env), draws):
            self._copies.take(env)
            with self._copies.capture.private(draws):
                self._episode = self._copies.capture.episode(draws)
                return self._sync_copy(observation, action_mask)

    def as_taken(self, action: Any) -> Any:
        """What stands for an action in the present state, where it fails the test."""
        test, now = self.feasibility, self.present
        return test.repaired(now.observation, action, now.mask) if test else action

    def few_feasible(self) -> Any:
        """The numbers of all actions that pass the test now; None unless they are few."""
        test, now = self.feasibility, self.present
        rows = test.passing(now.observation, now.mask) if test else None
        return rows if rows is not None and len(rows) <= MOST_LISTED_ACTIONS else None

    def heed(self, missed: StateMissed) -> None:
        """Give up what an audit did, which may have run in another process."""
        if missed.lessons is not None:
            for note in self._copies.known.adopt(*missed.lessons):
                warn_of(note)

    def leave_compiled_code(self) -> bool:
        """For a dead end, which only Python's steps can get past; false if they are in use."""
        compiled, self._compiles = self._compiles, False
        return compiled

    def state_attributes(self) -> tuple[str, ...]:
        """The names of the attributes that steps were found to change and to read."""
        return tuple(".".join(path[1:]) for path in self._episode.replica.keyed)

    def standing_here(self) -> "EnvSimulator":
        """A simulator that stays at the present state when this one is brought to another."""
        self._copies.capture  # noqa: B018 (A compiled model is copied on first use.)
        twin, now = self.twin(), self.present
        twin.present = replace(now, observation=deepcopy(now.observation), memory=twin._memory)
        return twin

    def twin(self, resets: bool = False) -> "EnvSimulator":
        """A simulator that knows what this one does, and has yet to ``sync``.

        Args:
            resets: Whether it is to start new episodes, from a copy at the start of one.
        """
        twin = object.__new__(EnvSimulator)
        EnvStepper.__init__(twin, self._copies.twin(resets), self.replays)
        twin.feasibility, twin._compiles = self.feasibility, self._compiles and not resets
        twin._memory = Memory()
        return twin

    def _is_compiled(self, env: gym.Env) -> bool:
        base, known = env.unwrapped, self._copies.known
        if not (self._compiles and is_model(base)) or known.state_key or known.feasibility:
            return False
        *around, _ = layers_to_simulate(env, keep_limits=False)[0]
        return all(map(only_watches, around)) and not known.has_hook(base)

    def _sync_compiled(self, env: gym.Env, observation: Any) -> Situation:
        base: Any = env.unwrapped
        model = base.compiled_model()
        limits = [steps_under(each) for each in layers_to_simulate(env, keep_limits=False)[1]]
        own = (base.remaining_steps(), base.horizon)
        timing = Timing.tightest(limits, [own], [], base.stationary, base.stationary)
        mask = base.action_masks() if self._copies.known.actions.wide else None
        self.present = Present(timing, self._memory, base.observation(), mask=mask)
        if observation is not None:
            present.require_among(observation, [self.present.observation])
        self._copies.take_later(env)
        functions = (model.step, model.feasible, model.n_actions, _Equal(model.params))
        problem = ProblemKey(frozenset(), (functions, timing.pools))
        self._memory.revise(problem)
        return self._situation(problem, model, masked=True)

    def _sync_copy(self, observation: Any, action_mask: Any) -> Situation:
        copies, episode, memory = self._copies, self._episode, self._memory
        known, replica, base = copies.known, episode.replica, episode.replica.base
        timing = Timing.of(replica, known, copies.capture.limits)
        episode.observation = present.observation(episode, known, observation, copies.survey)
        rest = (tuple(replica.keyed), known.lessons, timing.pools, known.actions.space)
        # What is likely of hidden state depends on a history that no key holds.
        memory.revise(None if known.has_hook(base) else (named := replica.parameters(), rest))
        episode.first_mask = memory.present_mask(episode, known, action_mask, copies.survey)
        inside = all(path[0] == len(replica.layers) - 1 for path in replica.keyed)
        exact = is_model(base) and inside and not (known.state_key or known.lessons)
        seen = (episode.observation, episode.first_mask, copied(episode.mask()))
        stuck = known.actions.is_empty(seen[2])
        self.present = Present(timing, memory, *seen, toll_of(base), not exact, stuck)
        self._require_an_action()
        if known.has_hook(base) or replica.normalises:
            named = replica.parameters(statistics=False)
        masked = episode.masker is not None or known.mask_in is not None
        return self._situation(ProblemKey(named, rest), None, masked)

    def _require_an_action(self) -> None:
        """An empty mask will do only where the step that must still be taken ends the episode."""
        episode, ends = self._episode, False
        if self.feasibility and episode.observation is None:
            raise PlanningError(
                "feasible= needs the present observation, which cannot be read off this "
                "environment. Call predict(observation), or give it an observation() method."
            )
        self.as_taken(self._copies.known.actions.every[0])
        if self.present.stuck:
            self._copies.steps += 1
            with suppress(Exception):
                ends = any(episode.advance(episode.actions()[0])[2:4])
            episode.restore()
            if not ends:
                raise no_feasible_action()

    def _situation(
        self, problem: ProblemKey, model: CompiledModel | None, masked: bool
    ) -> Situation:
        timing, mask, actions = self.present.timing, self.present.mask, self._copies.known.actions
        wide = actions.wide and (mask is None or len(actions.allowed(mask)) > MOST_LISTED_ACTIONS)
        remaining = None if timing.left == math.inf else int(timing.left)
        rest = (wide, model, self._memory.revision, problem, masked)
        return Situation(remaining, timing.length, timing.pools, *rest)


class _Equal:
    """Compares an array that nothing writes to, at once if it is the very same one."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Equal):
            return False
        return other._value is self._value or np.array_equal(other._value, self._value)
