"""The part of a value that depends on the clock alone, and so has no bearing on any choice.

It is a gain for each step to come (Puterman, 1994, chapter 8), which is constant within a stretch
of the episode. Stretches double in length, from the last step back.
"""

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector


class Gains:
    """For states with these steps left, and these weights."""

    def __init__(self, left: Integers, weights: Singles, gamma: float) -> None:
        left, self._rows = np.unique(left, return_inverse=True)
        stretch, steps = np.log2(left).astype(int), left[:, None] - 1
        firsts = 2 ** np.arange(stretch.max() + 1)
        # By steps left and stretch: whether this step is in it, and the later ones that are.
        self._own = 1.0 * (stretch[:, None] == np.arange(len(firsts)))
        self._later = np.clip(steps + 1 - firsts, 0, firsts)
        if gamma < 1:
            before = np.maximum(steps + 2 - 2 * firsts, 1)
            self._later = gamma**before * (1 - gamma**self._later) / (1 - gamma)
        self._weights, self._totals = weights, np.bincount(self._rows, weights)

    def of_steps(self, errors: Vector, went_on: Vector, goes_on: Matrix) -> Matrix:
        """By state and candidate: the gains that are set apart now, less those set apart next.

        They leave no error on average, in each stretch. Left to the network, such an error would
        travel back from the end a few steps a sweep, and swamp all else on its way.

        Args:
            went_on: The share of draws with a successor, of the candidate that has the error.
            goes_on: The same of every candidate.
        """
        own, later, rows = self._own, self._later, self._rows
        sums = own.T @ (own * self._totals[:, None] + later * self._sums(1 - went_on)[:, None])
        gains = np.linalg.solve(sums + np.diag(sums.diagonal() == 0), own.T @ self._sums(errors))
        return (own @ gains)[rows, None] + (1 - goes_on) * (later @ gains)[rows, None]

    def trend(self, values: Vector) -> Vector:
        """What gains could explain of the values, about their mean.

        No error shows it, since they make up for it. So it would drift, until it dwarfed the rest.
        """
        basis = self._own + self._later
        basis = basis - np.average(basis, axis=0, weights=self._totals)
        sums = (basis.T * self._totals) @ basis
        gains = np.linalg.lstsq(sums, basis.T @ self._sums(values), rcond=None)[0]
        return (basis @ gains)[self._rows]

    def _sums(self, values: Vector) -> Vector:
        return np.bincount(self._rows, self._weights * values).astype(float)
