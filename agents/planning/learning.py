"""``learn``: simulator calls spent ahead of time, on private copies."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.planning.planner import Planner
from gym_mctsvar.agents.planning.pretraining import (
    ALONE,
    Pretraining,
    Start,
    guide_of,
    sampling,
    start_at,
    window,
    with_guides,
)
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.simulation.environment import MOST_RESTARTS, StateMissed, unrestorable
from gym_mctsvar.simulation.episodes.endings import NoEpisodeError
from gym_mctsvar.simulation.snapshots.fresh import FreshEpisodes

_FRESH_EPISODES = 16  # Starting states, so that the policy does not fit one alone.


def learn(
    planners: Sequence[Planner],
    envs: Sequence[gym.Env],
    steps: int,
    n_jobs: int,
    report: Callable[[int], Any],
) -> None:
    """School every planner, and ``report`` the steps. Members with one problem share the work."""
    groups: list[tuple[Any, gym.Env, list[Planner]]] = []
    for planner, env in zip(planners, envs, strict=True):
        checks = planner.simulator.check_steps
        problem = (
            _starts(planner, env, _rng(planner), 1)[0].situation.problem if len(envs) > 1 else None
        )
        steps -= planner.simulator.check_steps - checks
        if group := next((each for each in groups if each[0] == problem), None):
            group[2].append(planner)
        else:
            groups.append((problem, env, [planner]))
    for _, env, members in groups:
        _school(members, env, steps // len(groups), n_jobs, report)


def _rng(planner: Planner) -> np.random.Generator:
    key = (planner.member, planner.scenarios.pretraining.steps, 2)
    return np.random.default_rng(np.random.SeedSequence(planner.options.seed, spawn_key=key))


def _school(
    members: list[Planner], env: gym.Env, steps: int, n_jobs: int, report: Callable[[int], Any]
) -> None:
    planner = members[0]
    options, guides, scenarios = planner.options, planner.guides, planner.scenarios
    rng, earlier, checks = _rng(planner), scenarios.pretraining, planner.simulator.check_steps
    for _ in range(MOST_RESTARTS):
        starts = _starts(planner, env, rng, _FRESH_EPISODES)
        problem, seed = starts[0].situation.problem, int(rng.integers(2**62))
        same = earlier.problem == problem
        training = deepcopy(earlier.training_for(same, scenarios.coding, options.max_memory))
        carried = earlier.steps if same or earlier.training is None else 0
        before, stop, means = training.steps, None, (options, guides, np.random.SeedSequence(seed))
        try:
            with sampling(starts, scenarios.coding, *means, n_jobs) as sampler:
                sampler.allow(steps - (planner.simulator.check_steps - checks))
                try:
                    guide, longest = guide_of(sampler, guides), window(sampler, options.horizon)
                    training.run(sampler, guide, longest, True, report)
                finally:
                    report(sampler.calls - (training.steps - before))
                    steps -= sampler.calls
        except KeyboardInterrupt as interrupt:
            training.abandon_round()
            stop = interrupt
        except StateMissed as missed:
            planner.simulator.heed(missed)
            scenarios.forget()
            n_jobs = ALONE  # Only this process's simulator can learn from the miss.
            continue
        except DeadEnd:
            if not planner.simulator.leave_compiled_code():
                raise
            continue
        learnt = carried + training.steps - before
        for each in members:
            each.scenarios.take(
                Pretraining(training.champion, learnt, training, problem, tuple(starts))
            )
        if stop:
            raise stop
        return
    raise unrestorable()


def _starts(planner: Planner, env: gym.Env, rng: np.random.Generator, count: int) -> list[Start]:
    """The present state, and new episodes of private copies.

    While an episode is under way there is no need to reset a copy, so none is reset if that might
    touch anything else.
    """
    simulator, starts = planner.simulator, []
    try:
        planner.look(env)
        starts.append(start_at(simulator, planner.situation))
    except NoEpisodeError:
        pass
    if len(starts) >= count:
        return starts
    fresh = FreshEpisodes(env)
    if starts and not (planner.situation.compiled or fresh.keep_to_themselves()):
        return starts
    for _ in range(count):
        try:
            situation = with_guides(simulator.sync(*fresh.start(rng)), planner.guides)
        except Exception as error:
            if starts:  # Such as a reset that needs options.
                break
            if isinstance(error, PlanningError):
                raise
            raise PlanningError(
                f"A copy of the environment could not be reset ({error!r}). Call env.reset() "
                "before learn."
            ) from error
        # A reset may undo what the user has set for this episode.
        if not starts or (situation.compiled is None) == (starts[0].situation.compiled is None):
            starts.append(start_at(simulator, situation))
    return starts
