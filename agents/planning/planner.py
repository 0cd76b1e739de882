"""Planning for one environment: by the graph if that can cover the problem, else by scenarios."""

import math
import sys
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.environment import EnvSimulator
from gym_mctsvar.adapter.restarts import Result, StateMissed, restarting
from gym_mctsvar.adapter.situation import Situation
from gym_mctsvar.adapter.spaces.parts import blind_spots
from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.planning import graph_report, scenario_report
from gym_mctsvar.agents.planning.episodes import Episodes, Start, find_episodes, with_guides
from gym_mctsvar.agents.planning.graph_planner import DEFAULT_BUDGET, GraphPlanner
from gym_mctsvar.agents.planning.scenario_planner import Limits, Memory, ScenarioPlanner
from gym_mctsvar.agents.planning.settings import PLANNER
from gym_mctsvar.agents.planning.simulating import ALONE
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.search.coverage import Coverage, Uncovered
from gym_mctsvar.search.decision import Decision
from gym_mctsvar.search.error_bars.root import RootEstimates
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.settings import UNLIMITED, Method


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
    present: Start

    def __init__(self, env: gym.Env, options: Options, member: int, guides: dict[str, Any]) -> None:
        self.options, self.member, self.guides = options, member, guides
        self.simulator = self._new_simulator(env)
        self.graph = GraphPlanner(options, guides)
        self.scenarios = ScenarioPlanner(options, guides, options.coding_of(env))
        self._mask: Any = None
        self._env: gym.Env | None = None
        self._for_resets: EnvSimulator | None = None  # While the environment has no episode.
        self._decisions = self._wasted = 0
        self._overhead = 0  # The present decision's steps that went into checks and false starts.

    def look(self, env: gym.Env, observation: Any = None, mask: Any = None) -> None:
        """Bring the simulator to the environment's present state, for a new decision."""
        self._overhead, self._mask = 0, mask
        self._sync(env, observation)

    def look_again(self, env: gym.Env) -> None:
        """Start the same decision over, after the simulator has missed some state."""
        self.graph.keep(None, self.situation)
        self._sync(env, None)

    def surely(self, attempt: Callable[[int], Result]) -> Result:
        """Its result, once it meets neither missed state nor a dead end in compiled code.

        It is told how many attempts came before. After the first, it must use no workers, since
        only this process's simulators can learn from a miss.
        """

        def in_python_if_need_be(earlier: int) -> Result:
            try:
                return attempt(earlier)
            except DeadEnd:
                if not any([each.leave_compiled_code() for each in self._simulators]):  # noqa: C419
                    raise
                raise StateMissed from None

        return restarting(in_python_if_need_be, self.heed)

    def heed(self, missed: StateMissed) -> None:
        """Samples that were taken while state was missed cannot be trusted."""
        for simulator in self._simulators:
            simulator.heed(missed)
        self._overhead, self._wasted = self._overhead + missed.steps, self._wasted + missed.steps
        self.scenarios.forget()

    @property
    def check_steps(self) -> int:
        """Simulator calls spent on checking copies."""
        return sum(simulator.check_steps for simulator in self._simulators)

    def find_episodes(self, env: gym.Env, present: Start | None) -> Episodes:
        def simulator_for(copy: gym.Env) -> EnvSimulator:
            if present:
                return self.simulator
            # Not the planner's own, which would then take an environment with no state for sound.
            self._for_resets = self._for_resets or self._new_simulator(copy)
            return self._for_resets

        seed = np.random.SeedSequence(self.options.seed, spawn_key=(self.member, 0, 3))
        return find_episodes(env, present, simulator_for, self.guides, np.random.default_rng(seed))

    def prepare_scenarios(self) -> None:
        """Do what needs the real environment, if this decision has not done so yet."""
        env, self._env, checks = self._env, None, self.check_steps
        if env is not None and not self._graph_only:
            self.scenarios.prepare(self.present, lambda: self.find_episodes(env, self.present))
            self._overhead += self.check_steps - checks

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_env": None}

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
        if self.scenarios.learnt.training:
            self.prepare_scenarios()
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
        if remembers:
            self.prepare_scenarios()
            self.scenarios.memory.uncovered, memory = memory.uncovered, self.scenarios.memory
        try:
            return self._by_scenarios(due, spent, memory, in_episode, n_jobs)
        except StateMissed as missed:
            missed.steps += spent[0]
            raise

    def decide_surely(
        self, env: gym.Env, began: float | None, n_jobs: int, in_episode: bool
    ) -> Outcome:
        """``decide``, begun again whenever the simulator finds state that it was not restoring."""

        def attempt(earlier: int) -> Outcome:
            if earlier:
                self.look_again(env)
            return self.decide(began, ALONE if earlier else n_jobs, in_episode)

        self._wasted = 0
        outcome = self.surely(attempt)
        outcome.plan = replace(outcome.plan, steps=outcome.plan.steps + self._wasted)
        return outcome

    def keep(self, outcome: Outcome) -> None:
        """Count a decision of the episode, and hold what it learnt for the next."""
        self._decisions += 1
        self.graph.keep(outcome.search, self.situation)
        if self.options.reuse:
            self.scenarios.memory = outcome.memory
        self.scenarios.notes, self.scenarios.alarms = [], []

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
        self._mask = None if self.simulator.present.stuck else self._mask
        self._overhead += self.simulator.check_steps - checks
        self.scenarios.meet(env, self.situation.problem)
        self._env = env
        self.present = Start.of(env, self.simulator, self.situation, self.scenarios.coding)

    def _new_simulator(self, env: gym.Env) -> EnvSimulator:
        hooks = ("state_key", "redraw_hidden", "known", "feasible")
        return EnvSimulator(env, **{name: getattr(self.options, name) for name in hooks})

    @property
    def _simulators(self) -> list[EnvSimulator]:
        return [self.simulator, *filter(None, [self._for_resets])]

    def _seed(self, in_episode: bool, *more: int) -> np.random.SeedSequence:
        turn = self._decisions if in_episode else 0
        return np.random.SeedSequence(self.options.seed, spawn_key=(self.member, turn, *more))

    @property
    def _steps(self) -> int:
        """One at least, even if checking the copy has taken the whole budget."""
        budget = self.options.step_budget
        return UNLIMITED if budget is None else max(budget - self._overhead, 1)

    @property
    def _horizon(self) -> int:
        situation, horizon = self.situation, self.options.horizon
        if horizon is None:
            length = situation.length or situation.remaining or sys.maxsize
            dear = situation.wide and situation.compiled is None
            short = situation.remaining is not None and length <= PLANNER.longest_episode[dear]
            horizon = length if short else PLANNER.look_ahead[dear]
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
        return "rollout_policy" in self.guides or self.scenarios.calls_learnt(remembers) > 0

    def _tries_the_graph(self, memory: Memory, remembers: bool) -> bool:
        if self._graph_only:
            return True
        if self.options.aims or self.situation.wide or 2 * self._horizon > memory.uncovered:
            return False
        # With fewer paths, one of a graph that is given up leaves a policy too little.
        return not (self._has_policy(remembers) and self._steps < 4 * self._horizon)

    def _coverage(self, n_jobs: int, remembers: bool) -> Coverage | None:
        if self._graph_only:
            return None
        model, has_policy = self.situation.compiled, self._has_policy(remembers)
        numbers = len(model.state if model else self.scenarios.coding.layout.labels)
        plain = numbers <= 1 or (self._horizon <= PLANNER.short_horizon and not has_policy)
        # A policy that is already there needs little of the rest; the checks keep to one core.
        patience = PLANNER.patience * (1 / 8 if n_jobs > 1 else 1.5 if has_policy else 1)
        least = 0 if self.scenarios.calls_learnt(remembers) else PLANNER.calls_for_a_policy
        return Coverage(
            self.simulator, PLANNER.graph_samples // (8 if plain else 1), patience, least
        )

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
            learnt = self.scenarios.calls_learnt(remembers) if in_episode else 0
            wanted = max(PLANNER.first_calls - learnt, PLANNER.later_calls)
            steps = min(max(steps, PLANNER.first_calls // 4), wanted)
        limits = Limits(steps - spent[0], paths - spent[1], due or math.inf)
        seed, scenarios = self._seed(in_episode, 1), self.scenarios
        decision, used = scenarios.decide(
            self.present, horizon, limits, self._mask, seed, memory, remembers, n_jobs
        )

        horizon = decision.horizon
        timed_out = (
            due is not None and used + horizon < (1 - 2 * PLANNER.audit_share) * limits.calls
        )
        alarms = scenario_report.alarms(decision, "time_limit" if timed_out else limit)
        alarms += scenarios.alarms * in_episode
        notes = alarms + scenarios.notes * in_episode
        notes += blind_spots(scenarios.coding.observation_space)
        if horizon < (situation.remaining or math.inf) and "leaf_value" not in self.guides:
            notes.append(graph_report.cut_short(horizon))
        notes += scenarios.remarks()
        if options.certifying:
            notes.append("There is no certificate, since the best policy is not known.")
        plan = scenario_report.report_decision(decision, scenarios.coding, used + spent[0], notes)
        return Outcome(replace(plan, paths=plan.paths + spent[1]), alarms, None, memory)
