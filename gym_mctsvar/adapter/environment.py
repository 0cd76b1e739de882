"""Any Gymnasium environment as a simulator for the search."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.episodes import endings
from gym_mctsvar.adapter.episodes.episode import (
    Episode,
    Knowledge,
    RedrawHidden,
    StateKey,
    as_number,
    copied,
    replays,
    toll_of,
)
from gym_mctsvar.adapter.episodes.timing import Timing, steps_under
from gym_mctsvar.adapter.inspection.generators import GLOBALS, Draws
from gym_mctsvar.adapter.inspection.wrappers import layers_to_simulate, only_watches
from gym_mctsvar.adapter.probing import present
from gym_mctsvar.adapter.probing.audit import Audit, Fault
from gym_mctsvar.adapter.probing.capture import Capture
from gym_mctsvar.adapter.probing.fallback import fall_back, warn_of
from gym_mctsvar.adapter.probing.foresight import UnknownName
from gym_mctsvar.adapter.probing.survey import Survey
from gym_mctsvar.adapter.snapshots import fidelity, global_state
from gym_mctsvar.adapter.snapshots.replica import Path
from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.spaces.feasibility import Feasibility, FeasibilityTest
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.sampling.faults import DeadEnd, no_feasible_action
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS, CompiledModel

MOST_RESTARTS = 20  # Each finds more state; an honest environment needs one or two.
_CHECK_GROWTH = 8  # Of the paths between checks of a restored copy, whose cost stays a small share.
_SPOT_CHECK_GROWTH = 1.06  # Of the gap between spot checks, which are far cheaper.
_PEEKED = (
    "A step copies or rewinds its generator. The planner draws afresh at every step, so what one "
    "step sees of the next one's numbers does not come true. Draw ahead into an attribute instead."
)
_EMPTY_MASK = "Some states have an empty action mask. There the planner passes the first action."
_STUCK = (
    "Some states ahead have no feasible action, though the episode has not ended. The planner "
    "counts no reward from there on. If getting stuck has a cost, end the episode with it."
)


class StateMissed(Exception):
    """The copy was not restored in full. That is now learnt: sync, and search again."""

    steps = 0
    """The simulator calls that were lost."""
    lessons: tuple[set[str], int, list[str]] | None = None
    """What an audit gave up, for a simulator in another process: members, caution and notes."""


def unrestorable() -> PlanningError:
    """For when state is still missed after ``MOST_RESTARTS``."""
    return PlanningError(
        "The environment keeps changing state that the planner cannot restore. Give it "
        "get_state and set_state; check_simulator(env) tells more."
    )


@dataclass(frozen=True)
class ProblemKey:
    """Equal for states with the same parameters. Sent to another process, it equals nothing."""

    parameters: Any
    """Stands for the attributes that steps leave alone."""

    def changes_from(self, other: "ProblemKey") -> list[str]:
        """The names of the attributes and the globals that differ, as far as they have names."""
        try:
            ours, theirs = (
                [*quiet, *code]
                for (((_, quiet, code), _), *_) in (self.parameters, other.parameters)
            )
        except (TypeError, ValueError):
            return []
        both = {path for path, _ in theirs}
        return sorted({str(x[0][-1]) for x in ours if x[0] in both and x not in theirs})

    def __reduce__(self) -> Any:
        return ProblemKey, (math.nan,)


@dataclass(frozen=True)
class Situation:
    """What the search needs to know of the state that it plans for.

    Attributes:
        remaining: Steps left in the episode, if known.
        length: Steps in a whole episode, if known.
        pools: Whether keys omit the clock, and the clock affects only the ending.
        wide: Whether the feasible actions are too many to list.
        compiled: The compiled model, if there is one and nothing alters it.
        revision: Changes whenever earlier samples may no longer be valid.
        problem: What the state is a state of.
        masked: Whether the environment has action masks.
    """

    remaining: int | None
    length: int | None
    pools: bool
    wide: bool
    compiled: CompiledModel | None
    revision: int
    problem: ProblemKey
    masked: bool


class EnvSimulator:
    """Steps a private copy of an environment, which ``sync`` brings to the real one's state.

    The hooks are given the copy inside those of its wrappers that shape the problem.

    Attributes:
        check_steps: Simulator calls spent on checking the copy.
        stuck: Whether the present mask is empty, so that the first action must do.
        toll: As in ``Stepper``.
        replays: As in ``Stepper``.
        feasibility: The user's test of an action, if there is one.
        key: While running, gives a value that is equal only for states that behave alike.
        actions: While running, gives the feasible actions. The list is shared: do not change it.
        mask: While running, gives the environment's mask; None if it has none.
    """

    # The episode's own functions rather than methods, to save a call at every step.
    key: Callable[[], Hashable]
    actions: Callable[[], Sequence[Any]]
    mask: Callable[[], Any]

    def __init__(
        self,
        env: gym.Env,
        *,
        state_key: StateKey | None = None,
        redraw_hidden: RedrawHidden | None = None,
        known: tuple[str, ...] = (),
        feasible: FeasibilityTest | None = None,
    ) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(f"Expected a gymnasium.Env, not {type(env).__name__}.")
        hooks = {"state_key": state_key, "redraw_hidden": redraw_hidden, "feasible": feasible}
        for name, hook in hooks.items():
            if hook is not None and not callable(hook):
                raise TypeError(f"{name} must be a function, not {hook!r}.")
        self.check_steps = 0
        self.toll, self.replays = 0, replays(env.unwrapped)
        actions, flattening = ActionSet(env.action_space), getattr(env, "flattening", None)
        self.feasibility = feasible and Feasibility(
            feasible, actions, flattening and flattening.action
        )
        self._known = Knowledge(actions, state_key, redraw_hidden, known, self.feasibility)
        self._audit: Any = None
        self._generator: np.random.Generator | None = None
        self._running: np.random.Generator | None = None
        self._revision, self._compiles, self._resets = 0, True, False
        self._parameters: Any = None
        self._uncaptured: gym.Env | None = None
        self._capture: Any = None
        self._episode: Any = None
        self._draws: Draws | None = None
        self._masks = present.MaskMemory()
        self._early_ends: set[Hashable] = set()

        # An environment that has a generator has very likely been reset.
        if env.unwrapped._np_random is not None and not self._is_compiled(env):
            self._check_early(env)

    def sync(self, env: gym.Env, observation: Any = None, action_mask: Any = None) -> Situation:
        """Make the copy stand at the present state of ``env``.

        Raises:
            PlanningError: If no episode is under way, ``observation`` is not the present one, or
                the environment cannot be copied.
        """
        endings.require_reset(env)
        self._episode = self._first_mask = self._generator = None
        self._past, self.stuck = 0, False
        self._audited = False  # A compiled model leaves nothing to guess.
        if self._is_compiled(env):
            return self._sync_compiled(env, observation)
        with (
            GLOBALS,
            global_state.in_force(global_state.attached(env), self._draws or Draws.idle()),
        ):
            self._take(env)
            draws = self._draws or Draws.idle()
            with self._capture.private(draws):
                return self._sync_copy(draws, observation, action_mask)

    def _sync_copy(self, draws: Draws, observation: Any, action_mask: Any) -> Situation:
        known = self._known
        episode = self._episode = self._capture.episode(draws)
        replica, last = episode.replica, len(episode.replica.layers) - 1
        stateless = known.state_key is None and all(path[0] == last for path in replica.keyed)
        is_model = hasattr(replica.base, "_compiled_model") and not replica.base._overridden()
        self._audited = not (is_model and stateless and not known.lessons)
        self._past = toll_of(replica.base)
        self._timing = Timing.of(episode.replica, known, self._capture.limits)
        self._first_observation = present.observation(episode, known, observation, self._survey)
        # What is likely of hidden state depends on a history that no key holds.
        hooked = known.has_hook(episode.replica.base)
        self._revise((episode.replica.parameters(), known.lessons), samples_hold=not hooked)
        steady = (
            (episode.replica.parameters(statistics=False), known.lessons)
            if replica.normalises
            else None
        )
        episode.observation = self._first_observation
        self._first_mask = self._masks.present(episode, known, action_mask, self._survey)
        self._require_an_action(episode)
        return self._situation(
            None, episode.masker is not None or known.mask_in is not None, steady
        )

    def _require_an_action(self, episode: Episode) -> None:
        """An empty mask will do only where the step that must still be taken ends the episode."""
        known, episode.first_mask = self._known, self._first_mask
        self._present = episode.observation, copied(episode.mask())
        if known.feasibility and episode.observation is None:
            raise PlanningError(
                "feasible= needs the present observation, which cannot be read off this "
                "environment. Call predict(observation), or give it an observation() method."
            )
        self.as_taken(known.actions.every[0])
        self.stuck = known.actions.is_empty(self._present[1])
        if self.stuck:
            self.check_steps += 1
            ends = False
            with suppress(Exception):
                ends = any(episode.advance(episode.actions()[0])[2:4])
            episode.restore()
            if not ends:
                raise no_feasible_action()

    def as_taken(self, action: Any) -> Any:
        """What stands for an action in the present state, where it fails the user's test."""
        if self.feasibility is None:
            return action
        return self.feasibility.repaired(self._present[0], action, self._present[1])

    def few_feasible(self) -> Any:
        """The numbers of all actions that pass the user's test now; None unless they are few."""
        rows = self.feasibility.passing(*self._present) if self.feasibility else None
        return rows if rows is not None and len(rows) <= MOST_LISTED_ACTIONS else None

    @contextmanager
    def running(self, generator: np.random.Generator) -> Iterator[None]:
        """Within this, the copy may be stepped, and draws all its randomness from ``generator``.

        Raises:
            StateMissed: If the paths simulated so far cannot be trusted.
        """
        if generator is self._running is self._generator:
            yield
            return
        self._capture_now()
        outer, self._running = self._running, generator
        holds_bits = "bits" in self._capture.blueprint.generator_kinds
        if self._draws is None or holds_bits or not self._draws.follow(generator):
            self._draws = Draws(generator)
        if generator is not self._generator:  # A new search, whose audits repeat with its seed.
            self._generator, self._steps = generator, 0
            self._audit = Audit(self._capture, self._timing.left, self._timing.pools, self._past)
        self._paths, self._next_check = 0, _CHECK_GROWTH
        self._gap = self._until_spot_check = 1.0
        try:
            with self._capture.private(self._draws):
                if self._episode is None or self._episode.replica.draws is not self._draws:
                    self._episode = self._capture.episode(self._draws)
                episode = self._episode
                episode.first_observation = self._first_observation
                episode.first_mask = self._first_mask
                self.key, self.actions, self.mask = episode.key, episode.lister(), episode.mask
                yield
                self._audit.end(episode)
                if self._paths > 1 or episode.info is not None:  # Else no step was taken.
                    self._check_restored(small_only=False)
        except BaseException:
            self._episode = self._generator = None  # It may have been stopped anywhere.
            raise
        finally:
            self._running = outer
        if getattr(self._draws.bits, "peeked", False) and self._known.note(_PEEKED):
            warnings.warn(_PEEKED, PlanningWarning, stacklevel=2)

    def restore(self) -> None:
        """Go back to the state that is being planned for; the next step redraws what is hidden."""
        self._paths += 1
        if self._paths == self._next_check:
            self._next_check *= _CHECK_GROWTH
            self._check_restored(small_only=self._paths < _CHECK_GROWTH**3)
        if self._audited:
            self._audit.begin(self._steps)
        self._episode.restore()
        self._left, self.toll = self._timing.left, self._past

    def reset(self) -> int | None:
        """Start a new episode, on a ``twin`` that resets; return its steps, if they are known."""
        self._audit.drop()
        self._episode.reset()
        self._left = Timing.of(self._episode.replica, self._known, self._capture.limits).left
        return None if self._left == math.inf else int(self._left)

    def audit(self, spare: int, stop: Callable[[], bool]) -> int:
        """Now and then, replay the path just taken on a plain copy; return the steps that it took.

        Raises:
            StateMissed: If the copy did otherwise.
        """
        audit, before = self._audit, self._audit.steps
        if not audit.is_due(self._steps, spare):
            return 0
        audit.end(self._episode)
        if fault := audit.replay(self._episode, self._steps, stop):
            self.check_steps += audit.steps - before
            known, replica = self._known, self._episode.replica
            self._learn(replica.missed() | replica.grown_tables())
            fall_back(fault, known, self._capture, replica.base)
            missed = StateMissed(f"An audit has failed: {fault}.")
            missed.lessons = known.distrusted, known.layout.caution, known.notes
            raise missed
        return audit.steps - before

    def heed(self, missed: StateMissed) -> None:
        """Give up what an audit did, which may have run in another process."""
        if missed.lessons is not None:
            for note in self._known.adopt(*missed.lessons):
                warn_of(note)

    @property
    def notes(self) -> list[str]:
        """What every plan should say about the environment."""
        known = self._known
        unexplained = known.actions.met_a_dead_end and _STUCK not in known.notes
        return known.notes + [_EMPTY_MASK] * unexplained

    def leave_compiled_code(self) -> bool:
        """For a dead end, which only Python's steps can get past; false if they are in use."""
        compiled, self._compiles = self._compiles, False
        return compiled

    def bookmark(self) -> Callable[[], None]:
        """A function that comes back to the present state, for as long as this run lasts."""
        rewind, left = self._episode.bookmark(), self._left
        toll = toll_of(self._episode.replica.base) if self.replays else 0

        def come_back() -> None:
            self._audit.drop()
            rewind()
            self._left, self.toll = left, toll

        return come_back

    def step(self, action: Any) -> tuple[float, bool]:
        """Take an action; return the reward, and whether the episode ended."""
        episode, audit = self._episode, self._audit
        try:
            result = audit.step(episode, action) if audit.noting else episode.advance(action)
        except Exception as error:
            if not (isinstance(error, DeadEnd) or self._known.actions.is_empty(episode.mask())):
                raise
            if self._known.note(_STUCK):
                warnings.warn(_STUCK, PlanningWarning, stacklevel=2)
            return 0.0, True
        episode.observation, reward, terminated, truncated, episode.info = result
        try:
            reward = float(reward)
        except (TypeError, ValueError):
            reward = as_number(reward)
        self._steps += 1
        self._until_spot_check -= 1
        if self._until_spot_check <= 0:
            self._spot_check()
        self._left -= 1
        if self._left <= 0:
            return reward, self._ends_by_the_clock(bool(terminated or truncated))
        if terminated or truncated:
            if self._timing.declared_stationary:
                self._early_ends.add(episode.key())
            return reward, True
        if self._masks.needed:
            self._masks.note(episode)
        return reward, False

    def restrict(self, actions: Sequence[Any], mask: Any) -> Sequence[Any]:
        """Those of ``actions`` that ``mask`` allows."""
        return self._known.actions.restrict(actions, mask)

    def observation(self) -> Any:
        """What the last step showed; before the first, None if that cannot be known."""
        return self._episode.observation

    def state_attributes(self) -> tuple[str, ...]:
        """The names of the attributes that steps were found to change and to read."""
        return tuple(".".join(path[1:]) for path in self._episode.replica.keyed)

    def __getstate__(self) -> dict[str, Any]:
        self._capture_now()
        if self._capture is not None:
            self._capture.blueprint.require_portable()
        local: tuple[str, ...] = ("key", "actions", "mask", "_episode", "_draws", "_parameters")
        local += ("_audit", "_generator", "_running")
        return vars(self) | dict.fromkeys(local)

    def standing_here(self) -> "EnvSimulator":
        """A simulator that stays at the present state when this one is brought to another."""
        self._capture_now()
        twin = self.twin()
        twin._first_observation = deepcopy(self._first_observation)
        return twin

    def twin(self, resets: bool = False) -> "EnvSimulator":
        """A simulator that knows what this one does, and has yet to ``sync``.

        Args:
            resets: Whether it is to start new episodes, from a copy at the start of one.
        """
        twin = object.__new__(EnvSimulator)
        vars(twin).update(vars(self), _episode=None, _draws=None, _generator=None, _running=None)
        twin._masks, twin._early_ends, twin.check_steps = present.MaskMemory(), set(), 0
        twin._resets, twin._compiles = resets, self._compiles and not resets
        twin._capture = None if resets else self._capture
        return twin

    @property
    def can_reset(self) -> bool:
        """Whether a twin can: not where a past is replayed, or only steps show the mask."""
        return not (self.replays or self._known.lifts_mask)

    def _is_compiled(self, env: gym.Env) -> bool:
        base: Any = env.unwrapped
        known = self._known
        if not hasattr(base, "_compiled_model") or known.state_key or known.has_hook(base):
            return False
        if known.feasibility or not self._compiles:
            return False
        *around, _ = layers_to_simulate(env, keep_limits=False)[0]
        return not base._overridden() and all(map(only_watches, around))

    def _sync_compiled(self, env: gym.Env, observation: Any) -> Situation:
        base: Any = env.unwrapped
        model = base._compiled_model()
        limits = [steps_under(each) for each in layers_to_simulate(env, keep_limits=False)[1]]
        own = (base.remaining_steps(), base.horizon)
        self._timing = Timing.tightest(limits, [own], [], base.stationary, base.stationary)
        self._first_observation = base.observation()
        if observation is not None:
            present.require_among(observation, [self._first_observation])
        self._revise((model.step, model.feasible, model.n_actions, _Equal(model.params)))
        self._uncaptured = env  # Copied only if the search wants to step it from Python.
        return self._situation(model, masked=True)

    def _capture_now(self) -> None:
        if self._uncaptured is not None:
            self._capture = Capture(self._uncaptured, self._known, self._capture)
            self._uncaptured = None

    def _check_early(self, env: gym.Env) -> None:
        """Refuse now what will be refused anyway; leave the rest to the first ``sync``."""
        try:
            endings.require_reset(env)
            with GLOBALS, global_state.in_force(global_state.attached(env), Draws.idle()):
                self._take(env)
        except PlanningError as error:
            if not isinstance(error, endings.NoEpisodeError):
                raise
        except (UnknownName, PlanningWarning):
            raise
        except Exception:  # It is the environment's own, and will come again when planning.
            return

    def _take(self, env: gym.Env) -> None:
        """Capture the environment, and check the copy if none like it has been checked."""
        endings.require_under_way(env, self._known.other_flags)
        known = self._known
        if env.action_space != known.actions.space:
            known.actions, self._parameters = ActionSet(env.action_space), None
        self._uncaptured = None
        capture = self._capture = Capture(env, known, self._capture, self._resets)
        if known.surveyed == capture.blueprint.kinds:
            return
        if known.surveyed is not None:  # Another member of a vector environment, built otherwise.
            known = self._known = known.afresh()
            self._capture = Capture(env, known, None, self._resets)
        before = known.afresh()
        try:
            while fault := self._try_out(env.unwrapped):
                fall_back(fault, known, self._capture, env.unwrapped)
                self._capture = Capture(env, known, None, self._resets)
        except BaseException:  # What was given up was not to blame.
            self._known, self._capture = before, None
            raise
        known.surveyed = self._capture.blueprint.kinds

    def _try_out(self, base: Any) -> Fault | None:
        capture, saves = self._capture, self._known.layout.saved is not None
        if not saves:
            twin = capture.blueprint.build(Draws.idle())[-1]
            fidelity.require_same_attributes(base, twin, capture.reach)
        try:
            with fidelity.untouched(base) if saves else nullcontext(), self._survey() as survey:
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

    @contextmanager
    def _survey(self) -> Iterator[Survey]:
        survey = Survey(self._capture, self._known)
        try:
            yield survey
        finally:
            self.check_steps += survey.steps

    def _situation(
        self, model: CompiledModel | None, masked: bool, steady: Any = None
    ) -> Situation:
        """``steady`` are the parameters less a normaliser's statistics, if it has one."""
        timing, actions, mask = self._timing, self._known.actions, self._present_mask()
        wide = actions.wide and (mask is None or len(actions.allowed(mask)) > MOST_LISTED_ACTIONS)
        remaining = None if timing.left == math.inf else int(timing.left)
        clock = (remaining, timing.length, timing.pools)
        problem = ProblemKey((steady or self._parameters[0], *self._parameters[1:]))
        return Situation(*clock, wide, model, self._revision, problem, masked)

    def _present_mask(self) -> Any:
        """Of a space that is too large to list."""
        if not self._known.actions.wide:
            return None
        if self._episode is None:
            return self._uncaptured.unwrapped.action_masks()  # type: ignore[union-attr]
        return self._present[1]

    def _revise(self, parameters: Any, samples_hold: bool = True) -> None:
        known, self._parameters = (
            self._parameters,
            (parameters, self._timing.pools, self._known.actions.space),
        )
        if known != self._parameters or not samples_hold:
            self._revision += 1
            self._masks.forget()
            self._early_ends.clear()

    def _ends_by_the_clock(self, ended: bool) -> bool:
        timing = self._timing
        if timing.is_a_guess and not ended:
            replica, known = self._episode.replica, self._known
            replica.restore()
            known.clocks = [
                each
                for each in known.clocks
                if (steps := each.steps(replica)) and steps[0] > timing.left
            ]
            self._parameters = None
            raise StateMissed("The episode went on past what seemed its last step.")
        if not timing.pools:
            return True
        if not timing.is_declared:
            return ended
        # The environment reports its own clock as an ending, which would hide a true one.
        absorbed = getattr(self._episode.replica.base, "_absorbed", None)
        return self._episode.key() in self._early_ends if absorbed is None else bool(absorbed)

    def _check_restored(self, small_only: bool) -> None:
        self._episode.require_same_actions()
        replica = self._episode.replica
        replica.restore()
        self._learn(replica.missed(small_only))

    def _spot_check(self) -> None:
        """Look, ever more rarely, for a change that the path would undo before any other check."""
        self._gap *= _SPOT_CHECK_GROWTH
        self._until_spot_check += self._gap
        self._learn(self._episode.replica.disturbed(self._gap))

    def _learn(self, missed: set[Path]) -> None:
        if missed:
            self._known.layout.changing |= missed
            self._parameters = None
            raise StateMissed(f"Steps also change {sorted(path[-1] for path in missed)}.")


class _Equal:
    """Compares an array that nothing writes to, at once if it is the very same one."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Equal):
            return False
        return other._value is self._value or np.array_equal(other._value, self._value)
