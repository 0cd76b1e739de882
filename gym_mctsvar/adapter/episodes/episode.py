"""Simulated episodes on a replica. This is the search's inner loop, so it does little."""

from collections.abc import Callable, Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.episodes.clocks import Clock
from gym_mctsvar.adapter.episodes.hidden import known_secret
from gym_mctsvar.adapter.episodes.readers import Reader, mask_method
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.inspection.wrappers import has_method, relays_endings
from gym_mctsvar.adapter.snapshots.replica import Path, Replica, StateLayout
from gym_mctsvar.adapter.spaces.actions import MASK, ActionSet, shown_mask
from gym_mctsvar.adapter.spaces.feasibility import Feasibility
from gym_mctsvar.errors import PlanningError

StateKey = Callable[[gym.Env], Hashable]
RedrawHidden = Callable[[gym.Env, np.random.Generator], Any]


@dataclass
class Knowledge:
    """What the user has said about an environment, and what trial steps have shown."""

    actions: ActionSet
    """Of the outermost layer."""
    state_key: StateKey | None
    """The user's hook, or a built-in one."""
    redraw_hidden: RedrawHidden | None
    """The user's hook, or a built-in one."""
    known: tuple[str, ...] = ()
    """The attributes that the user says an agent may know."""
    feasibility: Feasibility | None = None
    """The user's test of an action."""
    distrusted: set[str] = field(default_factory=set)
    """What an audit has caught out: ``"state_key"``, ``"get_state"`` or ``"closures"``."""
    notes: list[str] = field(default_factory=list)
    """What every plan should say about the environment."""
    layout: StateLayout = field(default_factory=StateLayout)
    """Which attributes are state."""
    counters: list[Path] = field(default_factory=list)
    """Attributes that change by the same amount at every step."""
    clocks: list[Clock] = field(default_factory=list)
    """Those of them that end the episode."""
    observers: list[Reader] = field(default_factory=list)
    """Ways of reading the observation that have agreed with steps so far."""
    example: Any = None
    """An observation that a step gave."""
    mask_in: Literal["observation", "info"] | None = None
    """Where steps give the mask, if they do."""
    maskers: list[Reader] = field(default_factory=list)
    """Ways of reading that mask that have agreed with steps so far."""
    lifts_mask: bool = False
    """Whether wrappers hide the environment's own mask, which is then added to the info."""
    uses_global_numpy: bool = False
    """Whether steps draw from NumPy's global stream."""
    other_flags: set[str] = field(default_factory=set)
    """Attributes that are named like an ending, but were true while an episode went on."""
    surveyed: list[type] | None = None
    """The kinds of layer that trial steps were taken on."""

    @property
    def lessons(self) -> int:
        """How many guesses have been given up."""
        return len(self.distrusted) + self.layout.caution

    def afresh(self) -> "Knowledge":
        """What the user has said, and what audits have shown."""
        hooks = (self.state_key, self.redraw_hidden, self.known, self.feasibility)
        layout, careful = StateLayout(caution=self.layout.caution), self.layout.caution > 0
        told = (set(self.distrusted), list(self.notes), layout)
        return Knowledge(self.actions, *hooks, *told, uses_global_numpy=careful)

    def distrust(self, member: str, note: str) -> None:
        self.distrusted.add(member)
        self._start_over(note)

    def take_more_care(self, note: str) -> None:
        self.layout.caution += 1
        self._start_over(note)

    def adopt(self, distrusted: set[str], caution: int, notes: list[str]) -> list[str]:
        """Give up what another's audits have; return the notes that are new."""
        new = [each for each in notes if each not in self.notes]
        if not distrusted <= self.distrusted or caution > self.layout.caution:
            self.distrusted |= distrusted
            self.layout.caution = max(caution, self.layout.caution)
            for note in notes:
                self._start_over(note)
        return new

    def note(self, text: str) -> bool:
        """Add a note; false if it is there already."""
        is_new = text not in self.notes
        self.notes += [text] * is_new
        return is_new

    def _start_over(self, note: str) -> None:
        self.note(note)
        vars(self).update(vars(self.afresh()))  # In place: simulators at other states share this.

    def redrawer(self, env: Any) -> Callable[[np.random.Generator], Any] | None:
        """The user's hook, else the environment's own, else ours for a known environment."""
        base = env.unwrapped
        if replays(base) and self.has_hook(base):
            return partial(base.redraw, self.redraw_hidden)
        if self.redraw_hidden is not None:
            return partial(self.redraw_hidden, env)
        if has_method(base, "redraw_hidden"):
            return base.redraw_hidden
        secret = known_secret(base)
        return secret and partial(secret.redraw, base)

    def own_key(self, env: Any) -> Callable[[], Any] | None:
        """The user's key, else the environment's own; None if there is none to be trusted."""
        if "state_key" in self.distrusted:
            return None
        if self.state_key is not None:
            return partial(self.state_key, env)
        return env.unwrapped.state_key if has_method(env.unwrapped, "state_key") else None

    def omits_its_clock(self, layers: list[Any]) -> bool:
        """Whether the environment declares itself stationary, and no wrapper can see it end."""
        *around, base = layers
        declared = has_method(base, "remaining_steps") and getattr(base, "stationary", False)
        trusted = not self.distrusted and not self.layout.caution
        return bool(declared) and trusted and all(map(relays_endings, around))

    def has_hook(self, base: Any) -> bool:
        """Whether hidden state is redrawn by code of the user's."""
        own = base.redraws_itself if replays(base) else has_method(base, "redraw_hidden")
        return self.redraw_hidden is not None or own


