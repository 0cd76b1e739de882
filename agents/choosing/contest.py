"""``select`` and ``tune``."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.choosing.entrants import SHOWN, Entrant, TunedRule
from gym_mctsvar.agents.choosing.results import Selection, Standing, Tuning
from gym_mctsvar.agents.learnt.report import mean_of, remarks_on, score_of
from gym_mctsvar.agents.mcts import MCTSVarAgent
from gym_mctsvar.agents.options import step_count
from gym_mctsvar.agents.planning.openers import with_simulators
from gym_mctsvar.common import checks
from gym_mctsvar.envs.players import FunctionPolicy
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.objectives.aims import Aims, Constraint, CVaR
from gym_mctsvar.objectives.objective import LongRunAverage
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.certified import CertifiedSelector
from gym_mctsvar.selection.parameters import Point, Space
from gym_mctsvar.selection.path_length import whole_length
from gym_mctsvar.selection.tuning import best_point
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.training.aims import path_cost, race_for

Result = TypeVar("Result")
_PATHS = {"select": 64, "tune": 400}
"""That should fit in the budget, for each policy or in all, where episodes never end."""
_REPORT_SHARE = 0.2
_DISTANCES = (-0.1, -0.03, 0.03, 0.1)  # Of a parameter's range, at which the optimum is probed.


def select(
    env: Any,
    policies: Mapping[str, Any],
    *,
    step_budget: int = 1_000_000,
    confidence: float = 0.95,
    tolerance: float = 0.0,
    objective: CVaR | None = None,
    constraints: Sequence[Constraint] = (),
    seed: int | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress_bar: bool = False,
) -> Selection:
    """The best of several policies, on common random numbers. It stops when it is sure.

    Args:
        env: An environment, a vector environment or an id. It is copied, and never stepped.
        policies: By name: functions of the observation, or anything with ``predict``. One that has
            the keyword ``action_masks`` or ``accrued`` is given the mask, or the return so far.
        step_budget: The most simulator calls.
        confidence: That the best is within ``tolerance`` of the true best, to stop at.
        tolerance: The loss that is acceptable, in units of return.
        objective: Such as ``CVaR(0.9)``; by default the mean return.
        constraints: That the best must meet.
        seed: The same seed gives the same result.
        n_jobs: Worker processes; -1 for all cores.
        scheduler: The address of a Dask scheduler to use instead.
        progress_bar: Whether to show one.
    """
    if not (
        isinstance(policies, Mapping) and policies and all(isinstance(x, str) for x in policies)
    ):
        raise TypeError('policies must map names to policies, as in {"mine": rule, "ppo": model}.')
    sureness = {
        "confidence": checks.share("confidence", confidence),
        "tolerance": checks.real("tolerance", tolerance, 0),
    }
    contest = _Contest.of(
        env, Aims.of(objective, constraints), step_budget, seed, n_jobs, scheduler
    )
    entrants = [contest.entrant(name, each) for name, each in policies.items()]

    def work(simulator: Simulator, progress: Callable[[int], Any]) -> Selection:
        path_cost(simulator, entrants[0], contest.aims, progress=progress)
        paths = len(entrants) * (2 if simulator.length else _PATHS["select"])
        race = race_for(simulator, entrants, contest.aims, paths, progress=progress, **sureness)
        race.extend(simulator, np.full(len(entrants), 2))
        race.run(simulator)
        contest.require_enough(race)
        scores = {name: score_of(race, row) for row, name in enumerate(policies)}
        best, notes = list(policies)[race.leader], contest.notes(race, race.leader, "No policy")
        if not (race.certified or race.broken()[race.leader].any()):
            notes.append(
                "The calls ran out before it was sure. Give a larger step_budget, or a tolerance "
                "if a small loss does not matter."
            )
        figures = (race.certified, simulator.calls, tuple(notes), scores)
        return Selection(best, *figures, contest.aims.in_words(race.objective.unit))

    return contest.held(work, progress_bar)


def tune(
    env: Any,
    rule: Callable[..., Any],
    parameters: Mapping[str, Any],
    *,
    step_budget: int = 200_000,
    objective: CVaR | None = None,
    constraints: Sequence[Constraint] = (),
    seed: int | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress_bar: bool = False,
) -> Tuning:
    """A rule's best parameters, with its score on episodes that did not choose them.

    Args:
        rule: ``rule(observation, **parameters)`` gives an action.
        parameters: By name: a ``range``, a list of values, or a real pair ``(low, high)``.

    The other arguments are those of ``select``.
    """
    space, aims = Space.of(parameters), Aims.of(objective, constraints)
    _check_rule(rule, space)
    contest = _Contest.of(env, aims, step_budget, seed, n_jobs, scheduler)
    first = contest.agent._members.fetch(0, now=False)
    limits = (first.action_space, FunctionPolicy.cuts_orders(first))

    def entrant(point: Point) -> Policy:
        setting = space.setting(point)
        return contest.entrant(f"The rule at {setting}", TunedRule(rule, setting))

    def work(simulator: Simulator, progress: Callable[[int], Any]) -> Tuning:
        budget, middle = simulator.budget, entrant(space.snapped((space.low + space.high) / 2))
        cost = path_cost(simulator, middle, aims, progress=progress)
        ends = simulator.length or simulator.evidence.ends
        steps = whole_length(simulator, budget.spare(), 1 if ends else _PATHS["tune"])
        cost = cost if simulator.evidence.ends else simulator.length or steps
        if budget.spare() < (needed := cost * 16 * max(aims.fewest // 2, 3)):
            cause = f"An episode takes about {cost:,.0f} calls" if ends else "No episode ended"
            more = f"at least {2 * needed:,.0f}" if ends else "enough for a hundred episodes"
            raise PlanningError(
                f"{cause}, so a step_budget of {step_budget:,} is too small to tune on. Give "
                f"{more}, or shorten the episodes."
            )

        def race(policies: list[Policy]) -> CertifiedSelector:
            new = race_for(simulator, policies, aims, 1, progress=progress, caution=1.0)
            new.steps = steps if not ends else whole_length(simulator, np.inf, 1)
            return new

        with budget.within(share=1 - _REPORT_SHARE):
            best = best_point(simulator, space, entrant, race, cost)
        # Half of the rest for its own score, and half for how flat the optimum is.
        room = budget.spare() / cost / 2
        distances = _DISTANCES if room >= 4 * len(_DISTANCES) * len(best) else _DISTANCES[::3]
        widths = enumerate(space.high - space.low)
        near = [
            (i, x) for i, width in widths for x in space.along(best, i, width * np.array(distances))
        ]
        near = near if room >= 2 * len(near) else []
        final = race([entrant(each) for each in (best, *(point for _, point in near))])
        with budget.within(share=0.55 * bool(near)):
            final.fill(simulator, np.ones(1 + len(near), bool))
        final.fill(simulator, np.arange(1 + len(near)) == 0)
        score, setting = score_of(final, 0), space.setting(best)
        changes: dict[str, Any] = {}
        bounds: dict[str, list[Standing]] = {}
        excess = final.excess()[0]
        for row, (axis, point) in enumerate(near, 1):
            name, theirs = space.names[axis], score_of(final, row)
            gap = mean_of(theirs._each - score._each[: theirs.episodes], aims.tail)
            changes.setdefault(name, []).append((space.setting(point)[name], gap))
            standing = Standing(theirs.constraints, bool((excess[row] > 0).any()))
            bounds.setdefault(name, []).append(standing)
        notes = contest.notes(final, 0, "No setting that was found") + list(_at_an_end(space, best))
        rest = (setting, TunedRule(rule, setting, *limits), changes, simulator.calls, tuple(notes))
        private = (aims.in_words(final.objective.unit), bounds)
        return Tuning(*vars(score).values(), *rest, *private)  # type: ignore[call-arg]

    return contest.held(work, progress_bar)


def _check_rule(rule: Any, space: Space) -> None:
    try:
        signature = inspect.signature(rule)
        offered = {"action_masks", "accrued"} & signature.parameters.keys()
        signature.bind(None, **dict.fromkeys([*space.names, *offered]))
    except TypeError as error:
        raise TypeError(
            f"rule must take an observation and then {', '.join(space.names)}: {error}."
        ) from None


def _at_an_end(space: Space, best: Point) -> Iterator[str]:
    near = np.minimum(best - space.low, space.high - best) <= (space.high - space.low) / 100
    for name, value, ordered, edge in zip(
        space.names, space.setting(best).values(), space.ordered, near, strict=True
    ):
        if ordered and edge and abs(value) > 1e-2 * abs(space.setting(tuple(space.high))[name]):
            yield f"{name} is at an end of its range, so a wider range may do better."


@dataclass
class _Contest:
    """An environment, and what is wanted of it. An agent lends its copies.

    Attributes:
        agent: For the environment.
        aims: The user's.
        calls: The budget.
    """

    agent: MCTSVarAgent
    aims: Aims
    calls: int

    @classmethod
    def of(
        cls, env: Any, aims: Aims, calls: Any, seed: Any, n_jobs: Any, scheduler: Any
    ) -> "_Contest":
        calls, env = (
            step_count("step_budget", calls),
            gym.make(env) if isinstance(env, str) else env,
        )
        with _without_foresight():
            return cls(
                MCTSVarAgent(env, seed=seed, n_jobs=n_jobs, scheduler=scheduler), aims, calls
            )

    def entrant(self, name: str, given: Any) -> Policy:
        coding = self.agent._planners[0].scenarios.coding.widened(SHOWN)
        return Entrant(name, given, self.agent._members, coding)

    def held(self, work: Callable[[Simulator, Callable[[int], Any]], Result], bar: bool) -> Result:
        from tqdm.auto import tqdm

        def attempt(opened: Any, calls: int, limit: str) -> Result:
            self._limit = limit
            with opened(self.aims.ledger(SHOWN), calls) as simulator:
                return work(simulator, shown.update)

        agent, self._alarms = self.agent, []  # type: ignore[var-annotated]
        with (
            _without_foresight(),
            tqdm(total=self.calls, unit="step", unit_scale=True, disable=not bar) as shown,
        ):
            result = with_simulators(
                agent._planners[0], agent._members, self.calls, agent._workers, attempt, SHOWN
            )
        for message in self._alarms:
            warnings.warn(message, PlanningWarning, stacklevel=3)
        return result

    def require_enough(self, race: CertifiedSelector) -> None:
        if race.counts.min() < 2:
            raise PlanningError(
                f"A step_budget of {self.calls:,} does not give each policy two episodes."
                " Give more."
            )

    def notes(self, race: CertifiedSelector, row: int, subject: str) -> list[str]:
        self._alarms = remarks_on(score_of(race, row), subject)
        self._alarms += [f"Its episodes came from {self._limit}."] * bool(self._limit)
        if isinstance(race.objective, LongRunAverage):
            return [
                *self._alarms,
                f"No episode ended, so scores are averages of paths of {race.steps:,} steps.",
            ]
        if race.cut:
            self._alarms.append(
                f"Some episodes were cut after {race.steps:,} steps. Give more calls."
            )
        return list(self._alarms)


@contextmanager
def _without_foresight() -> Iterator[None]:
    """These policies see only observations."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The planner can see", PlanningWarning)
        yield
