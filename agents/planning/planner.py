"""Planning for one environment: by the graph if that can cover the problem, else by scenarios."""

import math
import sys
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.planning import graph_report, scenario_report
from gym_mctsvar.agents.planning.graph_planner import DEFAULT_BUDGET, GraphPlanner
from gym_mctsvar.agents.planning.pretraining import ALONE, Start, start_at, with_guides
from gym_mctsvar.agents.planning.scenario_planner import Allowance, Memory, ScenarioPlanner
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.search.coverage import Coverage, Uncovered
from gym_mctsvar.search.decision import Decision
from gym_mctsvar.search.error_bars.root import RootEstimates
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.settings import UNLIMITED, Method
from gym_mctsvar.simulation.coding import SpaceCoding
from gym_mctsvar.simulation.environment import (
    MOST_RESTARTS,
    EnvSimulator,
    Situation,
    StateMissed,
    unrestorable,
)

# By whether Python steps meet too many actions to list: the longest episode that is planned to its
# end, and the look-ahead in a longer one.
_LONGEST_EPISODE = {False: 2000, True: 50}
_LOOK_AHEAD = {False: 100, True: 30}
# With no limit given, decisions by scenarios take so many steps in all, and then so many each.
_STEPS_TO_BEGIN, _STEPS_TO_GO_ON = 200_000, 10_000
_LEAST_TO_BEGIN = 50_000  # However short the paths: fewer do not make a good policy.
_STEPS_FOR_A_POLICY = 5000  # With fewer, a graph that is too thin still beats a new policy.
_SHORT_HORIZON = 12  # The paper's problems reach 10; a policy has few steps to pay off in.
# The samples of each state and action that the graph needs to do better than a policy: few where
# a policy has little to generalise from or to.
_FEW_SAMPLES, _MANY_SAMPLES = 2, 16
# The share of a decision after which its graph is kept, whatever it meets. A policy that is already
# there needs little of the rest; and the checks keep a search on one core.
_PATIENCE, _PATIENCE_WITH_A_POLICY, _PATIENCE_WITH_WORKERS = 0.5, 0.75, 1 / 16
_NEARLY_ALL = 0.97  # Of an allowance; the audit may leave its share unused.
_PATHS_TO_SPARE = 4  # With fewer, one path of a graph that is given up leaves a policy too little.


@dataclass
class Outcome:
    """A plan, the warnings that go with it, and what the next decision may build on."""

    plan: Plan
    """For the user."""
    warnings: list[str]
    """To be shown once each."""
    search: Search | None
    """The graph, if one was searched to the end."""
    memory: Memory
    """What the scenarios have learnt."""


