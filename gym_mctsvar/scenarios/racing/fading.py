"""How far ahead first actions must be compared."""

from dataclasses import dataclass, field

import numpy as np

from gym_mctsvar.common.arrays import Vector

_ALWAYS_WHOLE = 24  # Steps; so short a horizon is not worth cutting.
_FEWEST_PAIRS = 4  # Of whole paths, before any is cut.
_NEGLIGIBLE = 0.03  # Of all the difference, which is less than a race can resolve.
_MARGIN = 1.25  # On the depth, since it rests on a few paths.
_SHARE_OF_WHOLE_PATHS = 0.15  # Of the steps, to keep watching for a late effect.


@dataclass
class Fading:
    """How long a first action goes on making a difference to the rewards.

    Attributes:
        gaps: By step, the summed size of the difference between whole paths on one scenario.
        pairs: How many pairs of paths that is.
        whole_steps: Simulator calls spent on whole paths.
        cut_steps: Those spent on cut ones.
    """

    gaps: Vector = field(default_factory=lambda: np.zeros(0))
    pairs: int = 0
    whole_steps: int = 0
    cut_steps: int = 0

    def note(self, rewards: Vector, gamma: float) -> None:
        """Learn from whole paths: rewards by entrant, scenario and step."""
        gaps = np.abs(rewards[1:] - rewards[:1])
        gaps = gaps[~np.isnan(gaps[:, :, 0])]
        steps = gaps.shape[1]
        self.gaps = np.append(self.gaps, np.zeros(max(steps - len(self.gaps), 0)))
        self.gaps[:steps] += gaps.sum(axis=0) * gamma ** np.arange(steps)
        self.pairs += len(gaps)

    def depth(self, horizon: int) -> int:
        """The steps after which next to no difference is left."""
        if horizon <= _ALWAYS_WHOLE or self.pairs < _FEWEST_PAIRS or not self.gaps.any():
            return horizon
        left = np.cumsum(self.gaps[::-1])
        lasting = np.count_nonzero(left > _NEGLIGIBLE * left[-1])
        return min(horizon, max(_ALWAYS_WHOLE // 2, int(_MARGIN * lasting)))

    @property
    def wants_whole_paths(self) -> bool:
        """Some are always played, since a late effect may be rare."""
        return self.whole_steps <= _SHARE_OF_WHOLE_PATHS * (self.whole_steps + self.cut_steps)
