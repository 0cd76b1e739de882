"""Turning a decision by scenarios into a ``Plan``, with what its reader should know."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.table import counted
from gym_mctsvar.common.arrays import Integers, Vector
from gym_mctsvar.common.student import ErrorBars
from gym_mctsvar.decisions.decision import Decision
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.selection.settings import SELECTION


def report_decision(
    decision: Decision, coding: SpaceCoding, steps: int, notes: Sequence[str]
) -> Plan:
    """``notes`` come first, before those that the decision itself calls for."""
    visits, rows, value = _visits(decision), np.arange(len(decision.candidates)), decision.value
    if len(rows) > MOST_LISTED_ACTIONS or not decision.complete:
        rows = rows[(visits > 0) | (rows == decision.best)]
    rows = rows[np.lexsort(decision.candidates[rows].T[::-1])]
    actions = [coding.action(choice) for choice in decision.candidates[rows]]
    best, (q, bars) = int(np.flatnonzero(rows == decision.best)[0]), _values(decision, rows)
    variance = np.where(np.isnan(q), 0.0, bars.stderr**2)
    spread = value.scores.var(ddof=1) if len(value.scores) > 1 else 0.0
    first_share = min(value.firsts.var(ddof=1) / spread, 1.0) if spread else 0.0
    first = first_share * np.where(np.isfinite(variance), variance, 0.0)
    return Plan(
        action=copy(actions[best]),
        actions=np.array(actions),
        q=q,
        stderr=bars.stderr,
        visits=visits[rows],
        local_variance=np.where(np.isnan(q), 0.0, spread),
        variance_sources={
            "rewards": first,
            "transitions": np.zeros(len(q)),
            "later": variance - first,
        },
        paths=int(visits.sum()),
        steps=steps,
        nodes=0,
        horizon=decision.horizon,
        certified=False,
        basis="policy",
        notes=(*notes, *_caveats(decision, q, best)),
        _best=best,
        _bars=bars,
        _outline=None,
    )


def alarms(decision: Decision, limit: str) -> list[str]:
    """What calls for a warning: a choice that rests on neither a policy nor a comparison."""
    untried = decision.complete and not _visits(decision).all()
    if decision.race.evidence or not (untried or np.isnan(decision.value.mean)):
        return []
    count = len(decision.candidates)
    what = f"each of the {count} feasible actions" if decision.complete else "a single action"
    return [
        f"The {limit} is too small to try {what} over {counted(decision.horizon, 'step')}, so the "
        f"plan may miss the best. Raise {limit}, call learn() first, or look less far ahead with "
        "horizon=."
    ]


def _visits(decision: Decision) -> Integers:
    visits = decision.race.counts
    visits[decision.best] += len(decision.value.scores)
    return visits


def _values(decision: Decision, rows: Integers) -> tuple[Vector, ErrorBars]:
    """The winner's Q is from new scenarios, and the others' follow from their gaps to it."""
    value, is_best = decision.value, rows == decision.best
    mean, stderr, pairs = (column[rows] for column in decision.race.against(decision.best))
    count, known = np.maximum(pairs, 1), (pairs > 0) | is_best
    # A path that was cut shows a gap only within a factor, which two such errors span.
    cut = decision.race.shortened * mean * (1 / SELECTION.least_slope - 1) / 2
    of_gaps = stderr**2 + cut**2 + (value.unseen / count) ** 2
    of_gaps = np.where(is_best | (value.variance == 0), 0.0, of_gaps)
    total, zeros = np.where(known, value.variance + of_gaps, np.inf), np.zeros(len(rows))
    with np.errstate(divide="ignore", invalid="ignore"):  # Welch and Satterthwaite's.
        weights = (value.variance / total) ** 2 / value.freedom
        freedom = 1 / (weights + (of_gaps / total) ** 2 / np.maximum(count - 1, 1))
    bars = ErrorBars(np.sqrt(total), np.where(freedom > 0, freedom, np.inf), zeros, zeros)
    return np.where(known, value.mean + mean, np.nan), bars


def _caveats(decision: Decision, q: Vector, best: int) -> Iterator[str]:
    yield (
        f"Q is for following {decision.followed} afterwards, so the optimum is at least that. The "
        "states are too many for a search graph."
    )
    if np.isnan(q[best]):
        yield "No whole path fitted in this decision, so Q has no estimate."
    elif not decision.complete or np.isnan(q).any():
        yield "Only some of the actions were tried; one that was not may be better."
    if decision.race.steps < decision.horizon:
        yield (
            "The policy is young, so actions were compared over "
            f"{counted(decision.race.steps, 'step')} only. The other actions' Q leave out any "
            "later difference."
        )
    if (q > q[best]).any():
        yield (
            "Another action's Q is higher, but too little is known of it to prefer it: its lead "
            "may be chance, or be lost in later steps."
        )