def replays(base: Any) -> bool:
    """Whether it stands for an environment in a ``Replayable``."""
    return has_method(base, "calls_to_rebuild")


def toll_of(base: Any) -> int:
    """The calls that it takes to come back to its present state."""
    return base.calls_to_rebuild() if replays(base) else 0


class Copy:
    """Steps one copy of an environment.

    Attributes:
        advance: Its ``step``, with what must come before.
        observation: What the last step showed; the caller sets this and ``info``.
        first_mask: That of the state that is planned for, where masks come only with a step's
            results; None if unknown.
        redraws: Whether hidden state is drawn for each path, so that equal keys may answer unalike.
    """

    def __init__(
        self, layers: list[Any], known: Knowledge, draws: Draws, *, legacy_draws: bool
    ) -> None:
        self._layers, self._known, self._draws = layers, known, draws
        env, base = layers[0], layers[-1]
        self.first_mask: Any = None
        self.observation: Any = None
        self.info: Any = None
        self._redraw: Any = known.redrawer(env)
        self._redraw_is_due = True
        self.advance: Callable[[Any], Any] = _lifting_mask(layers) if known.lifts_mask else env.step
        if not isinstance(known.actions.space, gym.spaces.Discrete):
            self.advance = partial(_with_a_copy, self.advance)
        if known.feasibility is not None:
            self.advance = partial(self._feasibly, known.feasibility, self.advance)
        self._secret = None if known.has_hook(base) else known_secret(base)
        self.redraws = self._redraw is not None
        if self.redraws:
            self.advance = partial(_after, self._redraw_if_due, self.advance)
        if legacy_draws or known.uses_global_numpy:
            self.advance = partial(_after, draws.forget_spare_normals, self.advance)
        self.masker = mask_method(layers) if known.actions.maskable else None

    def mask(self) -> Any:
        """The present mask; None if there is none."""
        if self.masker is not None:
            return self.masker.mask(self._layers, None)
        if self.info is None or self._known.mask_in is None:
            return self.first_mask
        return (self.info if self._known.mask_in == "info" else self.observation).get(MASK)

    def _feasibly(self, feasibility: Feasibility, step: Callable[[Any], Any], action: Any) -> Any:
        if self.observation is None:  # Only in a trial step.
            return step(action)
        return step(feasibility.repaired(self.observation, action, self.mask()))

    def _redraw_if_due(self) -> None:
        """Within the step, where the search stratifies the random numbers."""
        if self._redraw_is_due:
            self._redraw_is_due = self._secret is not None and self._secret.memoryless
            self._redraw(self._draws.generator)


