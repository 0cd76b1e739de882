"""The result of a search."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.agents.table import html_table, text_table
from gym_mctsvar.common.checks import share
from gym_mctsvar.common.student import ErrorBars
from gym_mctsvar.search.outline import Outline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The best action found, with the evidence. Arrays are aligned with ``actions``.

    Attributes:
        action: The action with the largest estimated Q; but a policy's own action is left only
            for one that is clearly better.
        actions: The feasible actions; of a Box or a huge set, those that were tried.
        q: The estimated return of taking each action and then acting as ``basis`` says. NaN for an
            action that the limits left without an estimate.
        stderr: The standard error of ``q``.
        visits: Paths that began with each action, with any that ``predict`` took over from its
            last search.
        local_variance: The sample variance of the first reward plus the next state's value.
        variance_sources: ``stderr**2`` in three parts: the first step's ``"rewards"`` and
            ``"transitions"``, and the ``"later"`` estimates.
        paths: Paths simulated for this plan.
        steps: Simulator calls made for this plan.
        nodes: States in the search graph: one for each period, unless periods are pooled. It is 0
            for a plan made by scenarios.
        horizon: Steps looked ahead.
        certified: Whether ``action`` is within the agent's tolerance of the best, with the
            agent's confidence. False if no certificate was asked for.
        basis: ``"optimal"`` if Q is for acting optimally afterwards; ``"policy"`` if it is for
            following the policy that ``notes`` names, so that the optimum is at least that.
        notes: What limits the meaning of these figures, in words.
    """

    action: Any
    actions: NDArray[Any]
    q: NDArray[np.float64]
    stderr: NDArray[np.float64]
    visits: NDArray[np.int64]
    local_variance: NDArray[np.float64]
    variance_sources: Mapping[str, NDArray[np.float64]]
    paths: int
    steps: int
    nodes: int
    horizon: int
    certified: bool
    basis: str
    notes: tuple[str, ...]
    _best: int
    _bars: ErrorBars
    _outline: Outline | None

    def __post_init__(self) -> None:
        arrays = (self.actions, self.q, self.stderr, self.visits, self.local_variance)
        for array in (*arrays, *self.variance_sources.values()):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"basis": "optimal"} | state)
        self.__post_init__()

    def interval(self, level: float = 0.95) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """``(low, high)``: a confidence interval for each action's true Q, taken on its own."""
        below, above = self._bars.margins((1.0 - share("level", level)) / 2)
        centre = np.nan_to_num(self.q)
        return centre - below, centre + above

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw Q with its intervals, where the paths went, and where the variance comes from."""
        from gym_mctsvar.agents.plots import draw_estimates

        return draw_estimates(self, level)

    def plot_graph(self) -> "Figure":
        """Draw the top of the search graph: the best actions and their likeliest successors."""
        from gym_mctsvar.agents.plots import draw_graph

        return draw_graph(self)

    def _as_taken(self, repair: Callable[[Any], Any]) -> "Plan":
        """With each action as it was simulated. Of those that then coincide, one row stays."""
        taken = [repair(each) for each in self.actions]
        rows = np.argsort(-self.visits, kind="stable")
        rows = np.append(self._best, rows[rows != self._best])
        rows = np.sort(rows[np.unique(np.array(taken)[rows], axis=0, return_index=True)[1]])
        names = ("q", "stderr", "visits", "local_variance")
        return replace(
            self,
            action=repair(self.action),
            actions=np.array(taken)[rows],
            **{name: getattr(self, name)[rows] for name in names},
            variance_sources={name: part[rows] for name, part in self.variance_sources.items()},
            _best=int(np.flatnonzero(rows == self._best)[0]),
            _bars=ErrorBars(*(column[rows] for column in vars(self._bars).values())),
        )

    def __repr__(self) -> str:
        return text_table(self)

    def _repr_html_(self) -> str:
        return html_table(self)
