"""Telling a user whether an environment can be planned on, how fast, and what to change."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.environment import EnvSimulator
from gym_mctsvar.adapter.episodes.episode import RedrawHidden, StateKey
from gym_mctsvar.adapter.restarts import restarting
from gym_mctsvar.adapter.situation import Situation
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.feasibility import FeasibilityTest
from gym_mctsvar.adapter.spaces.parts import blind_spots
from gym_mctsvar.adapter.spaces.stated_entities import checked, in_words
from gym_mctsvar.adapter.vector.members import Members
from gym_mctsvar.common.checks import names
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.learners.entities.finding import entities_of
from gym_mctsvar.policies.entities import Entities
from gym_mctsvar.policies.policy import ENDLESS
from gym_mctsvar.simulators.budget import Budget
from gym_mctsvar.simulators.python import PythonSimulator, Source

_STEPS = 2000  # Enough to time a fast environment.
_SECONDS = 1.0  # The most spent timing a slow one.
_DEPTH = 20  # Steps in a trial path: enough for two routes to meet.
_SLOW = 1000.0  # Steps a second, below which a default search takes many seconds.


@dataclass(frozen=True)
class SimulatorReport:
    """What ``check_simulator`` found. Print it to read it.

    Attributes:
        name: The environment's class.
        compiled: Whether the search runs wholly in compiled code.
        steps_per_second: Simulated steps from Python, with restoring and keying.
        remaining: Steps left in the episode; None if unknown.
        pools: Whether samples from different periods can be pooled.
        repeats: The share of simulated steps that led to a state seen before.
        state: The attributes that steps change and read.
        advice: What to change, if anything.
        entities: The like things that were found, in words; empty if none were.
    """

    name: str
    compiled: bool
    steps_per_second: float
    remaining: int | None
    pools: bool
    repeats: float
    state: tuple[str, ...]
    advice: tuple[str, ...]
    entities: str = ""

    def __str__(self) -> str:
        speed = f"{self.steps_per_second:,.0f} steps a second from Python"
        rows = {
            "speed": f"searched in compiled code; {speed}" if self.compiled else speed,
            "state": ", ".join(self.state)
            or "none found, or kept by the environment's own methods",
            "steps left": "unknown" if self.remaining is None else self.remaining,
            "periods": "pooled" if self.pools else "kept apart",
            "repeats": f"{self.repeats:.0%} of steps reached a state seen before",
        } | ({"entities": self.entities} if self.entities else {})
        lines = [f"{self.name} can be planned on.", *(f"  {k:<11} {v}" for k, v in rows.items())]
        return "\n".join([*lines, *(f"- {each}" for each in self.advice)])


def check_simulator(
    env: gym.Env,
    *,
    state_key: StateKey | None = None,
    redraw_hidden: RedrawHidden | None = None,
    known: str | Iterable[str] = (),
    feasible: FeasibilityTest | None = None,
    entities: Any = None,
) -> SimulatorReport:
    """Check that the agent can plan on an environment, by simulating for a second or two.

    The environment must have been reset, and is left as it is.

    Args:
        env: A Gymnasium environment, or a vector environment, whose first member is checked.
        state_key: As for ``MCTSVarAgent``.
        redraw_hidden: As for ``MCTSVarAgent``.
        known: As for ``MCTSVarAgent``.
        feasible: As for ``MCTSVarAgent``.
        entities: As for ``MCTSVarAgent``.

    Returns:
        A report, to be printed.

    Raises:
        PlanningError: If it cannot be planned on; the message says why, and what to change.

    Warns:
        PlanningWarning: If the planner would know something that the observations do not show.
    """
    member = Members(env).fetch(0)
    coding = SpaceCoding.of(member, None if entities is None else checked("entities", entities))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlanningWarning)
        simulator = EnvSimulator(
            member,
            state_key=state_key,
            redraw_hidden=redraw_hidden,
            known=names("known", known),
            feasible=feasible,
        )

        def attempt(earlier: int) -> tuple[Any, ...]:
            situation = simulator.sync(member)
            with simulator.running(np.random.default_rng(0)):
                figures = _simulate(simulator, situation)
            return situation, *figures, _entities(simulator, situation, coding)

        situation, speed, repeats, ends, found = restarting(attempt, simulator.heed)
    for each in caught:
        warnings.warn(each.message, stacklevel=2)
    return SimulatorReport(
        name=type(member.unwrapped).__name__,
        compiled=situation.compiled is not None,
        steps_per_second=speed,
        remaining=situation.remaining,
        pools=situation.pools,
        repeats=repeats,
        state=simulator.state_attributes(),
        advice=(
            *simulator.notes,
            *blind_spots(member.observation_space),
            *_advice(situation, speed, repeats, ends),
        ),
        entities=in_words(found, coding) if found else "",
    )


def _entities(stepper: EnvSimulator, situation: Situation, coding: SpaceCoding) -> Entities | None:
    simulator = PythonSimulator(coding, situation.masked, 0, 1.0, np.random.SeedSequence(0))
    source = Source(stepper, situation.remaining or ENDLESS, coding.read)
    with simulator.running(source, [source], []):
        simulator.budget = Budget(_STEPS, time.perf_counter() + _SECONDS)
        return entities_of(simulator)


def _simulate(simulator: EnvSimulator, situation: Situation) -> tuple[float, float, bool]:
    """Steps a second along random paths, the share that met a known state, and if all ended."""
    choices = np.random.default_rng(1).random(_STEPS + _DEPTH).tolist()
    keys, steps, ends, start = set(), 0, True, time.perf_counter()
    while steps < _STEPS and time.perf_counter() - start < _SECONDS:
        simulator.restore()
        for _ in range(min(situation.remaining or _DEPTH, _DEPTH)):
            actions = simulator.actions()
            reward, ended = simulator.step(actions[int(choices[steps] * len(actions))])
            if not np.isfinite(reward):
                raise PlanningError(f"A step gave the reward {reward}; rewards must be finite.")
            keys.add(simulator.key())
            steps += 1
            if ended or time.perf_counter() - start > _SECONDS:
                break
        ends &= ended
        simulator.audit(_DEPTH, bool)
    return steps / (time.perf_counter() - start), 1 - len(keys) / steps, ends


def _advice(situation: Situation, speed: float, repeats: float, ends: bool) -> list[str]:
    advice = []
    if situation.remaining is None and not ends:
        advice.append("No end of the episode is known: add a TimeLimit, or choose horizon=.")
    if repeats < 0.2 and not situation.wide:
        advice.append(
            "States rarely repeat, so the search relies on rollouts. If the state above holds "
            "more than matters, pass state_key=; else consider rollout_policy= or leaf_value=."
        )
    if situation.wide:
        advice.append("There are too many actions to try each; they are added a few at a time.")
    if speed < _SLOW:
        advice.append("Steps are slow: bound each decision with time_limit=, or use n_jobs=.")
    return advice
