"""Looking for a goal that random play never finds, by novelty search (Lehman and Stanley, 2011)."""

from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.decisions.settings import DECISION
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.policy import States
from gym_mctsvar.selection.candidates import anywhere
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator


@dataclass
class Novelty:
    """A beam search that keeps the states whose observations are furthest from all met so far.

    All states of a layer have taken as many steps, so the first route to a goal is a short one.

    Attributes:
        sparse: Whether rewards give no lead; None until that has been tested.
        ordinary: The most that a step pays where nothing happens.
        failures: Decisions in a row in which it has found nothing better.
        width: Of the next beam. Each is twice as wide as the last that was finished.
    """

    sparse: bool | None = None
    ordinary: float = -np.inf
    failures: int = 0
    width: int = 4

    def is_due(self, simulator: Simulator, horizon: int) -> bool:
        """Ever more rarely while it fails."""
        if self.sparse is None and horizon > 1:
            self.sparse = self._gives_no_lead(simulator, min(horizon, 2 * SELECTION.shortest_path))
        return bool(self.sparse) and simulator.rng.random() < 2.0 ** (1 - self.failures)

    def search(self, simulator: Simulator, usual: Vector) -> Matrix | None:
        """The choices of the best route; None unless it pays more than the ``usual`` rewards."""
        best, gain, depth = None, 0.0, len(usual)
        while simulator.budget.spare() and self.width <= DECISION.widest_beam:
            route, found, ended = _beam(simulator, usual, self.ordinary, depth, self.width)
            if found > gain:
                best, gain, depth = route, found, len(route) if ended else depth
            self.width *= 2 if simulator.budget.spare() else 1
        self.width = max(min(self.width, DECISION.widest_beam) // 2, Novelty.width)
        self.failures = self.failures + 1 if best is None else 0
        return best

    def _gives_no_lead(self, simulator: Simulator, steps: int) -> bool | None:
        """Whether each constant choice is paid the same at every step; None if there is no room."""
        start, layout = simulator.present, simulator.layout
        if simulator.budget.spare() < 8 * steps or not layout.labels or simulator.replays:
            return None
        for choice in np.unique(
            np.vstack([layout.origin, _branches(simulator, start)[1][:3]]), axis=0
        ):
            scenario = Scenarios.of(simulator.new_family(), [0], start)
            paths = simulator.play([Constant(layout, choice)], scenario, steps, choice[None, None])
            rewards = paths.rewards[0, 0, : max(steps - 1, 1)]  # The last may hold a leaf value.
            if np.ptp(rewards) != 0 or (paths.ended.any() and steps < start.left[0]):
                return False
            self.ordinary = max(self.ordinary, rewards[0])
        return True


def _branches(simulator: Simulator, states: States) -> tuple[Integers, Matrix]:
    """The row of a state, and a choice: each that is feasible, or else the extremes and a few."""
    layout, count = simulator.layout, len(states)
    if layout.count <= 8:
        choices = np.broadcast_to(layout.every, (count, *layout.every.shape))
    else:
        few, ends = (
            min(len(layout.sizes) + 4 * layout.discrete, 6),
            np.outer([-1, 1], layout.spread),
        )
        drawn = anywhere(layout, states.masks, layout.centre, layout.spread, few, simulator.rng)
        choices = layout.snapped(np.hstack([np.tile(layout.centre + ends, (count, 1, 1)), drawn]))
    rows, columns = np.nonzero(layout.allows(states.masks, choices))
    return rows, choices[rows, columns]


def _beam(
    simulator: Simulator, usual: Vector, ordinary: float, depth: int, width: int
) -> tuple[Matrix, float, bool]:
    """The best route, its gain over the usual rewards, and whether it ends the episode."""
    states, layout, seen = simulator.present, simulator.layout, simulator.present.observations
    routes, totals, taken = np.zeros((1, 0, len(layout.sizes))), np.zeros(1), 0
    discounts = simulator.gamma ** np.arange(len(usual))
    paid = np.append(0.0, np.cumsum(usual * discounts))
    # After a route that does not end, the usual plan's own goal may be out of reach.
    later = np.minimum(paid[-1] - paid, ordinary * np.append(discounts[::-1].cumsum()[::-1], 0.0))
    best = (routes[0], 0.0, False)
    while len(states) and taken < depth and not best[2]:
        rows, choices = _branches(simulator, states)
        states, routes, totals = states[rows], routes[rows], totals[rows]
        for _ in range(min(1 if (seen == seen.round()).all() else DECISION.hold, depth - taken)):
            choices = nearest_feasible(layout, choices, states.masks)
            result = simulator.step(states, choices[:, None], 1, np.zeros(len(states), np.int64))
            rewards = result.rewards.ravel() / simulator.reward_scale
            goes_on = result.goes_on.ravel()
            if np.isnan(rewards).any():
                return best
            routes, totals = (
                np.hstack([routes, choices[:, None]]),
                totals + rewards * discounts[taken],
            )
            taken += 1
            gains = totals + later[taken] * goes_on - paid[-1]
            remarkable = (rewards > ordinary) | (~goes_on & (taken < depth))
            gains[~remarkable | np.isclose(totals, totals - gains)] = 0.0
            if gains[top := gains.argmax()] > best[1]:
                best = (routes[top], gains[top], not goes_on[top])
            states = result.successors
            routes, totals, choices = (x[result.parents] for x in (routes, totals, choices))
            if not len(states):
                return best
        kept = _newest(np.nan_to_num(states.observations), np.nan_to_num(seen), width)
        states, routes, totals = states[kept], routes[kept], totals[kept]
        seen = np.vstack([seen, states.observations])
        seen = seen[:: 1 + len(seen) // (8 * DECISION.widest_beam)]  # It bounds a layer's time.
    return best


def _newest(shown: Matrix, seen: Matrix, count: int) -> list[int]:
    """Rows of ``shown``, each as far as can be from ``seen`` and from those picked before it."""
    both = np.vstack([shown, seen])
    both = (both - both.mean(axis=0)) / np.maximum(np.ptp(both, axis=0), 1e-30)
    new, squares = both[: len(shown)], (both**2).sum(axis=1)
    apart = squares[: len(new), None] + squares - 2 * new @ both.T
    nearest, picked = apart[:, len(new) :].min(axis=1), list[int]()
    # Where observations hide part of the state, a beam must get past a layer that shows no news.
    while len(picked) < min(count, len(new)) and (nearest.max() > 1e-12 or not picked):
        picked.append(pick := int(nearest.argmax()))
        nearest = np.minimum(nearest, apart[:, pick])
    return picked
