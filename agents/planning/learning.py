"""``learn``: simulator calls spent ahead of time, on private copies."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.episodes.endings import NoEpisodeError
from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.agents.learnt.report import Report, report_on
from gym_mctsvar.agents.planning.episodes import Episodes
from gym_mctsvar.agents.planning.planner import Planner
from gym_mctsvar.agents.planning.scenario_planner import Learnt
from gym_mctsvar.agents.planning.simulating import ALONE, simulating
from gym_mctsvar.learners.evolution import visited
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.training.evaluation import calls_to_evaluate, evaluate
from gym_mctsvar.training.rounds import Training

_STATES_TO_SHOW = 3000


def learn(
    planners: Sequence[Planner],
    envs: Sequence[gym.Env],
    calls: int,
    n_jobs: int,
    progress: Callable[[int], Any],
) -> list[Report]:
    """A report for each problem among the planners'. Members with one problem share the work."""
    groups: list[tuple[Episodes, gym.Env, list[Planner]]] = []
    for planner, env in zip(planners, envs, strict=True):
        checks = planner.check_steps
        episodes = _episodes(planner, env)
        calls -= planner.check_steps - checks
        if group := next((each for each in groups if each[0].problem == episodes.problem), None):
            group[2].append(planner)
        else:
            groups.append((episodes, env, [planner]))
    return [_learn(*group, calls // len(groups), n_jobs, progress) for group in groups]


def visit(planner: Planner, env: gym.Env, policy: Policy) -> States:
    """States that a policy meets in new episodes, enough for a picture."""

    def attempt(earlier: int) -> States:
        episodes, seed = _episodes(planner, env), np.random.SeedSequence(0)
        means = (planner.scenarios.coding, planner.options, planner.guides, seed, ALONE)
        starts = (episodes.starts[0], episodes.starts, ())
        with simulating(starts, episodes.length, *means, _STATES_TO_SHOW) as simulator:
            return visited(simulator, policy, _STATES_TO_SHOW, nudged=0.0)

    return planner.surely(attempt)


def _episodes(planner: Planner, env: gym.Env) -> Episodes:
    try:
        planner.look(env)
    except NoEpisodeError:
        return planner.find_episodes(env, None)
    return planner.find_episodes(env, planner.present)


def _learn(
    episodes: Episodes,
    env: gym.Env,
    members: list[Planner],
    calls: int,
    n_jobs: int,
    progress: Callable[[int], Any],
) -> Report:
    planner, scenarios = members[0], members[0].scenarios
    options, earlier = planner.options, scenarios.learnt

    def keep(training: Training, before: int) -> None:
        same = earlier.problem == episodes.problem or earlier.training is None
        total = earlier.calls * same + training.calls - before
        for each in members if training.history or training.given else ():
            each.scenarios.take(
                Learnt(training.incumbent, total, training.tails, training, episodes.problem)
            )

    def attempt(misses: int) -> Report:
        nonlocal episodes, calls
        checks = planner.check_steps
        episodes = _episodes(planner, env) if misses else episodes
        calls -= planner.check_steps - checks
        same = earlier.problem == episodes.problem
        training = deepcopy(scenarios.training_for(same))
        before, key = training.calls, (planner.member, earlier.calls, 2, misses)
        seed = np.random.SeedSequence(options.seed, spawn_key=key)
        starts = (episodes.starts[0], episodes.starts, ())
        means = (
            scenarios.coding,
            options,
            planner.guides,
            seed,
            ALONE if misses else n_jobs,
            calls,
        )
        try:
            with simulating(starts, episodes.length, *means) as simulator:
                try:
                    spare = simulator.budget.spare()
                    with simulator.budget.within(spare - calls_to_evaluate(simulator, spare)):
                        training.run(simulator, True, progress)
                    evaluation = evaluate(simulator, training, scenarios.rule)
                finally:
                    progress(simulator.calls - (training.calls - before))
                    calls -= simulator.calls
        except BaseException as error:
            if not isinstance(error, StateMissed):
                training.abandon_round()
                keep(training, before)
            raise
        keep(training, before)
        restarted = earlier.training is not None and not same
        rest = (scenarios.rule, scenarios.coding, episodes.limit, restarted)
        return report_on(evaluation, training, *rest)

    return planner.surely(attempt)
