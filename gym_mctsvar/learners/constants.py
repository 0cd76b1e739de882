"""The best constant action: the first incumbent, a baseline, and the scale of a wide range."""

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix
from gym_mctsvar.learners.entities.finding import entities_of
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.learners.settings import ENTITIES
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.policies.shared.network import placement
from gym_mctsvar.selection.candidates import candidates
from gym_mctsvar.selection.path_length import judged_by, whole_length
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.simulators.simulator import Simulator

_MOST_KINDS = 4  # With more, each would get too few calls.
# The factor between sizes in each race, and its share of the calls that are left. A kind must suit
# the other components, so all its good sizes can lie between two distant rungs.
_RACES_FOR_ALL = ((4.0, 0.5), (2.0, 0.5), (2.0**0.5, 1.0))
_RACES_FOR_A_KIND = ((2.0, 0.75), (2.0**0.5, 1.0))


class ConstantSearch(Learner):
    """Races constants from the whole range, and in later rounds those around the best.

    Attributes:
        best: The best so far.
    """

    share = 0.25

    def __init__(self, layout: Layout, max_memory: int) -> None:
        super().__init__(layout, max_memory)
        self.best, self._searched = Constant(layout, layout.snapped(layout.origin)), False

    def explore(self, simulator: Simulator, incumbent: Policy) -> None:
        layout = self.layout
        if self._searched:
            own, scale = self.best.choice[None, None], layout.scale_of(self.best.choice)
            near = candidates(layout, np.zeros((1, 0), bool), own, None, scale, 4, simulator.rng)[0]
            self._race(simulator, near[~np.isnan(near[:, 0])], again=True)
            return
        groups = [np.ones(len(layout.sizes), bool), *_kinds(simulator)]
        for number, group in enumerate(groups):
            with simulator.budget.within(share=1 / (len(groups) - number)):
                self._search(simulator, group)

    def propose(self, simulator: Simulator) -> list[Policy]:
        return [self.best] * self._searched

    def _search(self, simulator: Simulator, group: Flags) -> None:
        """The whole range of these components, with the others as they are."""
        layout, budget = self.layout, simulator.budget
        (factor, share), *closer = _RACES_FOR_ALL if group.all() else _RACES_FOR_A_KIND
        with budget.within(share=share if layout.wide else 1.0):
            self._race(simulator, np.where(group, _spread_out(layout, factor), self.best.choice))
        for factor, share in closer * layout.wide:
            sizes = np.array([[1 / factor], [factor]]) ** group * (self.best.choice - layout.origin)
            with budget.within(share=share):
                self._race(simulator, layout.origin + sizes)

    def _race(self, simulator: Simulator, choices: Matrix, again: bool = False) -> None:
        """``again``, the best so far is left only on some evidence."""
        best, snapped = self.best, np.unique(self.layout.snapped(choices), axis=0)
        entrants = [best, *(Constant(self.layout, x) for x in snapped if (x != best.choice).any())]
        # Among equals the smallest, since sizes past what can be used all pay the same.
        entrants[again:] = sorted(
            entrants[again:], key=lambda x: np.abs(x.choice - self.layout.origin).sum()
        )
        paths = len(entrants) * (1 + self._searched)
        steps = whole_length(simulator, simulator.budget.spare(), paths)
        rest = (judged_by(simulator, steps), steps, simulator.new_family(), float(again))
        race = Selector(entrants, *rest)
        race.run(simulator)
        if race.counts.all() or len(entrants) == 1:
            self.best, self._searched = entrants[race.winner()], True


def _kinds(simulator: Simulator) -> list[Flags]:
    """Groups of components that may need sizes of their own, as a depot's and its shops' orders do.

    One that is far too large does nothing at the margin, so no learner would find its way down.
    """
    layout = simulator.layout
    if not layout.wide or simulator.budget.spare() < 3 * ENTITIES.probes:
        return []
    slots = np.arange(len(layout.sizes))
    if len(slots) > 1 and (entities := entities_of(simulator)) and not entities.picks:
        slots = placement(entities, layout, scored=False).slots(entities.count)
    return [slots == x for x in np.unique(slots)] if 0 < slots.max() < _MOST_KINDS else []


def _spread_out(layout: Layout, factor: float) -> Matrix:
    """Evenly; and in a wide range on a ladder of sizes, each the last over the factor."""
    if layout.count <= 8:
        return layout.every
    if not layout.wide:
        return layout.centre + np.linspace(-1, 1, 7)[:, None] * layout.spread
    bounded = np.isfinite(layout.reach).all()
    rungs = int(np.log(max(layout.reach.max(), 1) if bounded else 1e8) / np.log(4)) + 1
    rungs = rungs if layout.discrete else max(rungs, 7)
    sizes = factor ** -np.arange(rungs * 2 / np.log2(factor))
    reach = np.where(np.isfinite(layout.reach), layout.reach, 1e6)
    return layout.origin + np.outer([*sizes, *-sizes], reach)
