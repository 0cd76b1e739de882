"""Trial steps on a copy: they check it, and show what the environment's code does not."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.random.mtrand import set_bit_generator

from gym_mctsvar.adapter.engines import rddl
from gym_mctsvar.adapter.episodes import clocks, endings, readers
from gym_mctsvar.adapter.episodes.episode import Episode, Knowledge, replays, toll_of
from gym_mctsvar.adapter.episodes.hidden import known_secret
from gym_mctsvar.adapter.episodes.readers import alike
from gym_mctsvar.adapter.inspection.flow import flow_of
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.inspection.wrappers import MASK_METHODS, is_model
from gym_mctsvar.adapter.probing import foresight
from gym_mctsvar.adapter.probing.audit import Audit, Fault
from gym_mctsvar.adapter.probing.capture import Capture
from gym_mctsvar.adapter.snapshots.fresh import resets_alone
from gym_mctsvar.adapter.snapshots.replica import Path
from gym_mctsvar.adapter.snapshots.side_effects import UNGUARDED
from gym_mctsvar.adapter.spaces.actions import MASK, shown_mask
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

_PATH_STEPS = 6  # Few, since every new agent pays for the survey.
_PATHS = 3  # The fewest that tell a counter from chance.
_REDRAWS = 32  # Enough to see a hidden value change.
_FIRST_TRIES = 64  # Actions tried, where an unknown mask may refuse most.
_MOST_CLOCKS = 4  # Candidates tested, since each costs trial steps.
_ATTEMPTS = 3  # At repeating a walk; each may show more state.
# For each way of altering a suspect, ever longer walks. Two wait for a late effect.
_TRIAL_STEPS = ((2, 8, 64), (2, 8, 64), (2, 8), (2, 8), (2,), (2,), (2,), (2,))
_SAMPLES_OF_A_SUSPECT, _WAYS_SAMPLED = 24, 3  # So many seldom line up by chance.
_RETRIES = 3  # Actions tried in a state, for one that does not end the walk.
_GENERATOR_MAKERS = frozenset({"default_rng", "RandomState", "Random"})


class Survey:
    """Fills in what is known of an environment, from a few dozen steps of a copy.

    Attributes:
        steps: The simulator calls made so far.
    """

    def __init__(self, capture: Capture, known: Knowledge) -> None:
        self.steps = 0
        self._capture, self._known = capture, known
        self._draws = Draws.idle()
        self._global_bits = np.random.PCG64(1)
        self._has_drawn = False
        self._choices = np.random.default_rng(2)
        self._audit: Audit | None = None
        self._context = ExitStack()
        self._left = min((steps for steps, _ in capture.limits), default=math.inf)
        self._walk_steps = int(min(_PATH_STEPS, self._left))

    def run(self) -> Fault | None:
        """Learn the layout, the clock, the observation and the masks; or that the copy is false."""
        with self._trying():
            if self._saves_its_generator():
                return Fault.COPY
            self._find_hidden()
            self._find_lifted_mask()
            if fault := self._replay_walks() if self._repeats_itself() else Fault.COPY:
                return fault
            doubts = [*self._signs_of_harm(), *self._signs_of_foresight()]
            if self._known.layout.saved is not None:  # So that a clone that shares its state shows.
                self._renew()
                self._first_step()
        for doubt in filter(self._known.note, doubts):
            warnings.warn(doubt, PlanningWarning, stacklevel=2)
        return None

    def recheck_readers(self) -> bool:
        """Test the readers much harder, before one is trusted to call an observation wrong.

        Returns:
            Whether they could be tested on the first observation of an episode too.
        """
        with self._trying():
            for _ in range(10 * _PATHS):
                for observation, *_ in self._walk():
                    self._keep_readers_of(observation)
            if (result := self._harmless_reset()) is not None:
                self._keep_readers_of(result[0])
        return result is not None

    def first_masks(self) -> dict[Any, Any]:
        """The mask that ``reset`` gives, by the key of the state that it leads to."""
        with self._trying():
            mask = shown_mask(*self._harmless_reset() or ())
            return {} if mask is None else {self._episode.key(): mask}

    def _harmless_reset(self) -> Any:
        """The last resort before an error; None unless the code shows that it keeps to the copy."""
        if resets_alone(self._capture.reach_of("reset"), self._capture.blueprint):
            with suppress(Exception):  # A copy has every right not to be resettable.
                return self._episode.replica.env.reset()
        return None

    @contextmanager
    def _trying(self) -> Iterator[None]:
        with warnings.catch_warnings(), self._context:
            warnings.simplefilter("ignore")
            self._renew()
            yield

    def _renew(self) -> None:
        """Start again with a new copy, and with all that lies outside it put back."""
        self._context.close()
        self._context.enter_context(self._capture.private(self._draws))
        set_bit_generator(self._global_bits)
        self._episode = self._capture.episode(self._draws)

    def _saves_its_generator(self) -> bool:
        """Such a state is the same twice only by chance, and would bring back one future."""
        if self._known.layout.saved is None:
            return False
        replica = self._episode.replica
        before = replica.fingerprint(replica.base.get_state())
        self._draws.bits.random_raw()
        return bool(replica.fingerprint(replica.base.get_state()) != before)

    def _find_lifted_mask(self) -> None:
        known, (env, *inner) = self._known, self._episode.replica.layers
        wrapped = inner and inner[-1].action_space == env.action_space and known.actions.maskable
        if wrapped and self._episode.masker is None and self._capture.reach.reads(MASK):
            for known.lifts_mask in (False, True):
                self._renew()
                self._first_step()
                if known.mask_in is not None:
                    return
            known.lifts_mask = False

    def _repeats_itself(self) -> bool:
        """A fresh copy and a restored one must do the same, given the same random numbers."""
        known = self._known
        for attempt in range(_ATTEMPTS):
            before = known.uses_global_numpy, set(known.layout.changing)
            self._renew()
            first = self._seeded_walk()
            if attempt == 0:
                self._explore()
            if alike(first, self._seeded_walk()):
                return True
            known.layout.changing |= self._episode.replica.grown_tables()
            if before == (known.uses_global_numpy, known.layout.changing):
                break
        return False

    def _replay_walks(self) -> Fault | None:
        audit = self._audit = Audit(
            self._capture, self._left, False, toll_of(self._episode.replica.base)
        )
        set_bit_generator(self._draws.bits)
        try:
            for walk in range(1 + _PATHS):
                audit.begin(math.inf)
                result = self._first_step()
                for _ in range(self._walk_steps - 1):
                    if result is not None and not (result[2] or result[3]):
                        result = self._step()
                audit.end(self._episode)
                if walk and result and (fault := audit.replay(self._episode, 0, bool)):
                    return fault
        finally:
            self.steps, self._audit = self.steps + audit.steps, None
        return None

    def _reseed(self, seed: int = 0) -> None:
        for i, bits in enumerate(
            (self._draws.bits, self._global_bits, self._choices.bit_generator)
        ):
            bits.state = {
                **bits.state,
                "state": np.random.PCG64([seed, i]).state["state"],
                "has_uint32": 0,
            }
        self._draws.forget_spare_normals()
        self._draws.seed_torch()
        set_bit_generator(self._global_bits)

    def _seeded_walk(self) -> list[Any]:
        self._reseed()
        own, shared = self._draws.bits.state, self._global_bits.state
        walk = [copy.deepcopy(result[:4]) for result in self._walk()]
        self._known.uses_global_numpy |= self._global_bits.state != shared
        self._has_drawn |= self._known.uses_global_numpy or self._draws.bits.state != own
        return walk

    def _signs_of_harm(self) -> Iterator[str]:
        blueprint = self._capture.blueprint
        if not blueprint.cloned and (names := sorted(UNGUARDED & self._capture.reach.libraries)):
            yield (
                f"A step of {blueprint.name} uses {' and '.join(names)}, so what a simulated one "
                "writes or sends there happens for real. Do that in a wrapper that the agent is "
                "not given, or define clone() to turn it off in the copy (see CopyableEnv)."
            )

    def _signs_of_foresight(self) -> Iterator[str]:
        capture, known = self._capture, self._known
        name, usage = capture.blueprint.name, capture.reach.usage
        makes_one = not _GENERATOR_MAKERS.isdisjoint(usage.reads | usage.global_names)
        base = self._episode.replica.base  # A compiled model's clone makes one, and never uses it.
        makes_one &= not is_model(base)
        if makes_one and not (self._has_drawn or self._episode.redraws):
            yield (
                f"{name}.step seems to seed a generator of its own, so the planner foresees its "
                "draws. If they are meant to be random, draw them from self.np_random."
            )
        self._renew()
        if names := list(self._unseen_in_an_engine()):
            yield foresight.warning(
                name, [foresight.Suspect((0, each), False, set()) for each in names]
            )
        if replays(self._episode.replica.base):
            return
        codes = capture.reach_of("step", "reset", *MASK_METHODS).codes
        flow = flow_of(tuple(codes), frozenset(capture.reach.codes))
        suspects = foresight.suspects(self._episode.replica, flow, known)
        if found := [
            each for each in suspects if self._decides_rewards(each) and not self._shows(each)
        ]:
            yield foresight.warning(name, found)

    def _unseen_in_an_engine(self) -> Iterator[str]:
        """The state of a partially observed RDDL domain, and events drawn ahead by SimPy."""
        base, known = self._episode.replica.base, self._known
        if known.has_hook(base):
            return
        names = {"state"} if rddl.hides_its_state(base) else set()
        if replays(base) and base.events_to_come():
            queues = []
            for seed in range(_PATHS):
                self._reseed(seed)
                self._choices = np.random.default_rng(0)
                queues.append([base.events_to_come() for _ in self._walk()])
                base = self._episode.replica.base
            pairs = (pair for other in queues[1:] for pair in zip(queues[0], other, strict=False))
            names = {name for one, other in pairs for name in one if one[name] != other.get(name)}
        yield from sorted(names.difference(known.known))

    def _decides_rewards(self, suspect: foresight.Suspect) -> bool:
        """Whether a walk pays otherwise once the suspect alone has been given another value."""
        for way, lengths in enumerate(_TRIAL_STEPS):
            for steps in lengths:
                walk = self._lasting_walk(suspect, way, steps)
                self._renew()
                try:
                    verdict = self._differs(suspect, way, walk)
                except Exception:  # The other value may be one that cannot occur.
                    break
                if verdict:
                    return True
                if verdict is False or len(walk) < steps:
                    break
        return False

    def _shows(self, suspect: foresight.Suspect) -> bool:
        """Whether observations follow its value after all, by some route that the source hides."""
        values, observations = [], []
        for sample in range(0 if suspect.is_series else _SAMPLES_OF_A_SUSPECT):
            self._renew()
            self._reseed(sample)
            replica, way = self._episode.replica, sample % _WAYS_SAMPLED
            with suppress(Exception):  # The other value may be one that cannot occur.
                result = self._first_step(partial(suspect.alter, replica, way) if way else tuple)
                if result is not None:
                    values.append(copy.deepcopy(suspect.value_in(replica)))
                    observations.append(copy.deepcopy(result[0]))
        return foresight.follows(observations, values)

    def _lasting_walk(self, suspect: foresight.Suspect, way: int, steps: int) -> list[Any]:
        """Each action, what it paid, and the state after. It takes back a step that ends it."""
        self._renew()
        episode, walk = self._episode, list[Any]()
        state = episode.replica.keyer([suspect.held_in(episode.replica), *episode.replica.keyed])
        choices = np.random.default_rng(way % 2)
        while len(walk) < min(steps, self._left):
            actions, come_back, result = episode.actions(), episode.bookmark(), None
            # Ways that alter it at the same step go on to meet it with different actions.
            picks = np.roll(choices.permutation(min(len(actions), MOST_LISTED_ACTIONS)), way // 2)
            for pick in picks[:_RETRIES]:
                come_back()
                with suppress(Exception):  # An unknown mask may forbid it.
                    result = self._seeded_step(action := actions[int(pick)], way, len(walk))
                    if not any(result[1:]):
                        break
            if result is not None:
                walk.append((action, result, state()))
            if result is None or any(result[1:]):
                break
        return walk

    def _differs(self, suspect: foresight.Suspect, way: int, walk: list[Any]) -> bool | None:
        """None if the walk ends before the alteration has either told or died out."""
        replica = self._episode.replica
        state = replica.keyer([suspect.held_in(replica), *replica.keyed])
        # What steps draw may not be there yet, so every other way waits for the first.
        first = min(way % 2, len(walk) - 1)
        for depth, (action, result, after) in enumerate(walk):
            if depth == first:
                suspect.alter(replica, (way + way // 4) % 4)
            if not alike(self._seeded_step(action, way, depth), result):
                return True
            if depth >= first and state() == after:
                return False
        return None

    def _seeded_step(self, action: Any, way: int, depth: int) -> tuple[Any, ...]:
        """The reward and the two endings."""
        episode = self._episode
        self._reseed(way * _TRIAL_STEPS[0][-1] + depth)
        self.steps += 1
        episode.observation, *result, episode.info = episode.advance(action)
        return tuple(result)

    def _walk(self) -> Iterator[tuple[Any, ...]]:
        """The results of a few random steps from the start. Learns what they change."""
        episode, missed = self._episode, set()
        for taken in range(self._walk_steps):
            result = self._step() if taken else self._first_step()
            if result is None:
                break
            if self._known.layout.saved is None:  # A change may be undone before the path ends.
                missed |= episode.replica.missed(small_only=True)
            yield result
            if result[2] or result[3]:
                break
        self._learn(missed)

    def _learn(self, missed: set[Path]) -> None:
        self._episode.replica.restore()
        missed |= self._episode.replica.missed()
        if missed:
            self._known.layout.changing |= missed
            self._renew()

    def _first_step(self, prepare: Callable[[], Any] = tuple) -> tuple[Any, ...] | None:
        """The mask may be unknown before a step, so an action that fails gives way to another."""
        episode = self._episode
        may_be_masked = episode.masker is None and self._capture.reach.reads(MASK)
        untested = self._known.feasibility is not None
        for tries_left in reversed(range(_FIRST_TRIES if may_be_masked or untested else 1)):
            episode.restore()
            self.steps += toll_of(episode.replica.base)
            prepare()
            try:
                return self._step(idle=untested and tries_left == _FIRST_TRIES - 2)
            except Exception:
                if not tries_left:
                    raise
        return None

    def _step(self, idle: bool = False) -> tuple[Any, ...] | None:
        episode = self._episode
        actions = episode.actions()
        self.steps += 1
        action = actions[int(self._choices.integers(min(len(actions), MOST_LISTED_ACTIONS)))]
        action = self._known.actions.idle if idle else action
        try:
            result = self._audit.step(episode, action) if self._audit else episode.advance(action)
        except Exception as error:
            if isinstance(error, DeadEnd) or self._known.actions.is_empty(episode.mask()):
                return None
            raise
        if not isinstance(result, tuple) or len(result) != 5:
            raise PlanningError(
                f"{self._capture.blueprint.name}.step must return (observation, reward, "
                "terminated, truncated, info)."
            )
        episode.require_same_actions()
        episode.observation, episode.info = result[0], result[4]
        if not (result[2] or result[3]):
            self._known.other_flags.update(*map(endings.raised_flags, episode.replica.layers))
        if episode.masker is None and self._known.mask_in is None:
            self._look_for_masks(episode)
        return result

    def _look_for_masks(self, episode: Episode) -> None:
        known = self._known
        places = [("observation", episode.observation), ("info", episode.info)]
        # A wrapper that flattens the actions puts their mask in the info.
        for place, holder in places[hasattr(episode.replica.env, "flattening") :]:
            if known.actions.maskable and (mask := shown_mask(holder)) is not None:
                try:
                    known.actions.allowed(mask)
                except PlanningError:
                    if episode.replica.base.action_space == known.actions.space:
                        raise
                    continue  # It is for the actions beneath a wrapper.
                known.mask_in = place  # type: ignore[assignment]
                return

    def _explore(self) -> None:
        known, replica = self._known, self._episode.replica
        known.observers = readers.observation_candidates(replica.layers, replica.keyed)
        if known.mask_in is not None:
            known.maskers = readers.mask_candidates(replica.layers, replica.keyed, self._helpers())
        runs, seen = [], set()
        for _ in range(_PATHS):
            replica = self._episode.replica
            run = [self._numbers()]
            for observation, _, terminated, truncated, _ in self._walk():
                if len(run) == 1 or not (terminated or truncated):  # A last step may be cut short.
                    run.append(self._numbers())
                seen.add(replica.fingerprint(observation))
                self._keep_readers_of(observation)
            runs.append(run)
        if len(seen) < 2:  # An attribute may equal a constant observation by accident.
            known.observers = [each for each in known.observers if each.arguments is not None]
        self._find_clocks(clocks.counters(runs), max(map(len, runs)) - 1)

    def _helpers(self) -> set[str]:
        """The methods that steps call, and that change nothing."""
        names = {code.co_name for code in self._capture.reach.codes if code.co_argcount == 1}
        return {name for name in names if not self._capture.reach_of(name).usage.writes}

    def _numbers(self) -> dict[Path, Any]:
        replica = self._episode.replica
        return {path: replica.value(path) for path in replica.keyed}

    def _keep_readers_of(self, observation: Any) -> None:
        known, episode = self._known, self._episode
        layers, shown = episode.replica.layers, copy.deepcopy(observation)
        known.example = shown
        known.observers = [
            each
            for each in known.observers
            if self._gives(partial(each.observation, layers), shown)
        ]
        mask = episode.mask() if known.maskers and episode.info is not None else None
        if mask is not None:
            known.maskers = [
                each
                for each in known.maskers
                if self._gives(partial(each.mask, layers, shown), mask)
            ]

    def _gives(self, read: Callable[[], Any], expected: Any) -> bool:
        before = self._draws.bits.state, self._global_bits.state
        try:
            agrees = alike(read(), expected)
        except Exception:  # It was only a guess that this could be called so.
            return False
        return agrees and before == (self._draws.bits.state, self._global_bits.state)

    def _find_clocks(self, counters: dict[Path, float], longest: int) -> None:
        replica = self._episode.replica
        self._known.counters = list(counters)
        possible = [
            (each, steps[0])
            for each in clocks.possible_clocks(counters, replica, self._capture.reach)
            if (steps := each.steps(replica)) and steps[0] + 1 >= longest
        ]
        for clock, left in possible[:_MOST_CLOCKS]:
            # Wind the counter on, to see whether the episode really ends there.
            count = clock.limit_in(replica) - clock.stride
            wind = partial(replica.slots[clock.counter].update, {clock.counter[-1]: count})
            with suppress(Exception):
                for slack in (0, 1):
                    result = self._step() if slack else self._first_step(wind)
                    if result is not None and (result[2] or result[3]):
                        if left + slack >= max(longest, 1):  # Or trial runs have outlasted it.
                            self._known.clocks.append(clock._replace(slack=slack))
                        break
        if possible:
            self._learn(set())

    def _find_hidden(self) -> None:
        known, replica = self._known, self._episode.replica
        redraw = known.redrawer(replica.env)
        if redraw is None:
            return
        if not known.has_hook(replica.base):
            secret = known_secret(replica.base)
            known.layout.hidden = {(len(replica.layers) - 1, secret.attribute)}  # type: ignore[union-attr]
            return
        if replays(replica.base):  # The draw becomes a part of its past.
            return
        hook = known.redraw_hidden or replica.base.redraw_hidden
        written = Reach([], [hook, *self._capture.blueprint.kinds]).usage.writes
        hidden = {path for path in replica.slots if path[-1] in written}
        before = replica.describe_all(small_only=False)
        for draw in range(_REDRAWS):
            redraw(self._draws.generator)
            after = replica.describe_all(small_only=draw > 0)
            hidden |= {path for path, value in after.items() if value != before[path]}
        known.layout.hidden = hidden
