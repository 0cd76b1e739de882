"""An environment as something that any worker can build for itself."""

import io
import pickle
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.utils import EzPickle

from gym_mctsvar.adapter.inspection.wrappers import layers, steps_left
from gym_mctsvar.agents.mcts import MCTSVarAgent
from gym_mctsvar.experiments.running.description import describe, digest
from gym_mctsvar.experiments.running.masks import Mask, MaskReader
from gym_mctsvar.experiments.running.random_policy import RandomPolicy

EnvSource = str | gym.Env | Callable[[], gym.Env]

_PROBE_STEPS = 300  # Enough to meet the end of a short episode, and quick.


@dataclass(frozen=True)
class Problem:
    """A recipe for an environment.

    Attributes:
        make: Builds a new one.
        name: Its id, or its class's name.
        settings: What tells it from other environments.
    """

    make: Callable[[], gym.Env]
    name: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, source: EnvSource, feasible: Any = None) -> "Problem":
        """Take an id, an environment (left as it is), or a function that returns one."""
        make = _recipe(source)
        env = make()
        if not isinstance(env, gym.Env):
            raise TypeError(f"env must return one Gymnasium environment, not {env!r}.")
        with closing(env):
            spec = env.unwrapped.spec
            name = spec.id if spec else type(env.unwrapped).__name__
            keywords = spec.kwargs if spec else {}
            play = _behaviour(env, feasible)
            settings = {
                "name": name,
                "keywords": describe(keywords),
                "layers": [type(layer).__name__ for layer in layers(env)],
                "time_limit": _time_limit(env),
                # It shows changes that no keyword does, unless the seed does not fix the play.
                "behaviour": play if play == _behaviour(env, feasible) else None,
            }
            if digest_of_data := getattr(env.unwrapped, "_digest_of_data", None):
                settings["data"] = digest_of_data
        return cls(make, name, settings)

    def cut_at(self, steps: int) -> "Problem":
        """The same problem under a time limit."""
        settings = {**self.settings, "time_limit": steps}
        return Problem(lambda: gym.wrappers.TimeLimit(self.make(), steps), self.name, settings)

    @contextmanager
    def started(self, seed: int) -> Iterator[gym.Env]:
        """A new environment after ``reset(seed=seed)``, closed afterwards."""
        with closing(self.make()) as env:
            env.reset(seed=seed)
            yield env


class _Pickler(cloudpickle.Pickler):
    """``EzPickle`` builds an environment anew, which loses whatever has been set on it since."""

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, EzPickle):
            return super().reducer_override(value)
        whole = _can_pickle(vars(value))
        kept = {name: each for name, each in vars(value).items() if whole or _can_pickle(each)}
        return _rebuild, (type(value), value.__getstate__()), kept, None, None, _set_attributes


def _can_pickle(value: Any) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:  # What cannot be sent, such as a Box2D world, the constructor makes again.
        return False
    return True


def _rebuild(kind: Any, construction: dict[str, Any]) -> Any:
    env = kind.__new__(kind)
    env.__setstate__(construction)
    return env


def _set_attributes(env: Any, attributes: dict[str, Any]) -> None:
    vars(env).update(attributes)


def _pickled(env: gym.Env) -> bytes:
    _Pickler(file := io.BytesIO()).dump(env)
    return file.getvalue()


def _recipe(source: EnvSource) -> Callable[[], gym.Env]:
    if isinstance(source, str):
        with closing(gym.make(source)) as env:
            # The spec, unlike the id, means the same to a worker that never saw it registered.
            return partial(gym.make, env.spec or source)
    if isinstance(source, gym.Env):
        try:
            return partial(pickle.loads, _pickled(source))
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(
                f"The environment cannot be copied for the workers ({error}). "
                "Pass a function that builds it instead."
            ) from error
    if callable(source):
        return source
    raise TypeError(
        "env must be an id, one Gymnasium environment, or a function that returns one; "
        f"not a {type(source).__name__}."
    )


def derive_seed(seed: int, purpose: str, number: int) -> int:
    """An independent seed for one piece of a run, whatever else the run holds."""
    entropy = np.random.SeedSequence([seed, zlib.crc32(purpose.encode()), number])
    return int(entropy.generate_state(1)[0]) >> 1  # Seeds below 2**31 suit every library.


def check_planner(env: gym.Env, name: str, options: Any, reserved: Sequence[str]) -> None:
    """Refuse bad ``MCTSVarAgent`` options, and those that the experiment sets, before any work."""
    if not isinstance(options, Mapping):
        raise TypeError(f"{name} must be a dict of MCTSVarAgent options, not {options!r}.")
    if taken := [key for key in reserved if key in options]:
        raise ValueError(f"Leave {taken[0]} out of the options of {name}: the experiment sets it.")
    MCTSVarAgent(env, **options)


def random_play(env: gym.Env, feasible: Any = None) -> Iterator[tuple[Any, Mask, Any]]:
    """Yield (observation, mask, last reward) before each step of a short seeded random walk."""
    observation, info = env.reset(seed=0)
    policy, read_mask, reward = RandomPolicy(env, 1, feasible), MaskReader(env), None
    for _ in range(_PROBE_STEPS):
        mask = read_mask(observation, info)
        yield observation, mask, reward
        observation, reward, *endings, info = env.step(policy.predict(observation, mask)[0])
        if any(endings):
            observation, info = env.reset()


def _behaviour(env: gym.Env, feasible: Any) -> str:
    return digest([describe(event) for event in random_play(env, feasible)])


def _time_limit(env: gym.Env) -> int | None:
    """The longest that an episode can be, where that is stated. The environment is reset."""
    env.reset(seed=0)
    limits = [steps_left(env)]
    if hasattr(env.unwrapped, "remaining_steps"):
        limits.append(env.unwrapped.remaining_steps())
    return min((int(each) for each in limits if each is not None), default=None)