class Planner:
    """Keeps one environment's simulator, and what its decisions have learnt.

    Args:
        member: The environment's place in its vector environment, which sets its seeds apart.
        guides: The rollout policy and the leaf value, in the form that the search calls.
    """

    situation: Situation

    def __init__(self, env: gym.Env, options: Options, member: int, guides: dict[str, Any]) -> None:
        self.options, self.member, self.guides = options, member, guides
        self.simulator = EnvSimulator(
            env,
            state_key=options.state_key,
            redraw_hidden=options.redraw_hidden,
            known=options.known,
            feasible=options.feasible,
        )
        self.graph = GraphPlanner(options, guides)
        self.scenarios = ScenarioPlanner(options, guides, SpaceCoding.of(env))
        self._mask: Any = None
        self._decisions = 0
        self._overhead = 0  # The present decision's steps that went into checks and false starts.

    def look(self, env: gym.Env, observation: Any = None, mask: Any = None) -> None:
        """Bring the simulator to the environment's present state, for a new decision."""
        self._overhead, self._mask = 0, mask
        self._sync(env, observation)

    def look_again(self, env: gym.Env, missed: StateMissed) -> None:
        """Start the same decision over, after the simulator has missed some state."""
        self._overhead += missed.steps
        self.simulator.heed(missed)
        self.graph.keep(None, self.situation)
        self.scenarios.forget()
        self._sync(env, None)

    @property
    def compiled(self) -> bool:
        return self.situation.compiled is not None and not self._own_rule

    def decide(self, began: float | None, n_jobs: int, in_episode: bool) -> Outcome:
        """Plan from the state last looked at; ``in_episode`` builds on the decisions before."""
        outcome = self._decide(began, n_jobs, in_episode)
        if notes := self.simulator.notes:
            outcome.plan = replace(outcome.plan, notes=(*notes, *outcome.plan.notes))
        if self.simulator.feasibility:
            outcome.plan = outcome.plan._as_taken(self.simulator.as_taken)
        return outcome

    def _decide(self, began: float | None, n_jobs: int, in_episode: bool) -> Outcome:
        options, spent = self.options, (0, 0)
        due = (
            options.time_limit and (perf_counter() if began is None else began) + options.time_limit
        )
        remembers = in_episode and options.reuse
        memory = self.scenarios.memory if remembers else Memory()
        if self._tries_the_graph(memory, remembers):
            decision = self.begin(due, in_episode)
            decision.n_jobs, decision.coverage = max(n_jobs, 1), self._coverage(n_jobs, remembers)
            try:
                return self._by_graph(decision, memory)
            except Uncovered:
                memory.uncovered = self._horizon
                spent = decision.search.graph.progress.steps, decision.search.paths
            except StateMissed as missed:
                missed.steps = decision.search.graph.progress.steps
                raise
        try:
            return self._by_scenarios(due, spent, memory, in_episode, n_jobs)
        except StateMissed as missed:
            missed.steps += spent[0]
            raise

    def decide_surely(
        self, env: gym.Env, began: float | None, n_jobs: int, in_episode: bool
    ) -> Outcome:
        """``decide``, begun again whenever the simulator finds state that it was not restoring."""
        wasted = 0
        for _ in range(MOST_RESTARTS):
            try:
                outcome = self.decide(began, n_jobs, in_episode)
            except StateMissed as missed:
                # Only this process's simulator can learn from the miss.
                wasted, n_jobs = wasted + missed.steps, ALONE
                self.look_again(env, missed)
            except DeadEnd:
                if not (self.compiled and self.simulator.leave_compiled_code()):
                    raise
                self.look_again(env, StateMissed())
            else:
                if wasted:
                    outcome.plan = replace(outcome.plan, steps=outcome.plan.steps + wasted)
                return outcome
        raise unrestorable()

    def keep(self, outcome: Outcome) -> None:
        """Count a decision of the episode, and hold what it learnt for the next."""
        self._decisions += 1
        self.graph.keep(outcome.search, self.situation)
        if self.options.reuse:
            scenarios = self.scenarios
            scenarios.memory = outcome.memory
            if scenarios.is_new_episode(self.situation.remaining) and outcome.search is None:
                scenarios.add_origin(start_at(self.simulator, self.situation))

    def begin(self, due: float | None, in_episode: bool) -> Decision:
        """A search of the graph, which has yet to run."""
        limits, seed = (self._horizon, self._steps, due), self._seed(in_episode)
        return self.graph.begin(
            self.simulator, self.situation, self._mask, limits, seed, in_episode
        )

    def checkpoints(self, budgets: Iterable[int], n_jobs: int) -> tuple[list[Plan], int]:
        """The plan for each budget, and the steps in all. Those by the graph share one search."""
        decision, plans, steps = self.begin(None, in_episode=False), [], 0
        decision.n_jobs = n_jobs
        for decision.budget in budgets:
            twin, covered = self._with_budget(decision.budget), False
            if twin._tries_the_graph(Memory(), remembers=False):
                decision.extend(decision.budget)
                coverage = self._coverage(n_jobs, remembers=False)
                covered = coverage is None or coverage.holds(decision.search, 1.0)
            if covered:
                plans.append(
                    graph_report.report(decision, decision.search.estimates(False), final=False)
                )
            else:
                plans.append(twin.decide(None, n_jobs, in_episode=False).plan)
                steps += plans[-1].steps
        return plans, steps + decision.search.graph.progress.steps

    def _with_budget(self, budget: int) -> "Planner":
        twin = copy(self)
        twin.graph = copy(self.graph)
        twin.options = twin.graph.options = replace(self.options, budget=budget)
        return twin

    def _sync(self, env: gym.Env, observation: Any) -> None:
        checks = self.simulator.check_steps
        self.situation = with_guides(self.simulator.sync(env, observation, self._mask), self.guides)
        self._mask = None if self.simulator.stuck else self._mask
        self._overhead += self.simulator.check_steps - checks
        self.scenarios.meet(env, self.situation.problem)

    def _seed(self, in_episode: bool, *more: int) -> np.random.SeedSequence:
        turn = self._decisions if in_episode else 0
        return np.random.SeedSequence(self.options.seed, spawn_key=(self.member, turn, *more))

    @property
    def _steps(self) -> int:
        budget = self.options.step_budget
        return UNLIMITED if budget is None else max(budget - self._overhead, 0)

    @property
    def _horizon(self) -> int:
        situation, horizon = self.situation, self.options.horizon
        if horizon is None:
            length = situation.length or situation.remaining or sys.maxsize
            dear = situation.wide and situation.compiled is None
            short = situation.remaining is not None and length <= _LONGEST_EPISODE[dear]
            horizon = length if short else _LOOK_AHEAD[dear]
        return min(horizon, situation.remaining or horizon)

    @property
    def _graph_only(self) -> bool:
        """A user's rule, and a leaf value with no policy beside it, have no use but in a graph."""
        papers = Method(self.options.method).is_papers
        return papers or self._own_rule or set(self.guides) == {"leaf_value"}

    @property
    def _own_rule(self) -> bool:
        return callable(self.options.rule)

    def _has_policy(self, remembers: bool) -> bool:
        return "rollout_policy" in self.guides or self.scenarios.steps_learnt(remembers) > 0

    def _tries_the_graph(self, memory: Memory, remembers: bool) -> bool:
        if self._graph_only:
            return True
        if self.situation.wide or 2 * self._horizon > memory.uncovered:
            return False
        return not (self._has_policy(remembers) and self._steps < _PATHS_TO_SPARE * self._horizon)

    def _coverage(self, n_jobs: int, remembers: bool) -> Coverage | None:
        if self._graph_only:
            return None
        model, has_policy = self.situation.compiled, self._has_policy(remembers)
        numbers = len(model.state if model else self.scenarios.coding.layout.labels)
        plain = numbers <= 1 or (self._horizon <= _SHORT_HORIZON and not has_policy)
        patience = _PATIENCE_WITH_A_POLICY if has_policy else _PATIENCE
        patience = _PATIENCE_WITH_WORKERS if n_jobs > 1 else patience
        least = 0 if self.scenarios.steps_learnt(remembers) else _STEPS_FOR_A_POLICY
        return Coverage(self.simulator, _FEW_SAMPLES if plain else _MANY_SAMPLES, patience, least)

    def _concluded(self, decision: Decision) -> RootEstimates:
        """Its stretches share one run of the simulator, which is dear to begin."""
        if decision.search.simulator is not self.simulator or decision.n_jobs > 1:
            return decision.conclude()
        with self.simulator.running(decision.search.loop.rng):
            return decision.conclude()

    def _by_graph(self, decision: Decision, memory: Memory) -> Outcome:
        estimates = self.graph.deferring_to_guide(
            decision, self._concluded(decision), self.simulator
        )
        search, coverage = decision.search, decision.coverage
        plan = graph_report.report(decision, estimates)
        if (
            coverage
            and not decision.certified
            and not coverage.holds(search, decision.share_spent())
        ):
            memory.uncovered = self._horizon
        search.detach()
        return Outcome(plan, list(graph_report.alarms(decision, estimates)), search, memory)

    def _by_scenarios(
        self,
        due: float | None,
        spent: tuple[int, int],
        memory: Memory,
        in_episode: bool,
        n_jobs: int,
    ) -> Outcome:
        """``spent`` are the steps and the paths of a graph that was given up."""
        options, situation, horizon = self.options, self.situation, self._horizon
        remembers = in_episode and options.reuse
        paths = options.budget or (UNLIMITED if options.limited else DEFAULT_BUDGET)
        steps = min(self._steps, paths * horizon)
        limit = "budget" if steps < self._steps else "step_budget"
        if not options.limited:
            learnt = self.scenarios.steps_learnt(remembers) if in_episode else 0
            steps = min(max(steps, _LEAST_TO_BEGIN), max(_STEPS_TO_BEGIN - learnt, _STEPS_TO_GO_ON))
        allowance = Allowance(steps - spent[0], paths - spent[1], due or math.inf)
        present = Start(situation.compiled if self.compiled else self.simulator, situation)
        seed, scenarios = self._seed(in_episode, 1), self.scenarios
        selection, used = scenarios.decide(
            present, horizon, allowance, self._mask, seed, memory, remembers, n_jobs
        )

        horizon = selection.horizon
        timed_out = due is not None and used + horizon < _NEARLY_ALL * allowance.steps
        alarms = scenario_report.alarms(selection, "time_limit" if timed_out else limit, horizon)
        notes = list(alarms)
        if horizon < (situation.remaining or math.inf) and "leaf_value" not in self.guides:
            notes.append(graph_report.cut_short(horizon))
        if options.certifying:
            notes.append("There is no certificate, since the best policy is not known.")
        plan = scenario_report.report_selection(
            selection, scenarios.coding, horizon, used + spent[0], notes
        )
        return Outcome(replace(plan, paths=plan.paths + spent[1]), alarms, None, memory)
