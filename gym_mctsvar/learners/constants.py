"""The best constant action: the first incumbent, a baseline, and the scale of a wide range."""

import numpy as np

from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.candidates import candidates
from gym_mctsvar.selection.path_length import judged_by, whole_length
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.simulators.simulator import Simulator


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
        if not self._searched:
            self._race(simulator, _spread_out(layout), share=1 / (1 + layout.wide))
            for factor in (2.0, 2.0**0.5)[: 2 * layout.wide]:
                sizes = np.outer([1 / factor, factor], self.best.choice - layout.origin)
                self._race(simulator, layout.origin + sizes, share=factor**-2 * 2)
        else:
            own, scale = self.best.choice[None, None], layout.scale_of(self.best.choice)
            near = candidates(layout, np.zeros((1, 0), bool), own, None, scale, 4, simulator.rng)[0]
            self._race(simulator, near[~np.isnan(near[:, 0])], share=1.0)

    def propose(self, simulator: Simulator) -> list[Policy]:
        return [self.best] * self._searched

    def _race(self, simulator: Simulator, choices: Matrix, share: float) -> None:
        choices = np.unique(self.layout.snapped(choices), axis=0)
        # Among equals the smallest, since sizes past what can be used all pay the same.
        choices = choices[
            np.argsort(np.abs(choices - self.layout.origin).sum(axis=1), kind="stable")
        ]
        others = [Constant(self.layout, x) for x in choices if (x != self.best.choice).any()]
        with simulator.budget.within(share=share):
            paths = (1 + len(others)) * (1 + self._searched)
            steps = whole_length(simulator, simulator.budget.spare(), paths)
            rest = (
                judged_by(simulator, steps),
                steps,
                simulator.new_family(),
                1.0 * self._searched,
            )
            race = Selector([self.best, *others], *rest)
            if share < 1:
                race.evidence = 0.0
            race.run(simulator)
        if race.counts.all() or not others:
            self.best, self._searched = [self.best, *others][race.winner()], True


def _spread_out(layout: Layout) -> Matrix:
    """Evenly; and in a wide range on a ladder of sizes, each a quarter of the last."""
    if layout.count <= 8:
        return layout.every
    if not layout.wide:
        return layout.centre + np.linspace(-1, 1, 7)[:, None] * layout.spread
    bounded = np.isfinite(layout.reach).all()
    rungs = int(np.log(max(layout.reach.max(), 1) if bounded else 1e8) / np.log(4)) + 1
    sizes = 4.0 ** -np.arange(rungs if layout.discrete else max(rungs, 7))
    reach = np.where(np.isfinite(layout.reach), layout.reach, 1e6)
    return layout.origin + np.outer([*sizes, *-sizes], reach)
