"""Where the episodes come from that policies learn on, and are judged on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.environment import EnvSimulator
from gym_mctsvar.adapter.inspection.wrappers import layers, origin
from gym_mctsvar.adapter.normalising import moments_of, reward_scale, statistics
from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.adapter.situation import ProblemKey, Situation
from gym_mctsvar.adapter.snapshots.fresh import FreshEpisodes
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.agents.compiled_guides import compiled_guide
from gym_mctsvar.agents.planning.settings import PLANNER
from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.envs.compiled import CompiledEnv
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.generator import SearchBits, SearchGenerator

_UNSAFE = (
    "reset may change something outside the copy, such as a file. Call learn before env.reset()"
)
_UNDONE = (
    "reset does not bring back this episode's parameters. To learn for others, draw them in reset"
)


class Start(NamedTuple):
    """A state that paths can start from."""

    simulator: EnvSimulator
    """It stands there."""
    situation: Situation
    """Its steps left, and what else ``sync`` found."""
    normalisation: Matrix | None
    """The mean and the deviation by which its observations are normalised."""
    reward_scale: float
    """What its rewards are divided by."""
    resets: bool = False
    """Whether each path begins with a ``reset`` of this copy."""

    @classmethod
    def of(
        cls, env: gym.Env, simulator: EnvSimulator, situation: Situation, coding: SpaceCoding
    ) -> "Start":
        return cls(simulator, situation, statistics(moments_of(env), coding), reward_scale(env))

    def kept(self) -> "Start":
        """One that stays when the simulator moves on."""
        return self._replace(simulator=self.simulator.standing_here())


@dataclass(frozen=True)
class Episodes:
    """The starts of a problem's episodes.

    Attributes:
        starts: Between them, they stand for all that ``reset`` can give.
        problem: What stays the same from one episode to the next.
        length: The most steps in one; 0 if that is unknown.
        varied: Whether ``reset`` draws parameters too, so that each episode is another instance.
        limit: Why these are only a few of the starts that there may be; else empty.
    """

    starts: tuple[Start, ...]
    problem: ProblemKey
    length: int
    varied: bool = False
    limit: str = ""

    @classmethod
    def only(cls, start: Start, reason: str = "") -> "Episodes":
        situation = start.situation
        length = situation.remaining and max(situation.remaining, situation.length or 0)
        limit = f"one start only, since {reason}"
        return cls((start,), situation.problem, length or 0, limit=limit)


def with_guides(situation: Situation, guides: dict[str, Any]) -> Situation:
    """Its compiled model takes the guides along; or is dropped, if one of them is Python code."""
    if (model := situation.compiled) is None or not guides:
        return situation
    own: Any = {role: compiled_guide(g.source, model.state.dtype) for role, g in guides.items()}
    return replace(situation, compiled=replace(model, **own) if all(own.values()) else None)


def find_episodes(
    env: gym.Env,
    present: Start | None,
    simulator_for: Callable[[gym.Env], EnvSimulator],
    guides: dict[str, Any],
    rng: np.random.Generator,
) -> Episodes:
    """New episodes on private copies if those can be had, and else the present one.

    While an episode is under way, no copy is reset if that might touch anything else.

    Args:
        simulator_for: Gives the simulator that has tried out such a copy, and counts the calls.
    """
    fresh, coding = FreshEpisodes(env), SpaceCoding.of(env)
    if present and not (present.situation.compiled or fresh.keep_to_themselves()):
        return Episodes.only(present.kept(), _UNSAFE)

    def start(resets: bool = False) -> Start:
        # Ever more resets, since an environment may take its instances in turn.
        copy, observation = fresh.start(rng, 1 if resets else 1 + len(starts))
        twin = (original := simulator_for(copy)).twin(resets)
        situation = with_guides(twin.sync(copy, observation), guides)
        original.check_steps += twin.check_steps
        return Start.of(copy, twin, situation, coding)._replace(resets=resets)

    starts: list[Start] = []
    try:
        starts.append(start())
    except Exception as error:
        if present:  # Such as a reset that needs options.
            return Episodes.only(present.kept(), f"a copy could not be reset ({error!r})")
        if isinstance(error, PlanningError):
            raise
        raise PlanningError(
            f"A copy of the environment could not be reset ({error!r}). Call env.reset() before "
            "learn."
        ) from error
    first = starts[0]
    problem, fixed = first.situation.problem, bool(first.situation.compiled) and _resets_alike(env)
    unlike = present is not None and present.situation.problem != problem
    varied = False
    while not (fixed or varied) and len(starts) < (PLANNER.copies if unlike else 4):
        starts.append(start())
        varied = starts[-1].situation.problem != problem
    if present and unlike and not varied:
        return Episodes.only(present.kept(), _UNDONE)
    lengths = {each.situation.remaining or 0 for each in starts}
    length = bool(min(lengths)) * max(lengths) * min(len(lengths), 2)  # Room for a longer one.
    if fixed:
        return Episodes((first,), problem, length)
    if first.simulator.can_reset and _can_be_reset(again := start(resets=True)):
        return Episodes((again,), again.situation.problem, length, varied)
    while len(starts) < PLANNER.copies:
        starts.append(start())
    limit = f"{len(starts)} starts only, since a copy cannot be reset in place"
    return Episodes(tuple(starts), problem, length, varied, limit)


def _resets_alike(env: gym.Env) -> bool:
    """Whether a compiled environment is sure to start every episode in one state."""
    *around, base = layers(env)
    owners = (next(kind for kind in type(x).__mro__ if "reset" in vars(kind)) for x in around)
    standard = all(origin(kind)[0] in ("gymnasium", "stable_baselines3") for kind in owners)
    return standard and getattr(base.reset, "__func__", None) is CompiledEnv.reset


def _can_be_reset(start: Start) -> bool:
    simulator = start.simulator
    try:
        with simulator.running(SearchGenerator(SearchBits(0))):
            simulator.restore()
            simulator.reset()
    except Exception as error:  # State that it missed is restored from now on.
        return isinstance(error, StateMissed)
    return True
