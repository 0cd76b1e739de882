"""Turning a decision by scenarios into a ``Plan``, with what its reader should know."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.table import counted
from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.common.student import ErrorBars
from gym_mctsvar.policies.deciding import Selection
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.simulation.coding import SpaceCoding


def report_selection(
    selection: Selection, coding: SpaceCoding, horizon: int, steps: int, notes: Sequence[str]
) -> Plan:
    """``notes`` come first, before those that the selection itself calls for."""
    appraisal = selection.appraisal
    rows = np.arange(len(selection.candidates))
    if len(rows) > MOST_LISTED_ACTIONS or not selection.complete:
        rows = rows[(appraisal.visits > 0) | (rows == appraisal.best)]
    rows = rows[np.lexsort(selection.candidates[rows].T[::-1])]
    actions = [coding.action(choice) for choice in selection.candidates[rows]]
    best, q = int(np.flatnonzero(rows == appraisal.best)[0]), appraisal.q[rows]
    bars = ErrorBars(*(column[rows] for column in vars(appraisal.bars).values()))
    variance = np.where(np.isnan(q), 0.0, bars.stderr**2)
    first = appraisal.first_share * np.where(np.isfinite(variance), variance, 0.0)
    sources = {"rewards": first, "transitions": np.zeros(len(q)), "later": variance - first}
    return Plan(
        action=copy(actions[best]),
        actions=np.array(actions),
        q=q,
        stderr=bars.stderr,
        visits=appraisal.visits[rows],
        local_variance=appraisal.local_variance[rows],
        variance_sources=sources,
        paths=int(appraisal.visits.sum()),
        steps=steps,
        nodes=0,
        horizon=horizon,
        certified=False,
        basis="policy",
        notes=(*notes, *_caveats(selection, q, best)),
        _best=best,
        _bars=bars,
        _outline=None,
    )


def alarms(selection: Selection, limit: str, horizon: int) -> list[str]:
    """What calls for a warning: a choice that rests on neither a policy nor a comparison."""
    untried = selection.complete and not selection.appraisal.visits.all()
    if selection.guarded or not (untried or np.isnan(selection.appraisal.q).all()):
        return []
    count = len(selection.candidates)
    what = f"each of the {count} feasible actions" if selection.complete else "a single action"
    return [
        f"The {limit} is too small to try {what} over {counted(horizon, 'step')}, so the plan may "
        f"miss the best. Raise {limit}, call learn() first, or look less far ahead with horizon=."
    ]


def _caveats(selection: Selection, q: Vector, best: int) -> Iterator[str]:
    yield (
        f"Q is for following {selection.followed} afterwards, so the optimum is at least that. The "
        "states are too many for a search graph."
    )
    if np.isnan(q[best]):
        yield "No whole path fitted in this decision, so Q has no estimate."
    elif not selection.complete or np.isnan(q).any():
        yield "Only some of the actions were tried; one that was not may be better."
    if (q > q[best]).any():
        yield "Another action's Q is higher, but by too little to tell from chance."
