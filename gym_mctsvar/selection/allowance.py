"""What a race's paths cannot show, and so what a lead must exceed besides its sampling error."""

from collections import defaultdict
from functools import partial

import numpy as np

from gym_mctsvar.common.arrays import Integers, Vector
from gym_mctsvar.simulators.batches import Paths


class Allowance:
    """For rare losses, and for what follows the cut of a path. It serves one race.

    To take a risk, or to put off an investment, looks like a small and sure gain on a few short
    paths. Without this allowance such actions would displace those of a good policy.

    Args:
        worst: The lowest reward that learning has met.
        sight: The steps within which rewards count. A shorter path is cut, unless it has ended.
    """

    def __init__(self, worst: float, sight: float) -> None:
        self._worst, self._sight = worst, sight
        self._loss = 0.0
        self._drifts: dict[int, Vector] = defaultdict(partial(np.zeros, 2))  # Sums, and of squares.

    def note(self, entrants: Integers, paths: Paths, weights: Vector) -> None:
        """The first of the entrants is the incumbent; ``weights`` are those of the steps."""
        if paths.finished[0].any():
            self._loss = max(np.nanmean(paths.rewards[0]) - self._worst, 0.0)
        if len(weights) < self._sight:
            gaps = (paths.rewards - paths.rewards[0]) * weights
            drifts = len(weights) * gaps[:, :, 2 * len(weights) // 3 :].mean(axis=2)
            drifts = drifts * ~(paths.ended & paths.ended[0])
            for entrant, own in zip(entrants.tolist(), drifts, strict=True):
                self._drifts[entrant] += np.nansum([own, own**2], axis=1)

    def margins(self, scenarios: Integers) -> Vector:
        """By entrant, after so many scenarios.

        One more scenario may hold the worst reward, as in the empirical Bernstein bound (Maurer and
        Pontil, 2009). And a lead that is still changing at the cut, by more than a standard error,
        may change as much again.
        """
        counts = np.maximum(scenarios, 1)
        sums, squares = np.transpose([self._drifts[each] for each in range(len(counts))])
        noise = np.sqrt(np.maximum(squares - sums**2 / counts, 0))
        drifts = np.maximum(np.abs(sums) - noise, 0)
        return (self._loss + drifts) / counts