class Episode(Copy):
    """Restores, steps and names the states of one replica.

    Attributes:
        first_observation: What the state that is planned for shows; None if unknown.
    """

    def __init__(self, replica: Replica, known: Knowledge, *, legacy_draws: bool) -> None:
        super().__init__(replica.layers, known, replica.draws, legacy_draws=legacy_draws)
        self.replica = replica
        self.first_observation: Any = None
        self._allowed, self._every = known.actions.allowed, known.actions.every
        self.key = self._keyer()

    def restore(self) -> None:
        """Go back to the state that is planned for. The next step redraws what is hidden in it."""
        self.replica.restore()
        self.observation, self.info = self.first_observation, None
        self._redraw_is_due = True

    def reset(self) -> None:
        """Start a new episode. With no seed, the environment keeps the generator lent to it."""
        self.observation, self.info = self.replica.env.reset()
        self._redraw_is_due = True

    def bookmark(self) -> Callable[[], None]:
        """A function that comes back to the present state, with what the last step showed."""
        rewind, redraw_is_due = self.replica.bookmark(), self._redraw_is_due
        # An environment may write its next observation or mask into the same array.
        observation, info = copied(self.observation), self.info
        if self._known.mask_in == "info" and info is not None:
            info = {MASK: copied(info.get(MASK))}

        def come_back() -> None:
            rewind()
            self.observation, self.info, self._redraw_is_due = observation, info, redraw_is_due

        return come_back

    def actions(self) -> Sequence[Any]:
        """The feasible actions."""
        mask, feasibility = self.mask(), self._known.feasibility
        actions = self._every if mask is None else self._allowed(mask)
        return feasibility.among(self.observation, actions) if feasibility else actions

    def require_same_actions(self) -> None:
        """Raise if steps have changed the action space, which the search takes to be fixed."""
        if self.replica.env.action_space != self._known.actions.space:
            raise PlanningError(
                f"A step of {type(self.replica.base).__name__} changes its action_space. Keep the "
                "space fixed, and give the feasible actions by an action_masks() method."
            )

    def lister(self) -> Callable[[], Sequence[Any]]:
        """``actions``, or something quicker once it is known that there are no masks."""
        if self.masker is None and not (self._known.mask_in or self._known.feasibility):
            return repeat(self._every).__next__
        return self.actions

    def _keyer(self) -> Callable[[], Hashable]:
        replica, known, base = self.replica, self._known, self.replica.base
        fingerprint, saves = replica.fingerprint, known.layout.saved is not None
        secret = self._secret
        around = [path for path in replica.keyed if path[0] < len(replica.layers) - 1]
        parts: list[Callable[[], Any]] = []
        own_key = known.own_key(replica.env)
        if own_key is not None and known.state_key is not None:
            parts, paths = [own_key], []
        elif own_key is not None:
            parts = [own_key]
            paths = replica.keyed if saves or _inherits_its_key(base) else around
        elif secret is not None and secret.key is not None and not known.layout.caution:
            parts, paths = [partial(secret.key, base)], around
        else:
            paths = replica.keyed
            if saves:
                parts.append(base.get_state)
            if self._redraw is not None:  # A hidden attribute may have a part that shows.
                parts.append(lambda: self.observation)

        # A given key may leave out the clock, though states at other times behave otherwise.
        counters = known.counters
        if known.omits_its_clock(replica.layers):
            counters = [path for path in counters if path in around]
        elif parts and has_method(base, "remaining_steps"):
            parts.append(base.remaining_steps)
        paths = sorted({*paths, *counters}.intersection(replica.slots))
        attributes = replica.keyer(paths)
        if not parts:
            return attributes
        if len(parts) == 1 and not paths:
            (only,) = parts
            return lambda: fingerprint(only())
        return lambda: (*[fingerprint(part()) for part in parts], attributes())


def _inherits_its_key(env: Any) -> bool:
    """Whether ``step`` was redefined after ``state_key``, and so may have more state."""
    defined = (vars(kind).keys() & {"step", "state_key"} for kind in type(env).__mro__)
    return "state_key" not in next(filter(None, defined))


def as_number(reward: Any) -> float:
    try:
        return float(reward.item() if isinstance(reward, np.ndarray) else reward)
    except (TypeError, ValueError):
        raise PlanningError(
            f"A step gave the reward {reward!r}; a reward must be one number."
        ) from None


def _lifting_mask(layers: list[Any]) -> Callable[[Any], Any]:
    """The outermost ``step``, with the innermost one's mask in its info."""
    kind, mask = type(layers[-1]), None

    def inner_step(env: Any, action: Any) -> Any:
        nonlocal mask
        result = kind.step(env, action)
        mask = shown_mask(result[0], result[-1])
        return result

    def step(action: Any) -> Any:
        *rest, info = layers[0].step(action)
        return *rest, info if mask is None else {**info, MASK: mask}

    layers[-1].__class__ = type(kind.__name__, (kind,), {"step": inner_step, "__slots__": ()})
    return step


def copied(value: Any) -> Any:
    """An observation or a mask, which the environment may write over."""
    if value is None:
        return None
    return value.copy() if type(value) is np.ndarray else deepcopy(value)


def _with_a_copy(step: Callable[[Any], Any], action: Any) -> Any:
    return step(np.array(action))  # The environment may keep the array, or write to it.


def _after(prepare: Callable[[], None], step: Callable[[Any], Any], action: Any) -> Any:
    prepare()
    return step(action)
