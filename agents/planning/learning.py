"""``learn``: simulator calls spent ahead of time, on private copies."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.adapter.vector.members import Members
from gym_mctsvar.agents.learnt.report import Report, report_for_aims, report_on
from gym_mctsvar.agents.planning.episodes import Episodes
from gym_mctsvar.agents.planning.openers import episodes_of, with_simulators
from gym_mctsvar.agents.planning.planner import Planner
from gym_mctsvar.agents.planning.scenario_planner import Learnt
from gym_mctsvar.agents.planning.simulating import ALONE, simulating
from gym_mctsvar.learners.evolution import visited
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.training.aims import REPORT_SHARE, Pricing, last_race
from gym_mctsvar.training.evaluation import Evaluation, calls_to_evaluate, evaluate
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
        episodes = episodes_of(planner, env)
        calls -= planner.check_steps - checks
        if group := next((each for each in groups if each[0].problem == episodes.problem), None):
            group[2].append(planner)
        else:
            groups.append((episodes, env, [planner]))
    return [_learn(*group, calls // len(groups), n_jobs, progress) for group in groups]


def learn_on_one(
    planner: Planner, members: Members, calls: int, n_jobs: int, progress: Callable[[int], Any]
) -> Report:
    """On a hand-written vector environment, or for an objective or constraints."""
    scenarios, aims = planner.scenarios, planner.options.aims
    earlier, rule = scenarios.learnt, scenarios.rule

    def for_the_mean(opened: Any, calls: int, limit: str) -> Report:
        training = deepcopy(scenarios.training_for(True))
        with opened(None, calls) as simulator:
            try:
                evaluation = _train(simulator, training, rule, progress)
            finally:
                scenarios.take(Learnt(training.incumbent, training.calls, training.tails, training))
        return report_on(evaluation, training, rule, scenarios.coding, limit, False)

    def for_the_aims(opened: Any, calls: int, limit: str) -> Report:
        layout, given = scenarios.coding.layout, getattr(earlier.policy, "original", rule)
        new = Training(layout, planner.options.max_memory, tuple(filter(None, [given])))
        pricing, training = deepcopy(earlier.pricing) or (Pricing(aims), new)

        def keep(policy: Policy) -> None:
            scenarios.take(Learnt(policy, training.calls, pricing=(pricing, training)))

        try:
            pricing.train(opened, training, calls, progress)
        finally:
            training.abandon_round()
            if training.history:
                keep(pricing.held(training.incumbent))
        entrants = [training.incumbent, training.constants.best, *filter(None, [rule])]
        with opened(aims.ledger(scenarios.coding.extra), int(REPORT_SHARE * calls)) as simulator:
            simulator.evidence = replace(training.evidence)
            race = last_race(simulator, [pricing.held(each) for each in entrants], aims)
            progress(simulator.calls)
        keep(race.policies[race.leader])
        return report_for_aims(race, training.calls, limit)

    return with_simulators(planner, members, calls, n_jobs, for_the_aims if aims else for_the_mean)


def _train(
    simulator: Simulator, training: Training, rule: Policy | None, progress: Callable[[int], Any]
) -> Evaluation:
    before, spare = training.calls, simulator.budget.spare()
    try:
        with simulator.budget.within(spare - calls_to_evaluate(simulator, spare)):
            training.run(simulator, True, progress)
        return evaluate(simulator, training, rule)
    except BaseException:
        training.abandon_round()
        raise
    finally:
        progress(simulator.calls - (training.calls - before))


def visit(planner: Planner, env: gym.Env, policy: Policy) -> States:
    """States that a policy meets in new episodes, enough for a picture."""

    def attempt(earlier: int) -> States:
        episodes, seed = episodes_of(planner, env), np.random.SeedSequence(0)
        means = (planner.scenarios.coding, planner.options, planner.guides, seed, ALONE)
        starts = (episodes.starts[0], episodes.starts, ())
        with simulating(starts, episodes.length, *means, _STATES_TO_SHOW) as simulator:
            return visited(simulator, policy, _STATES_TO_SHOW, nudged=0.0)

    return planner.surely(attempt)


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
        episodes = episodes_of(planner, env) if misses else episodes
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
                    evaluation = _train(simulator, training, scenarios.rule, progress)
                finally:
                    calls -= simulator.calls
        except BaseException as error:
            if not isinstance(error, StateMissed):
                keep(training, before)
            raise
        keep(training, before)
        restarted = earlier.training is not None and not same
        rest = (scenarios.rule, scenarios.coding, episodes.limit, restarted)
        return report_on(evaluation, training, *rest)

    return planner.surely(attempt)
