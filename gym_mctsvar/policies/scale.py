"""Finding the scale of a wide range of actions, where evenly spread ones would all be too large."""

from dataclasses import dataclass, field, replace

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.samplers.paths import Actor
from gym_mctsvar.scenarios.samplers.sampler import Sampler

_MANY_OPTIONS = 64
_WIDE = 16.0  # Half a range around zero. One that is narrower has been scaled by its author.
_UNBOUNDED = (1e-2, 1e6)  # The sizes tried where a range has no end.
_RUNG, _RUNGS = 4.0, 7  # Each size is so many times the next; and the fewest of them.
_REFINEMENTS = 3  # Each halves the gap in the logarithm.
_NARROW = 1 / 6  # Of the range. A best size above this is found by even steps too.
_STEPS = {False: 40, True: 200}  # Of a path, by whether it is compiled: a lead time and more.


def may_be_wide(layout: Layout) -> bool:
    """Whether every component is a quantity from zero, or reaches far on either side of it."""
    sizes, reach = np.array(layout.sizes), layout.reach
    one_sided = (layout.origin == layout.low) | (layout.origin == layout.high)
    many = (sizes == 0) | (sizes > _MANY_OPTIONS)
    return bool((many & (one_sided | (reach > _WIDE))).all())


@dataclass
class ScaleSearch:
    """Plays constant actions on one scenario: a ladder of sizes, then ever nearer the best.

    Attributes:
        salt: The scenario.
        returns: By size: a signed share of each component's reach.
    """

    salt: int
    returns: dict[float, float] = field(default_factory=dict)
    _refinements: int = 0
    _waiting: list[float] = field(default_factory=list)
    _steps: int = 0

    def run(self, sampler: Sampler, window: int) -> bool:
        """Spend the sampler's allowance; return whether the search is over."""
        layout, start = sampler.layout, sampler.starts[-1]
        if not self._steps:
            self._steps, self._waiting = min(window, _STEPS[sampler.compiled]), _ladder(layout)
        steps = min(self._steps, int(start.left[0]))
        if steps != self._steps:  # Shorter paths cannot be compared with the earlier ones.
            self._steps, self._waiting, self.returns = steps, _ladder(layout), {}
        while self._waiting:
            if sampler.spare() < steps:
                return False
            actor = Actor(Network.constant(layout, _choice(layout, self._waiting[0])).program)
            worth = sampler.worth(sampler.play(start, actor, self.salt, range(1), steps)).item()
            if np.isnan(worth):
                return False
            self.returns[self._waiting.pop(0)] = worth
            if not self._waiting and self._refinements < _REFINEMENTS:
                self._refinements += 1
                best, factor = self._best, _RUNG ** (0.5**self._refinements)
                self._waiting = [best / factor, best * factor] if 0 < abs(best) < 1 else []
        return True

    def choice(self, layout: Layout) -> Vector:
        """The best constant action."""
        return _choice(layout, self._best)

    def focused(self, layout: Layout) -> Layout:
        """The layout, with its centre and spread at the best size if that is far from the usual."""
        best = self.choice(layout)
        sizes = np.abs(best - layout.origin)
        bounded = np.isfinite(layout.reach).all()
        if not sizes.any() or (bounded and abs(self._best) > _NARROW):
            return layout
        spread = np.maximum(sizes, 4.0 if layout.discrete else 1e-3 * sizes.max())
        return replace(layout, focus=(tuple(best.tolist()), tuple(spread.tolist())))

    @property
    def _best(self) -> float:
        """Among equals the smallest, since sizes past what can be used all pay the same."""
        return max(self.returns, key=lambda size: (self.returns[size], -abs(size)))


def _ladder(layout: Layout) -> list[float]:
    bounded = np.isfinite(layout.reach).all()
    ratio = layout.reach.max() if bounded else _UNBOUNDED[1] / _UNBOUNDED[0]
    rungs = max(int(np.log(max(ratio, 1)) / np.log(_RUNG)) + 1, 0 if layout.discrete else _RUNGS)
    sizes = _RUNG ** -np.arange(rungs)
    signs = np.array([1.0, -1.0])[
        [any(layout.origin < layout.high), any(layout.origin > layout.low)]
    ]
    return [0.0, *np.outer(signs, sizes).ravel().tolist()]


def _choice(layout: Layout, size: float) -> Vector:
    reach = np.where(np.isfinite(layout.reach), layout.reach, _UNBOUNDED[1])
    return layout.snapped(layout.origin + size * reach)
