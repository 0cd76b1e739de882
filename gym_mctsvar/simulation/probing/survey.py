"""Trial steps on a copy: they check it, and show what the environment's code does not."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from numpy.random.mtrand import set_bit_generator

from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.simulation.actions import MASK, shown_mask
from gym_mctsvar.simulation.episodes import clocks, endings, readers
from gym_mctsvar.simulation.episodes.episode import Episode, Knowledge
from gym_mctsvar.simulation.episodes.hidden import known_secret
from gym_mctsvar.simulation.episodes.readers import alike
from gym_mctsvar.simulation.inspection.generators import Draws
from gym_mctsvar.simulation.inspection.reach import Reach
from gym_mctsvar.simulation.probing.capture import Capture
from gym_mctsvar.simulation.snapshots.replica import Path
from gym_mctsvar.simulation.snapshots.stand_ins import ADVICE

_PATH_STEPS = 6  # Few, since every new agent pays for the survey.
_PATHS = 3  # The fewest that tell a counter from chance.
_REDRAWS = 32  # Enough to see a hidden value change.
_FIRST_TRIES = 64  # Actions tried, where an unknown mask may refuse most.
_MOST_CLOCKS = 4  # Candidates tested, since each costs trial steps.
_RESETS = 8  # Enough for two episodes to start alike but for hidden state.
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
        self._episode = capture.episode(self._draws)

    def run(self) -> None:
        """Learn the environment's layout, clock, observation and masks; refuse a false copy."""
        with self._private_streams():
            self._find_hidden()
            self._require_repeatable()
            hides = self._known.redrawer(self._episode.replica.env) is not None
            doubts = [] if hides else list(self._signs_of_foresight())
        for doubt in doubts:
            warnings.warn(f"{self._capture.blueprint.name}.{doubt}", PlanningWarning, stacklevel=2)

    def recheck_readers(self) -> None:
        """Test the readers much harder, before one is trusted to call an observation wrong."""
        with self._private_streams():
            for _ in range(10 * _PATHS):
                for observation, *_ in self._walk():
                    self._keep_readers_of(observation)
            with suppress(Exception):  # A copy has every right not to be resettable.
                self._keep_readers_of(self._episode.replica.env.reset()[0])

    def first_masks(self) -> dict[Any, Any]:
        """The mask that ``reset`` gives, by the key of the state that it leads to."""
        episode = self._episode
        with self._private_streams(), suppress(Exception):
            observation, info = episode.replica.env.reset()
            return {episode.key(): (info if self._known.mask_in == "info" else observation)[MASK]}
        return {}

    @contextmanager
    def _private_streams(self) -> Iterator[None]:
        with self._draws.everywhere(self._capture.reach.generators), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            set_bit_generator(self._global_bits)
            yield

    def _require_repeatable(self) -> None:
        """A fresh copy and a restored one must do the same, given the same random numbers."""
        for attempt in range(3):
            before = self._known.uses_global_numpy, set(self._known.layout.changing)
            self._episode = self._capture.episode(self._draws)
            first = self._seeded_walk()
            if attempt == 0:
                self._explore()
            again = self._seeded_walk()
            if alike(first, again):
                return
            if before == (self._known.uses_global_numpy, self._known.layout.changing):
                break
        raise PlanningError(
            f"{self._capture.blueprint.name} did not repeat itself when a copy was restored and "
            "given the same random numbers. It keeps state outside its attributes (in a global, a "
            "class attribute, a file or another process), or draws from a source that cannot be "
            f"replaced. Keep state on self and draw from self.np_random, or else: {ADVICE}"
        )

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

    def _signs_of_foresight(self) -> Iterator[str]:
        usage = self._capture.reach.usage
        if not (self._has_drawn or _GENERATOR_MAKERS.isdisjoint(usage.reads | usage.global_names)):
            yield (
                "step seems to seed a generator of its own, so the planner foresees its draws. "
                "If they are meant to be random, draw them from self.np_random."
            )
        if unseen := self._drawn_unseen():
            yield (
                f"reset draws {', '.join(unseen)}, which the observation does not show but the "
                "planner can use. If an agent should not know it, pass redraw_hidden=."
            )

    def _drawn_unseen(self) -> list[str]:
        """Attributes by which two starts differ that look alike, yet do not go on alike."""
        with suppress(Exception):  # A copy has every right not to be resettable.
            starts = [self._start(seed) for seed in range(_RESETS)]
            for i, j in combinations(range(_RESETS), 2):
                (shown, held), (also_shown, also_held) = starts[i], starts[j]
                if held != also_held and alike(shown, also_shown):
                    differing = {path[-1] for path in held if held[path] != also_held[path]}
                    return [] if alike(self._opening(i), self._opening(j)) else sorted(differing)
        return []

    def _start(self, seed: int) -> tuple[Any, dict[Path, Any]]:
        episode = self._episode
        episode.replica.restore()
        self._reseed(seed)
        episode.observation, episode.info = copy.deepcopy(episode.replica.env.reset())
        held = episode.replica.describe_all(small_only=False)
        read = {path: each for path, each in held.items() if self._capture.reach.reads(path[-1])}
        return episode.observation, read

    def _opening(self, seed: int) -> list[Any]:
        self._start(seed)
        self._reseed()
        results: list[Any] = []
        while len(results) < _PATH_STEPS and (result := self._step()) is not None:
            results.append(copy.deepcopy(result[:4]))
            if result[2] or result[3]:
                break
        return results

    def _walk(self) -> Iterator[tuple[Any, ...]]:
        """The results of a few random steps from the start. Learns what they change."""
        episode, missed = self._episode, set()
        for taken in range(_PATH_STEPS):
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
            self._episode = self._capture.episode(self._draws)

    def _first_step(self, prepare: Callable[[], Any] = tuple) -> tuple[Any, ...] | None:
        """The mask may be unknown before a step, so an action that fails gives way to another."""
        episode = self._episode
        may_be_masked = episode.masker is None and self._capture.reach.reads(MASK)
        for tries_left in reversed(range(_FIRST_TRIES if may_be_masked else 1)):
            episode.restore()
            prepare()
            try:
                return self._step()
            except Exception:
                if not tries_left:
                    raise
        return None

    def _step(self) -> tuple[Any, ...] | None:
        episode = self._episode
        actions = episode.actions()
        if not len(actions):
            return None
        self.steps += 1
        result = episode.advance(actions[int(self._choices.integers(min(len(actions), 256)))])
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
        for place, holder in (("observation", episode.observation), ("info", episode.info)):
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
            known.maskers = readers.mask_candidates(replica.layers, replica.keyed)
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
        self._find_deadlines(clocks.counters(runs), max(map(len, runs)) - 1)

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

    def _find_deadlines(self, counters: dict[Path, float], longest: int) -> None:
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
        hook = known.redraw_hidden or replica.base.redraw_hidden
        written = Reach([], [hook, *self._capture.blueprint.kinds]).usage.writes
        hidden = {path for path in replica.slots if path[-1] in written}
        before = replica.describe_all(small_only=False)
        for draw in range(_REDRAWS):
            redraw(self._draws.generator)
            after = replica.describe_all(small_only=draw > 0)
            hidden |= {path for path, value in after.items() if value != before[path]}
        known.layout.hidden = hidden
