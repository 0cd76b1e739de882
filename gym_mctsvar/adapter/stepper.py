"""Stepping a private copy from one state, again and again."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gym_mctsvar.adapter.checks import Checks
from gym_mctsvar.adapter.episodes.episode import as_number, toll_of
from gym_mctsvar.adapter.episodes.timing import Timing
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.inspection.wrappers import has_method
from gym_mctsvar.adapter.probing.audit import Audit
from gym_mctsvar.adapter.probing.copies import Copies
from gym_mctsvar.adapter.probing.present import Present
from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.errors import PlanningWarning
from gym_mctsvar.sampling.faults import DeadEnd

_PEEKED = (
    "A step copies or rewinds its generator. The planner draws afresh at every step, so what one "
    "step sees of the next one's numbers does not come true. Draw ahead into an attribute instead."
)
STUCK = (
    "Some states ahead have no feasible action, though the episode has not ended. The planner "
    "counts no reward from there on. If getting stuck has a cost, end the episode with it."
)
_OF_A_RUN = ("key", "actions", "mask", "_episode", "_draws", "_audit", "_checks")


class EnvStepper:
    """A ``Stepper`` for a Gymnasium environment.

    Attributes:
        present: The state that paths start from.
        key: While running, gives a value that is equal only for states that behave alike.
        actions: While running, gives the feasible actions. The list is shared: do not change it.
        mask: While running, gives the environment's mask; None if it has none.
    """

    present: Present
    # The episode's own functions rather than methods, to save a call at every step.
    key: Callable[[], Hashable]
    actions: Callable[[], Sequence[Any]]
    mask: Callable[[], Any]

    def __init__(self, copies: Copies, replays: bool) -> None:
        self._copies, self.replays, self.toll = copies, replays, 0
        self._episode: Any = None
        self._audit: Any = None
        self._draws: Draws | None = None
        self._generator: np.random.Generator | None = None
        self._running: np.random.Generator | None = None

    @contextmanager
    def running(self, generator: np.random.Generator) -> Iterator[None]:
        """Within this, the copy may be stepped, and draws all its randomness from ``generator``.

        Raises:
            StateMissed: If the paths simulated so far cannot be trusted.
        """
        if generator is self._running is self._generator:
            yield
            return
        capture, present = self._copies.capture, self.present
        outer, self._running = self._running, generator
        holds_bits = "bits" in capture.blueprint.generator_kinds
        if self._draws is None or holds_bits or not self._draws.follow(generator):
            self._draws = Draws(generator)
        if generator is not self._generator:  # A new search, whose audits repeat with its seed.
            self._generator, self._steps = generator, 0
            self._audit = Audit(capture, present.timing.left, present.timing.pools, present.past)
        try:
            with capture.private(self._draws):
                if self._episode is None or self._episode.replica.draws is not self._draws:
                    self._episode = capture.episode(self._draws)
                episode, self._checks = self._episode, Checks(self._copies, self._episode)
                episode.first_observation, episode.first_mask = present.observation, present.shown
                self.key, self.actions, self.mask = episode.key, episode.lister(), episode.mask
                yield
                self._audit.end(episode)
                if self._checks.paths > 1 or episode.info is not None:  # Else no step was taken.
                    self._checks.check_restored(small_only=False)
        except BaseException as error:
            self._episode = self._generator = None  # It may have been stopped anywhere.
            if isinstance(error, StateMissed):
                present.memory.parameters = None
            raise
        finally:
            self._running = outer
        if getattr(self._draws.bits, "peeked", False):
            self._warn(_PEEKED)

    def restore(self) -> None:
        """Go back to the state that is being planned for; the next step redraws what is hidden."""
        self._checks.begin_path()
        if self.present.audited:
            self._audit.begin(self._steps)
        self._episode.restore()
        self._left, self.toll = self.present.timing.left, self.present.past

    def reset(self) -> int | None:
        """Start a new episode, if its copies are for that; return its steps, if they are known."""
        self._audit.drop()
        self._episode.reset()
        copies = self._copies
        self._left = Timing.of(self._episode.replica, copies.known, copies.capture.limits).left
        return None if self._left == math.inf else int(self._left)

    def audit(self, spare: int, stop: Callable[[], bool]) -> int:
        """Now and then, replay the path just taken on a plain copy; return the steps it took."""
        due = self._audit.is_due(self._steps, spare)
        return self._checks.replay(self._audit, self._steps, stop) if due else 0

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
        episode, audit, checks = self._episode, self._audit, self._checks
        try:
            result = audit.step(episode, action) if audit.noting else episode.advance(action)
        except Exception as error:
            stuck = isinstance(error, DeadEnd)
            if not (stuck or self._copies.known.actions.is_empty(episode.mask())):
                raise
            self._warn(STUCK)
            return 0.0, True
        episode.observation, reward, terminated, truncated, episode.info = result
        try:
            reward = float(reward)
        except (TypeError, ValueError):
            reward = as_number(reward)
        self._steps += 1
        checks.countdown -= 1
        if checks.countdown <= 0:
            checks.spot_check()
        self._left -= 1
        if self._left <= 0:
            return reward, self._ends_by_the_clock(bool(terminated or truncated))
        memory = self.present.memory
        if terminated or truncated:
            if self.present.timing.declared_stationary:
                memory.early_ends.add(episode.key())
            return reward, True
        if memory.needs_masks:
            memory.note_mask(episode)
        return reward, False

    def restrict(self, actions: Sequence[Any], mask: Any) -> Sequence[Any]:
        """Those of ``actions`` that ``mask`` allows."""
        return self._copies.known.actions.restrict(actions, mask)

    def observation(self) -> Any:
        """What the last step showed; before the first, None if that cannot be known."""
        return self._episode.observation

    def info(self) -> Any:
        """That of the last step."""
        return self._episode.info or {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys((*_OF_A_RUN, "_generator", "_running"))

    def _warn(self, note: str) -> None:
        if self._copies.known.note(note):
            warnings.warn(note, PlanningWarning, stacklevel=3)

    def _ends_by_the_clock(self, ended: bool) -> bool:
        timing, replica = self.present.timing, self._episode.replica
        if timing.is_a_guess and not ended:
            replica.restore()
            clocks = self._copies.known.clocks
            clocks[:] = [
                x for x in clocks if (steps := x.steps(replica)) and steps[0] > timing.left
            ]
            raise StateMissed("The episode went on past what seemed its last step.")
        if not timing.pools:
            return True
        if not timing.is_declared:
            return ended
        # The environment reports its own clock as an ending, which would hide a true one.
        if has_method(replica.base, "is_terminal"):
            return bool(replica.base.is_terminal())
        return self._episode.key() in self.present.memory.early_ends
