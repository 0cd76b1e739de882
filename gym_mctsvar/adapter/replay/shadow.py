"""The past of a Box2D environment that has no ``Replayable``, inferred and then checked."""

import pickle
from contextlib import suppress
from copy import copy
from typing import Any

import gymnasium as gym

from gym_mctsvar.adapter.episodes.endings import require_reset
from gym_mctsvar.adapter.inspection.wrappers import layers, origin
from gym_mctsvar.adapter.replay.past import Assignment, settings_of
from gym_mctsvar.adapter.replay.wrapper import Replayable, around, copyable
from gym_mctsvar.errors import PlanningError

_MOST_REPEATS = 8


class Shadow:
    """Follows an environment with an instance of its own, by the seed and the agent's actions.

    Attributes:
        action: The last that the agent gave, which the environment is expected to take.
    """

    def __init__(self) -> None:
        self.action: Any = None
        self._twin: Any = None

    def copyable(self, env: gym.Env, now: bool) -> gym.Env:
        """The environment, or a replay of it.

        Raises:
            PlanningError: If it is wanted as it is ``now``, and that cannot be accounted for.
        """
        *wrappers, base = layers(env := copyable(env))
        if not _can_follow(base):
            return env
        self._twin = self._twin or Replayable(pickle.loads(pickle.dumps(base)))
        if base._np_random is not None and not self._catch_up(base, wrappers):
            self._twin._moment = None
            if now:
                require_reset(env)
                raise PlanningError(
                    f"{type(base).__name__} is a Box2D world, which cannot be copied, and the "
                    "agent has not seen how it came to its state. Wrap it in "
                    "gym_mctsvar.Replayable before its first reset."
                )
        return around(wrappers, self._twin._replay())

    def _catch_up(self, base: Any, wrappers: list[Any]) -> bool:
        twin, wanted = self._twin, _state(base)
        streams = []
        if twin._moment is not None:
            if _state(twin.env) != wanted and self.action is not None:
                action, self.action = self.action, None
                with suppress(Exception):  # Other wrappers may change actions in unknown ways.
                    streams = self._follow(_innermost(action, wrappers, base), wanted)
            if _state(twin.env) == wanted:
                Assignment(settings_of(base))(twin.env)
                return True
        # The likelier first: a world that outlives its episodes is marked by every reset.
        given = base._np_random_seed
        going_on = [(None, stream) for stream in streams or [None]]
        seeded, same = [(given, None)], given == twin.unwrapped._np_random_seed
        for seed, stream in going_on + seeded if same else seeded + going_on:
            Assignment(settings_of(base))(twin.env)
            if stream:
                twin.env.np_random.bit_generator.state = stream
            twin.reset(seed=seed if seed is None or seed >= 0 else None)
            if _state(twin.env) == wanted:
                return True
        return False

    def _follow(self, action: Any, wanted: Any) -> list[Any]:
        """A wrapper may repeat it. Gives the states of the generator that a reset may have met."""
        streams: list[Any] = []
        for _ in range(_MOST_REPEATS):
            ended, state = any(self._twin.step(action)[2:4]), _state(self._twin.env)
            streams += [state[0]] * (state[0] not in streams)
            if ended or state == wanted:
                break
        return streams


def _innermost(action: Any, wrappers: list[Any], base: Any) -> Any:
    """Twins translate it, so that the real wrappers and their generator are left alone."""
    blank: gym.Env = gym.Env()
    blank.action_space = base.action_space
    for place, wrapper in enumerate(wrappers):
        if isinstance(wrapper, gym.ActionWrapper):
            action = around(wrappers[place:], blank).action(copy(action))  # type: ignore[attr-defined]
    return action


def _can_follow(base: Any) -> bool:
    return origin(type(vars(base).get("world"))) == ("Box2D", "b2World") and isinstance(
        base, gym.utils.EzPickle
    )


def _state(env: Any) -> Any:
    bodies = [
        (*b.position, b.angle, *b.linearVelocity, b.angularVelocity) for b in env.world.bodies
    ]
    return env.np_random.bit_generator.state, sorted(bodies)
