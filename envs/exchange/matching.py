"""The best set of cycles and chains, as an integer programme for HiGHS.

Cycles have a variable each, and chains one for each arc at each position (Dickerson, Manlove,
Plaut, Sandholm and Trimble, 2016). An exchange is worth what it is expected to bring.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Vector
from gym_mctsvar.errors import PlanningError

_TOLERANCE = 1e-7


class Matching(NamedTuple):
    """Places in the pool. Each one's donor gives to the next one's patient."""

    cycles: list[list[int]]
    """The last gives to the first."""
    chains: list[list[int]]
    """The first is an altruist."""
    worth: float
    """Of all together."""


class Programme(NamedTuple):
    """A column for each cycle, and then for each arc of a chain at each position."""

    cycles: Integers
    """Three places each; the last is -1 in a cycle of two."""
    arcs: Integers
    """From, to, and the position from 0."""
    worth: Vector
    """Of each column."""
    entries: Integers
    """By column, three rows or -1. The first rows are the places, each used once at most; the
    others say that a chain goes on only from where it has arrived."""
    signs: Vector
    """Of those entries."""
    places: int
    """In the pool."""


def programme(
    arcs: Flags, altruists: Flags, gains: Vector, success: float, caps: tuple[int, int]
) -> Programme:
    """``gains`` is the worth of each one's being matched; ``caps`` are in transplants."""
    size, found = len(arcs), [np.zeros((0, 3), np.int64)]
    first, second = np.nonzero(np.triu(arcs, 1))
    if caps[0] >= 2:
        mutual = arcs[second, first]
        found.append(np.column_stack([first[mutual], second[mutual], np.full(mutual.sum(), -1)]))
    if caps[0] >= 3:
        pair, third = np.nonzero(arcs[second] & arcs.T[first] & (np.arange(size) > first[:, None]))
        found.append(np.column_stack([first[pair], second[pair], third]))
    cycles = np.vstack(found)
    worth = success ** (cycles >= 0).sum(axis=1) * np.append(gains, 0)[cycles].sum(axis=1)
    cycles, worth = cycles[worth > 0], worth[worth > 0]
    steps, reached = [np.zeros((0, 3), np.int64)], altruists
    for position in range(caps[1]):
        giver, taker = np.nonzero(leaving := arcs & reached[:, None])
        steps.append(np.column_stack([giver, taker, np.full(len(giver), position)]))
        reached = np.asarray(leaving.any(axis=0))
    giver, taker, at = (links := np.vstack(steps)).T
    worth = np.append(worth, success ** (at + 1) * (gains[taker] + gains[giver] * (at == 0)))
    arriving = np.where(at + 1 < caps[1], taker + size * (at + 1), -1)
    entries = np.vstack([cycles, np.column_stack([taker, giver + size * at, arriving])])
    signs = np.ones(entries.shape)
    signs[len(cycles) :, 2] = -1
    return Programme(cycles, links, worth, entries, signs, size)


def best_matching(problem: Programme) -> Matching:
    """The relaxation is mostly whole. Else its reduced costs rule out most columns."""
    columns = np.arange(len(problem.worth))
    if not (problem.worth > 0).any():
        return Matching([], [], 0.0)
    values, reduced, bound = _solved(problem, columns, whole=False)
    if np.abs(values - values.round()).max() > _TOLERANCE:
        columns = np.flatnonzero(reduced > -_TOLERANCE)
        values, _, worth = _solved(problem, columns, whole=True)
        for share in (0.25, 1.0):  # A better matching among a few more rules out the rest.
            wider = np.flatnonzero(reduced > share * (worth - bound) - _TOLERANCE)
            if len(wider) > len(columns):
                columns, (values, _, worth) = wider, _solved(problem, wider, whole=True)
    chosen, count = columns[values > 0.5], len(problem.cycles)
    cycles = [[x for x in row if x >= 0] for row in problem.cycles[chosen[chosen < count]].tolist()]
    chains: dict[int, list[int]] = {}
    for giver, taker, _ in problem.arcs[chosen[chosen >= count] - count].tolist():
        chains[taker] = [*chains.pop(giver, [giver]), taker]
    return Matching(cycles, list(chains.values()), float(problem.worth[chosen].sum()))


def upper_bound(problem: Programme) -> float:
    return _solved(problem, np.arange(len(problem.worth)), False)[2] if len(problem.worth) else 0.0


def _solved(problem: Programme, columns: Integers, whole: bool) -> tuple[Vector, Vector, float]:
    """The values, the reduced costs and the optimum, with these columns alone."""
    import highspy

    solver: Any = highspy.Highs()
    entries, count = problem.entries[columns], len(columns)
    used = entries >= 0
    rows, indices = np.unique(entries[used], return_inverse=True)
    options: dict[str, Any] = {"output_flag": False, "presolve": "off", "mip_rel_gap": 0.0}
    for name, value in (options | {"mip_heuristic_run_feasibility_jump": False}).items():
        solver.setOptionValue(name, value)
    starts = np.append(0, used.sum(axis=1).cumsum()[:-1])
    sizes = (count, len(rows), len(indices), 1, -1, 0.0)  # By column, and to be maximised.
    bounds = (
        np.zeros(count),
        np.ones(count),
        np.full(len(rows), -np.inf),
        1.0 * (rows < problem.places),
    )
    matrix = (np.int32(starts), np.int32(indices), problem.signs[columns][used])
    solver.passModel(
        *sizes, problem.worth[columns], *bounds, *matrix, np.full(count, whole, np.int32)
    )
    solver.run()
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise PlanningError(f"HiGHS found no best matching: {solver.modelStatusToString(status)}.")
    solution = solver.getSolution()
    return np.array(solution.col_value), np.array(solution.col_dual), solver.getObjectiveValue()
