"""Tuning a rule on a simulator: search, then race the neighbours of the result."""

from collections.abc import Callable
from itertools import product

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.certified import CertifiedSelector
from gym_mctsvar.selection.parameters import Point, Search, Space
from gym_mctsvar.simulators.simulator import Simulator

Race = Callable[[list[Policy]], CertifiedSelector]
"""A new one, on new scenarios."""

_SEARCH_SHARE, _RACES = 0.65, 3  # Half of that share under constraints, which races check better.
_SURVEY_SHARE, _SURVEYED = 0.15, 64  # Of the search's calls; the most points for each parameter.
_STIFFNESS = 0.5  # How fast the price of a constraint follows its excess.


def best_point(
    simulator: Simulator, space: Space, policy: Callable[[Point], Policy], race: Race, cost: float
) -> Point:
    """Spend the budget. ``cost`` is about the calls of one path."""
    budget, population = simulator.budget, Search.usual_population(space)
    aims = race([]).aims

    def winner(points: list[Point]) -> Point:
        points = list(dict.fromkeys(points))
        contest = race(list(map(policy, points)))
        # First a few scenarios each, so that all are seen however little the budget allows.
        few = int(np.clip(budget.spare() / cost / len(points) / 2, 1, aims.fewest))
        contest.extend(simulator, np.full(len(points), few))
        contest.run(simulator)
        return points[contest.leader]

    if space.size * aims.fewest * 2 * cost <= budget.spare() and space.size <= 8 * population:
        return winner(list(product(*(map(float, range(int(x) + 1)) for x in space.high))))
    generations = 12 + 6 * len(space.names)
    with budget.within(share=_SEARCH_SHARE / (1 + bool(aims.constraints))):
        least = round(2 / aims.tail) if aims.tail else 1
        with budget.within(share=_SURVEY_SHARE):
            ranked = _survey(simulator, space, policy, race, cost, least)
        paths = budget.spare() / cost
        # A large budget goes first into a larger population, which overlooks less.
        population *= int(np.clip(paths / (population * generations * 4 * least), 1, 3))
        search, prices = Search(space, population, simulator.new_family(), ranked), _Prices()
        for generation in range(8 * generations):
            # Later generations differ less, and get more scenarios.
            due = max(generations - generation, 1) * (generations + generation) / 2
            count = max(int(budget.spare() / cost / population * (generation + 1) / due), least)
            points = search.ask()
            distinct = list(dict.fromkeys(points))
            contest = race(list(map(policy, distinct)))
            if not contest.extend(simulator, np.full(len(distinct), count)) and generation:
                break
            search.tell(prices.scores(contest)[list(map(distinct.index, points))])
            if search.stalled:
                break
    best, reach = search.centre(0.25), search.spread(0.25)
    others = [search.centre(0), search.centre(0.5)]
    for left in range(_RACES, 0, -1):
        with budget.within(share=1 / left):
            near, room = space.neighbours(best, reach), budget.spare() / cost / aims.fewest
            if aims.constraints:  # A bound may lie further off than the search's noise.
                near += space.neighbours(best, 3 * reach)
            near = [near[i] for i in simulator.rng.permutation(len(near))[: max(int(room / 2), 2)]]
            best, others, reach = winner([best, *others, *near]), [], reach / 1.5
    return best


def _survey(
    simulator: Simulator,
    space: Space,
    policy: Callable[[Point], Policy],
    race: Race,
    cost: float,
    least: int,
) -> list[Point]:
    """Points from all over the space, the best first.

    A search that starts wide prefers a broad plateau, where a cap or a threshold has no effect, to
    a narrow valley.
    """
    room = int(simulator.budget.spare() / cost / least)
    if room < Search.usual_population(space):
        return []
    points = space.spread_out(min(room, _SURVEYED * len(space.names)), simulator.rng)
    contest = race(list(map(policy, points)))
    contest.extend(simulator, np.full(len(points), least * (room // len(points))))
    if not contest.counts.all():
        return []
    return [points[i] for i in np.argsort(-_Prices().scores(contest), kind="stable")]


class _Prices:
    """The augmented Lagrangian, whose prices move with each generation's excess."""

    def __init__(self) -> None:
        self._prices: Vector | float = 0.0

    def scores(self, race: CertifiedSelector) -> Vector:
        means = race.against(0).mean
        if not race.aims.constraints:
            return means
        excess = race.excess()[0]
        # In units of the generation's own spread, or of the distance that is still to go.
        units = excess.std(axis=0) + np.abs(excess.mean(axis=0)) / 4 + 1e-300
        excess = excess / units
        self._prices = np.clip(self._prices + _STIFFNESS * np.tanh(excess.mean(axis=0)), 0, 4)
        penalties = np.maximum(self._prices + excess / 2, 0) ** 2
        return means / (means.std() or 1.0) - penalties.sum(axis=1)
