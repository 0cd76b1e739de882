"""``learn``: simulator calls spent ahead of time, on private copies."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.environment import MOST_RESTARTS, StateMissed, unrestorable
from gym_mctsvar.adapter.episodes.endings import NoEpisodeError
from gym_mctsvar.agents.learnt.report import Report, report_on
from gym_mctsvar.agents.planning.episodes import Episodes
from gym_mctsvar.agents.planning.planner import Planner
from gym_mctsvar.agents.planning.scenario_planner import Learnt
from gym_mctsvar.agents.planning.simulating import ALONE, simulating
from gym_mctsvar.learners.evolution import visited
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.training.evaluation import calls_to_evaluate, evaluate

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
    for _ in range(MOST_RESTARTS):
        episodes, seed = _episodes(planner, env), np.random.SeedSequence(0)
        means = (
            planner.scenarios.coding,
            planner.options,
            planner.guides,
            seed,
            ALONE,
            _STATES_TO_SHOW,
        )
        try:
            with simulating(
                (episodes.starts[0], episodes.starts, ()), episodes.length, *means
            ) as simulator:
                return visited(simulator, policy, _STATES_TO_SHOW, nudged=0.0)
        except StateMissed as missed:
            planner.heed(missed)
    raise unrestorable()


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
    for attempt in range(MOST_RESTARTS):
        checks = planner.check_steps
        episodes = _episodes(planner, env) if attempt else episodes
        calls -= planner.check_steps - checks
        same = earlier.problem == episodes.problem
        training = deepcopy(scenarios.training_for(same))
        before, carried = training.calls, earlier.calls if same or earlier.training is None else 0
        seed = np.random.SeedSequence(
            options.seed, spawn_key=(planner.member, earlier.calls, 2, attempt)
        )
        starts = (episodes.starts[0], episodes.starts, ())
        means = (scenarios.coding, options, planner.guides, seed, n_jobs, calls)
        failure = None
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
        except StateMissed as missed:
            planner.heed(missed)
            n_jobs = ALONE  # Only this process's simulator can learn from the miss.
            continue
        except BaseException as error:
            if isinstance(error, DeadEnd) and planner.leave_compiled_code():
                continue
            training.abandon_round()
            failure = error
        if training.history or training.given:
            total = carried + training.calls - before
            for each in members:
                each.scenarios.take(
                    Learnt(training.incumbent, total, training.tails, training, episodes.problem)
                )
        if failure:
            raise failure
        restarted = earlier.training is not None and not same
        rest = (scenarios.rule, scenarios.coding, episodes.limit, restarted)
        return report_on(evaluation, training, *rest)
    raise unrestorable()
