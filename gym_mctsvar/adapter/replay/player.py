"""A private instance of an environment, brought to any moment by replaying what led there."""

import gc
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import BuiltinMethodType, CodeType, FunctionType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.adapter.episodes.readers import alike
from gym_mctsvar.adapter.inspection.generators import (
    Draws,
    generator_kind,
    pythons_own_stream,
    seek,
    tell,
)
from gym_mctsvar.adapter.inspection.wrappers import layers, origin
from gym_mctsvar.adapter.replay.past import Moment, Reset, Step
from gym_mctsvar.adapter.snapshots import stand_ins
from gym_mctsvar.adapter.snapshots.copying import Copier, Frozen, Reduction
from gym_mctsvar.adapter.snapshots.fingerprints import PLAIN
from gym_mctsvar.errors import PlanningError

_MERSENNE, _NO_DRAWS = np.random.MT19937(0), Draws.idle()
_NOT_ENTERED = (type, ModuleType, CodeType, gym.Space, gym.envs.registration.EnvSpec)


class _BlankCopier(Copier):
    """Keeps generators as they are, and lets an ``EzPickle`` be constructed anew."""

    def reducer_override(self, value: Any) -> Reduction:
        if generator_kind(value.__class__) or isinstance(value, gym.utils.EzPickle):
            return NotImplemented
        reduced = super().reducer_override(value)
        if reduced is not NotImplemented and reduced[0] is stand_ins.Uncopied:
            raise pickle.PicklingError(f"it holds {reduced[1][1]}")
        return reduced


class Player(Shared):
    """Plays events on an instance of its own.

    Args:
        source: An environment that can still be pickled, or a function that makes one.
    """

    __slots__ = ("_at", "_blank", "_env", "_seated", "_unturned")

    def __init__(self, source: gym.Env | Callable[[], gym.Env]) -> None:
        copied = isinstance(source, gym.Env)
        self.__setstate__((Frozen(source, _BlankCopier({}, "", False)) if copied else source,))

    def __getstate__(self) -> Any:
        return (self._blank,)

    def __setstate__(self, state: Any) -> None:
        (self._blank,) = state
        self._env: Any = None
        self._at: Moment | None = None
        self._seated: Any = None
        self._unturned: list[Any] = []

    def at(self, moment: Moment, generator: np.random.Generator) -> gym.Env:
        """The instance, at that moment and drawing from ``generator``."""
        if moment is not self._at:
            self._replay(moment.chain(), generator)
        self._seat(generator)
        return self._env

    def play(self, before: Moment | None, event: Any, generator: np.random.Generator) -> Moment:
        """The moment after a simulated event."""
        env = self.at(before, generator) if before else self._renew()
        moment, bits, self._at = Moment(before, event, is_real=False), generator.bit_generator, None
        position = tell(bits)
        result = self._simulate(event, env, generator)
        moment.position = None if tell(bits) == position else position
        name = event.action if isinstance(event, Step) else vars(event).get("_seed")
        moment.note(env, result, (name, moment.position))
        self._at = moment
        return moment

    def _renew(self) -> gym.Env:
        self._at, self._seated, self._unturned = None, None, []
        blank = self._blank
        self._env = blank.thaw([], _NO_DRAWS) if isinstance(blank, Frozen) else blank()
        if self._env.unwrapped.render_mode == "human":
            self._env.unwrapped.render_mode = None
        return self._env

    def _replay(self, moments: list[Moment], generator: np.random.Generator) -> None:
        bits, real = generator.bit_generator, [each for each in moments if each.is_real]
        with _scratch_streams():
            env = self._renew()
            result: Any = None
            for moment in real:
                if moment.streams:
                    random.setstate(moment.streams[0])
                    np.random.set_state(pickle.loads(moment.streams[1]))
                result = moment.event(env) or result
                if isinstance(moment.event, Step) and result[1] != moment.result[1]:
                    raise _unrepeatable(env, moment)
            if real and not alike(result[0], real[-1].result[0]):
                raise _unrepeatable(env, real[-1])
        now = tell(bits)
        for moment in moments[len(real) :]:
            if not isinstance(moment.event, Reset):
                self._seat(generator)
            if moment.position is not None:
                seek(bits, moment.position)
            self._simulate(moment.event, env, generator)
        seek(bits, now)
        self._at = moments[-1]

    def _simulate(self, event: Any, env: gym.Env, generator: np.random.Generator) -> Any:
        for each in self._unturned:
            _reseed(each, int(generator.integers(2**62)))
        return event(env)

    def _seat(self, generator: np.random.Generator) -> None:
        """Turn the instance's generators in place, since running processes hold on to them.

        That drops any spare draw. Those that cannot be turned are seeded anew for each event.
        """
        if self._seated is not generator.bit_generator:
            self._seated, self._unturned = generator.bit_generator, []
            for each in _generators_in(self._env):
                if isinstance(each, random.Random):
                    ours = Draws(generator).python
                    vars(each).update(random=ours.random, getrandbits=ours.getrandbits)
                    vars(each).update(gauss=ours.gauss, gauss_next=None)
                elif isinstance(each, np.random.Generator):
                    np.random.Generator.__init__(each, self._seated)
                elif isinstance(each, np.random.RandomState):
                    np.random.RandomState.__init__(each, self._seated)
                elif each is not self._seated:
                    self._unturned.append(each)


def _reseed(source: Any, seed: int) -> None:
    if isinstance(source, BuiltinMethodType):
        random.Random.seed(source.__self__, seed)  # type: ignore[arg-type]
    elif isinstance(source, np.random.BitGenerator):
        source.state = type(source)(seed).state
    else:
        source.manual_seed(seed)


def scheduled(env: gym.Env) -> dict[str, list[float]]:
    """For each attribute that is a SimPy environment, the times of its coming events."""
    return {
        name: sorted(entry[0] for entry in value._queue)
        for layer in layers(env)
        for name, value in vars(layer).items()
        if any(origin(kind) == ("simpy", "Environment") for kind in type(value).__mro__)
    }


@contextmanager
def _scratch_streams() -> Iterator[None]:
    """Global generators of the usual kinds, whose use leaves no trace."""
    with ExitStack() as stack:
        stack.enter_context(pythons_own_stream())
        stack.callback(random.setstate, random.getstate())
        stack.callback(set_bit_generator, get_bit_generator())
        set_bit_generator(_MERSENNE)
        yield


def _generators_in(env: gym.Env) -> Iterator[Any]:
    """However deep, the local variables of suspended processes included."""
    pending: list[Any] = [env]
    met = {id(getattr(each, "__self__", None)) for each in (random.shuffle, np.random.shuffle)}
    while pending:
        value = pending.pop()
        if type(value) in PLAIN or id(value) in met or isinstance(value, _NOT_ENTERED):
            continue
        met.add(id(value))
        if generator_kind(value.__class__):
            yield value
        elif isinstance(value, BuiltinMethodType) and isinstance(value.__self__, random.Random):
            yield from (value, value.__self__)  # It would pass over what the instance is given.
        elif isinstance(value, FunctionType):
            pending += value.__closure__ or ()
        elif not (
            stand_ins.is_constant(value) or (type(value) is dict and "__builtins__" in value)
        ):
            pending += gc.get_referents(value)


def _unrepeatable(env: gym.Env, moment: Moment) -> PlanningError:
    return PlanningError(
        f"A replay of {type(env.unwrapped).__name__} differs from its past by step {moment.steps}. "
        "For Replayable, reset must set up all of the state, and every random number must come "
        "from self.np_random, another generator on self, or the global ones."
    )
