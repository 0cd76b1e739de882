"""Planning for one environment, from one decision to the next."""

import sys
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.report import alarms, report
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.search.deadline import Deadline
from gym_mctsvar.search.decision import Decision
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.settings import PAPER, Ingredients, Settings
from gym_mctsvar.simulation.environment import EnvSimulator, Situation, StateMissed

DEFAULT_BUDGET = 1000
DEFAULT_CONFIDENCE = 0.95
_STEPS_FOR_A_CERTIFICATE = 10**7
# By whether the actions are too many to list: the longest episode that is planned to its end,
# and the look-ahead in a longer one.
_LONGEST_EPISODE = {False: 2000, True: 50}
_LOOK_AHEAD = {False: 100, True: 30}
_MOST_RESTARTS = 20


@dataclass
class Outcome:
    """A plan, the warnings that go with it, and the search that the next decision may reuse."""

    plan: Plan
    warnings: list[str]
    search: Search


class Planner:
    """Keeps one environment's simulator and its last search.

    Args:
        member: The environment's place in its vector environment, which sets its seeds apart.
        guides: The rollout policy and the leaf value, in the form that the search calls.
    """

    situation: Situation

    def __init__(self, env: gym.Env, options: Options, member: int, guides: dict[str, Any]) -> None:
        self.options, self.member, self.guides = options, member, guides
        self.simulator = EnvSimulator(
            env, state_key=options.state_key, redraw_hidden=options.redraw_hidden
        )
        self.ingredients = Ingredients() if options.method == "auto" else PAPER
        self._mask: Any = None
        self._decisions = 0
        self._earlier: tuple[Search, Situation] | None = None

    def look(self, env: gym.Env, observation: Any = None, mask: Any = None) -> None:
        """Bring the simulator to the environment's present state."""
        self.situation = self.simulator.sync(env, observation, mask)
        self._mask = mask

    def look_again(self, env: gym.Env) -> None:
        """Start the same decision over, after the simulator has missed some state."""
        self.look(env, mask=self._mask)

    @property
    def compiled(self) -> bool:
        return self.situation.compiled is not None and not any(self.guides.values())

    def decide(self, began: float | None, n_jobs: int, in_episode: bool) -> Outcome:
        """Search from the state last looked at; ``in_episode`` builds on the decisions before."""
        decision = self.begin(began, n_jobs, in_episode)
        try:
            evidence = decision.conclude()
        except StateMissed as missed:
            missed.steps = decision.search.graph["steps"]  # type: ignore[attr-defined]
            raise
        plan = report(decision, evidence)
        decision.search.detach()
        return Outcome(plan, list(alarms(decision, evidence)), decision.search)

    def decide_surely(
        self, env: gym.Env, began: float | None, n_jobs: int, in_episode: bool
    ) -> Outcome:
        """``decide``, begun again whenever the simulator finds state that it was not restoring."""
        wasted = 0
        for _ in range(_MOST_RESTARTS):
            try:
                outcome = self.decide(began, n_jobs, in_episode)
            except StateMissed as missed:
                # Only this process's simulator can learn from the miss.
                wasted, n_jobs, self._earlier = wasted + getattr(missed, "steps", 0), 1, None
                self.look_again(env)
            else:
                if wasted:
                    outcome.plan = replace(outcome.plan, steps=outcome.plan.steps + wasted)
                return outcome
        raise PlanningError(
            "The environment keeps changing state that the planner cannot restore. Give it "
            "get_state and set_state; check_simulator(env) tells more."
        )

    def keep(self, search: Search) -> None:
        """Count a decision of the episode, and hold its search for the next."""
        self._decisions += 1
        self._earlier = (search, self.situation) if self.options.reuse else None

    def begin(self, began: float | None, n_jobs: int, in_episode: bool) -> Decision:
        options, situation = self.options, self.situation
        start = perf_counter() if began is None else began
        settings, earlier = self._settings(), self._reusable() if in_episode else None
        if earlier and not earlier.settings.ingredients.pooled:
            settings = settings.unpooled()
        turn = self._decisions if in_episode else 0
        seed = np.random.SeedSequence(options.seed, spawn_key=(self.member, turn))
        source: Any = situation.compiled if self.compiled else self.simulator
        search = Search(settings, source, seed)
        if self._mask is not None:
            allowed = self.simulator.restrict(search.actions, self._mask)
            if len(allowed) < len(search.actions):
                search = Search(settings, source, seed, allowed)
        # The old graph lives on while the new one fills, and the two share the cap.
        if earlier and 2 * earlier.graph.bytes_used() <= options.max_memory:
            search.inherit(earlier)
        if in_episode:
            self._earlier = None
        deadline = Deadline(start + options.time_limit) if options.time_limit else None
        confidence = (options.confidence or DEFAULT_CONFIDENCE) if options.certifying else None
        return Decision(search, self._budget(settings.horizon), deadline, confidence, n_jobs)

    def _reusable(self) -> Search | None:
        """The last search, if it belongs to this episode of this problem."""
        if self._earlier is None:
            return None
        search, before = self._earlier
        now = self.situation
        same_episode = (now.remaining or 0) <= (before.remaining or 0)
        same_loop = (now.compiled is None) == (before.compiled is None)
        return search if same_episode and same_loop and now.revision == before.revision else None

    def _settings(self) -> Settings:
        options, situation = self.options, self.situation
        remaining, horizon = situation.remaining, options.horizon
        if horizon is None:
            length = situation.length or remaining or sys.maxsize
            short = remaining is not None and length <= _LONGEST_EPISODE[situation.wide]
            horizon = length if short else _LOOK_AHEAD[situation.wide]
        cut = remaining is None or horizon < remaining
        # A pooled state ends the horizon without being new, so nothing would ask for its value.
        values_ends = cut and "leaf_value" in self.guides
        pooled = self.ingredients.pooled and situation.pools and not (situation.wide or values_ends)
        return Settings(
            rule=options.rule,
            method=options.method,
            ingredients=replace(self.ingredients, pooled=pooled),
            horizon=horizon if remaining is None else min(horizon, remaining),
            cut=cut,
            gamma=options.gamma,
            warmup=options.warmup,
            max_memory=options.max_memory,
            tolerance=(options.tolerance or 0.0) if options.certifying else None,
            **self.guides,
        )

    def _budget(self, horizon: int) -> int:
        options = self.options
        if options.budget or options.time_limit:
            return options.budget or sys.maxsize // 2
        if options.certifying and not self.situation.wide:
            return max(_STEPS_FOR_A_CERTIFICATE // horizon, DEFAULT_BUDGET)
        return DEFAULT_BUDGET
