"""Backward induction over a table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.table import MOST_TERMS, Table

PRECISION = 1e-13
"""Values that differ by less than this fraction of their size are taken as equal."""

MOST_SWEEPS = 100_000  # Values that still move by then have no limit.
MERGE_FROM = 20_000_000
"""From this many transitions over all periods, a sparse matrix repays importing and building it."""

Backup = Callable[[NDArray[np.float64], int], NDArray[np.float64]]
"""Given the later values and a count, the Q of each choice in the first so many states."""


class Stage(NamedTuple):
    """The solution for one period."""

    best: NDArray[np.int64]
    """The best choice of each state that can have been reached."""

    later: NDArray[np.float64]
    """The discounted value of each state one step on, and a last zero for an ended episode."""


def optimal_stages(table: Table, steps: int | None, gamma: float) -> list[Stage]:
    """One stage for each step, or a single one that holds for ever if ``steps`` is None."""
    later = np.zeros(len(table.states) + 1)
    best = table.first_choice[:-1]
    backup = _merged(table) if (steps or 0) * len(table.reward) >= MERGE_FROM else _listed(table)
    if steps is not None:
        stages = []
        for taken in reversed(range(steps)):
            best, values = _improve(table, backup, later, best[: table.reached(taken)])
            stages.append(Stage(best, later))
            later = np.append(gamma * values, 0.0)
        return stages[::-1]
    for _ in range(min(MOST_SWEEPS, MOST_TERMS // len(table.reward))):
        best, values = _improve(table, backup, later, best)
        before, later = later, np.append(gamma * values, 0.0)
        if (abs(later - before) <= PRECISION * abs(later).max()).all():
            return [Stage(best, later)]
    raise PlanningError(
        "The episode has no time limit and its values do not settle; "
        "pass horizon=, or a smaller gamma=."
    )


def _listed(table: Table) -> Backup:
    return lambda later, count: table.q(later, 0, count)


def _merged(table: Table) -> Backup:
    """The same backup, with rewards averaged once and outcomes that share a successor merged."""
    from scipy import sparse

    size = len(table.states)
    rewards = table.mean(table.reward, 0, size)
    moves = sparse.csr_array(
        (table.probability, table.successor % (size + 1), table.first_outcome),
        shape=(len(rewards), size + 1),  # The end is one more state.
        copy=True,
    )
    moves.sum_duplicates()

    def backup(later: NDArray[np.float64], count: int) -> NDArray[np.float64]:
        padded = np.pad(later, (0, size + 1 - len(later)))
        return (rewards + moves @ padded)[: table.first_choice[count]]

    return backup


def _improve(
    table: Table, backup: Backup, later: NDArray[np.float64], incumbent: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The best choice and the value of the first ``len(incumbent)`` states."""
    count = len(incumbent)
    q = backup(later, count)
    values = np.maximum.reduceat(q, table.first_choice[:count])
    attaining = np.where(q == values[table.owner[: len(q)]], np.arange(len(q)), len(q))
    # A tie goes to what was best with fewer steps left. Otherwise a policy with time to spare
    # may walk into a wall, which costs nothing, and without a time limit do so for ever.
    tied = q[incumbent] >= values - PRECISION * abs(values)
    first = np.minimum.reduceat(attaining, table.first_choice[:count])
    return np.where(tied, incumbent, first), values
