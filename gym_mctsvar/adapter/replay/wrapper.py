"""``Replayable``, and what the planner copies in its place."""

import os
import pickle
from collections.abc import Callable, Hashable
from copy import copy
from functools import cache, partial
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.episodes.endings import ENDED, NoEpisodeError
from gym_mctsvar.adapter.inspection.wrappers import has_method, layers, time_limits
from gym_mctsvar.adapter.replay.past import (
    Assignment,
    Moment,
    Reset,
    Step,
    global_streams,
    settings_of,
)
from gym_mctsvar.adapter.replay.player import Player, scheduled
from gym_mctsvar.errors import PlanningError


class Replayable(gym.Wrapper):
    """Lets the planner use an environment that cannot be copied, such as Box2D's or SimPy's.

    It records each episode, and changes nothing in it. The planner rebuilds a state by resetting
    an instance of its own and replaying the past, and those calls count against its limits.

    Args:
        env: An environment that has not been reset yet; or a function that makes one, where even
            a new one cannot be pickled.

    Example:
        >>> env = Replayable(gym.make("LunarLander-v3"))
    """

    def __init__(self, env: gym.Env | Callable[[], gym.Env]) -> None:
        made = env if isinstance(env, gym.Env) or not callable(env) else env()
        if not isinstance(made, gym.Env):
            raise TypeError(f"Replayable takes a gymnasium.Env or a function giving one: {env!r}.")
        super().__init__(made)
        try:
            self._player = Player(env)
        except Exception as error:
            raise PlanningError(
                f"Replayable cannot make another {type(made.unwrapped).__name__} ({error}). Wrap "
                "it before its first reset, or pass a function that makes it: Replayable(make_env)."
            ) from error
        self._moment: Moment | None = None
        self._streams: Any = None
        self._left_as: dict[Any, bytes] = {}

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        """The environment's own, which begins a new record."""
        self.env.unwrapped.np_random  # noqa: B018 (It is made on first use.)
        self._moment = self._streams = None
        event = Reset(self.env, seed, options)
        return self._record(event, partial(self.env.reset, seed=seed, options=options))

    def step(self, action: Any) -> Any:
        """The environment's own, recorded."""
        if self._moment is None:
            return self.env.step(action)
        self._record_assignments()
        return self._record(Step(action), partial(self.env.step, action))

    def _record(self, event: Any, happen: Callable[[], Any]) -> Any:
        moment, streams = Moment(self._moment, event, is_real=True), global_streams()
        result = happen()
        if (after := global_streams()) != streams:
            moment.streams, self._streams = None if streams == self._streams else streams, after
        moment.note(self.env, result, os.urandom(16))
        self._moment, self._left_as = moment, self._settings()
        return result

    def _settings(self) -> dict[Any, bytes]:
        return {place: pickle.dumps(value) for place, value in settings_of(self.env).items()}

    def _record_assignments(self) -> None:
        """Such as a price that the user has changed between two steps."""
        changed = {p: v for p, v in self._settings().items() if v != self._left_as.get(p)}
        if changed:
            self._record(Assignment({p: pickle.loads(v) for p, v in changed.items()}), tuple)

    def _replay(self) -> gym.Env:
        """The present state, as an environment that can be copied."""
        if self._moment is not None:
            self._record_assignments()
        kind = _MaskedReplay if self.env.has_wrapper_attr("action_masks") else Replay
        view: Any = _named(kind, type(self.env.unwrapped).__name__)(
            self.env, self._player, self._moment
        )
        for left, length in time_limits(self.env):
            view = gym.wrappers.TimeLimit(view, int(length))
            view._elapsed_steps = int(length - left)
        if self._moment is None:
            return gym.wrappers.OrderEnforcing(view)
        if self._moment.steps and any(self._moment.result[2:4]):
            view = gym.wrappers.Autoreset(view)  # Which is how a wrapper shows an end.
            view.autoreset = True
        return view


class Replay(gym.Env):
    """A moment of an episode. The wrapped environment's attributes can be read on it."""

    def __init__(self, env: gym.Env, player: Player, moment: Moment | None) -> None:
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self._player, self._moment, self._period = player, moment, moment.steps if moment else 0
        # Its classes lead the planner to the globals and files that steps use.
        self._kinds = tuple(type(layer) for layer in layers(env))
        self._names = " ".join(vars(env.unwrapped))
        if hasattr(env.unwrapped, "max_allowed_actions"):
            self.max_allowed_actions = env.unwrapped.max_allowed_actions
        self.redraws_itself = has_method(env.unwrapped, "redraw_hidden")

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        first: Any = self._moment.chain()[0].event if self._moment else Reset(gym.Env(), None, None)
        event = first.again(seed, options)
        self._moment, self._period = self._player.play(None, event, self.np_random), 0
        return self._moment.result

    def step(self, action: Any) -> Any:
        if self._moment is None:
            raise NoEpisodeError(ENDED)
        self._moment = self._player.play(self._moment, Step(action), self.np_random)
        self._period += 1
        return self._moment.result

    def state_key(self) -> Hashable:
        return self._moment and self._moment.key

    def observation(self) -> Any:
        return self._moment and self._moment.result[0]

    def last_info(self) -> Any:
        """For the mask in it."""
        return self._moment and self._moment.result[-1]

    def calls_to_rebuild(self) -> int:
        """The steps that must be replayed to come back here."""
        return self._period

    def redraw(self, hook: Callable[..., Any] | None, rng: np.random.Generator) -> None:
        """Call the user's hook, or else the environment's own, as a part of the record."""
        event = partial(_redraw, hook, rng)
        self._moment = self._player.play(self._moment, event, self.np_random)

    def events_to_come(self) -> dict[str, list[float]]:
        assert self._moment is not None
        return scheduled(self._player.at(self._moment, self.np_random))

    def __getattr__(self, name: str) -> Any:
        own = vars(self)
        if name not in own.get("_names", "").split() or own["_moment"] is None:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._player.at(own["_moment"], self.np_random).unwrapped, name)


class _MaskedReplay(Replay):
    def action_masks(self) -> Any:
        return self._moment and self._moment.mask


@cache
def _named(kind: type, name: str) -> type:
    """So that messages name the user's environment."""
    return type(name, (kind,), {})


def _redraw(hook: Any, rng: np.random.Generator, env: Any) -> None:
    hook(env, rng) if hook else env.unwrapped.redraw_hidden(rng)


def copyable(env: gym.Env) -> gym.Env:
    """The same environment; or, if it has a ``Replayable``, a replay in place of that."""
    stack = list(layers(env))
    place = next((i for i, layer in enumerate(stack) if isinstance(layer, Replayable)), None)
    return env if place is None else around(stack[:place], stack[place]._replay())


def around(wrappers: list[Any], env: gym.Env) -> gym.Env:
    """Twins of the wrappers, outermost first, around another environment."""
    for wrapper in reversed(wrappers):
        twin = copy(wrapper)
        twin.env, env = env, twin
    return env
