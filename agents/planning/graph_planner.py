"""Planning by a search graph for one environment, and the graph that is kept between decisions."""

import sys
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gym_mctsvar.adapter.environment import EnvSimulator
from gym_mctsvar.adapter.situation import Situation
from gym_mctsvar.agents.options import Options
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.search.decision import Decision
from gym_mctsvar.search.error_bars.root import RootEstimates
from gym_mctsvar.search.loops.deadline import Deadline
from gym_mctsvar.search.search import Search
from gym_mctsvar.search.settings import RULES, Ingredients, Method, Rule, Settings

DEFAULT_BUDGET = 1000
DEFAULT_CONFIDENCE = 0.95
_STEPS_FOR_A_CERTIFICATE = 10**7  # Seconds on a compiled simulator, and minutes on a plain one.
_RISK_OF_LEAVING_THE_GUIDE = 0.01  # Taken at every decision of an episode, so it is small.


@dataclass
class GraphPlanner:
    """Sets up searches, and hands each decision's on to the next.

    Attributes:
        options: The agent's.
        guides: The rollout policy and the leaf value, in the form that the search calls.
        ingredients: The method's, unless a benchmark has replaced them.
    """

    options: Options
    guides: dict[str, Any]
    ingredients: Ingredients = field(init=False)
    _earlier: tuple[Search, Situation] | None = None

    def __post_init__(self) -> None:
        self.ingredients = Method(self.options.method).ingredients

    def keep(self, search: Search | None, situation: Situation) -> None:
        self._earlier = (search, situation) if search and self.options.reuse else None

    def begin(
        self,
        simulator: EnvSimulator,
        situation: Situation,
        mask: Any,
        limits: tuple[int, int, float | None],
        seed: np.random.SeedSequence,
        in_episode: bool,
    ) -> Decision:
        """A search that has yet to run. ``limits``: its horizon, its steps and when it is due."""
        options, (horizon, steps, due) = self.options, limits
        settings = self._settings(situation, horizon, steps)
        earlier = self._reusable(situation) if in_episode else None
        if earlier and not earlier.settings.ingredients.pooled:
            settings = settings.unpooled()
        source: Any = situation.compiled
        if not source or settings.custom_rule or source.n_actions > MOST_LISTED_ACTIONS:
            source = simulator
        search = Search(settings, source, seed)
        if mask is not None:
            allowed = simulator.restrict(search.actions, mask)
            if len(allowed) < len(search.actions):
                search = Search(settings, source, seed, allowed)
        # The old graph lives on while the new one fills, and the two share the cap.
        if earlier and 2 * earlier.graph.bytes_used() <= options.max_memory:
            search.inherit(earlier)
        if in_episode:
            self._earlier = None
        confidence = (options.confidence or DEFAULT_CONFIDENCE) if options.certifying else None
        budget = self._budget(horizon, situation.wide)
        return Decision(search, budget, None if due is None else Deadline(due), confidence)

    def deferring_to_guide(
        self, decision: Decision, estimates: RootEstimates, simulator: EnvSimulator
    ) -> RootEstimates:
        """The same, but choosing the rollout policy's action unless it is clearly worse."""
        search, guide = decision.search, self.guides.get("rollout_policy")
        if guide is None or search.settings.method.is_papers or decision.certified or search.wide:
            return estimates
        with simulator.running(search.loop.rng):
            simulator.restore()
            seen = simulator.observation()
            action: Any = None if seen is None else guide(seen, search.actions)
        listed = search.actions[: len(estimates.q)]
        own = next((i for i, each in enumerate(listed) if np.array_equal(each, action)), None)
        if own is None:
            return estimates
        if estimates.gaps is not None:
            _, above = estimates.gaps.margins(_RISK_OF_LEAVING_THE_GUIDE)
            if estimates.q[own] + above[own] < estimates.q[estimates.best]:
                return estimates
        return replace(estimates, best=own)

    def _reusable(self, now: Situation) -> Search | None:
        """The last search, if it belongs to this episode of this problem."""
        if self._earlier is None:
            return None
        search, before = self._earlier
        same_episode = (now.remaining or 0) <= (before.remaining or 0)
        same_loop = (now.compiled is None) == (before.compiled is None)
        return search if same_episode and same_loop and now.revision == before.revision else None

    def _settings(self, situation: Situation, horizon: int, steps: int) -> Settings:
        options = self.options
        cut = situation.remaining is None or horizon < situation.remaining
        # A pooled state ends the horizon without being new, so nothing would ask for its value.
        values_ends = cut and "leaf_value" in self.guides
        pooled = self.ingredients.pooled and situation.pools and not (situation.wide or values_ends)
        return Settings(
            rule=RULES[options.rule] if isinstance(options.rule, str) else Rule.CUSTOM,
            custom_rule=options.rule if callable(options.rule) else None,
            method=Method(options.method),
            ingredients=replace(self.ingredients, pooled=pooled),
            horizon=horizon,
            cut=cut,
            gamma=options.gamma,
            root_warmup=options.warmup[0],
            warmup=options.warmup[1],
            max_memory=options.max_memory,
            certifying=options.certifying,
            tolerance=options.tolerance or 0.0,
            step_budget=steps,
            reward_range=options.reward_range,
            **self.guides,
        )

    def _budget(self, horizon: int, wide: bool) -> int:
        options = self.options
        if options.limited:
            return options.budget or sys.maxsize // 2
        if options.certifying and not wide:
            return max(_STEPS_FOR_A_CERTIFICATE // horizon, DEFAULT_BUDGET)
        return DEFAULT_BUDGET
