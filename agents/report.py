"""Turning a finished search into a ``Plan``, with what its reader should know."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.table import counted, ranking
from gym_mctsvar.search.decision import Decision
from gym_mctsvar.search.evidence import Evidence
from gym_mctsvar.search.outline import outline

_NOTABLE_SHARE = 0.01


def report(decision: Decision, evidence: Evidence, final: bool = True) -> Plan:
    search = decision.search
    guessing = search.wide or _rests_on_guesses(decision, evidence)
    actions = [search.actions[i] for i in range(len(evidence.q))] if search.wide else search.actions
    sources = dict(zip(("rewards", "transitions", "later"), evidence.sources, strict=True))
    return Plan(
        action=copy(actions[evidence.best]),
        actions=np.array(actions),
        q=evidence.q,
        stderr=evidence.bars.stderr,
        visits=evidence.visits,
        local_variance=evidence.local_variance,
        variance_sources=sources,
        paths=search.paths,
        steps=search.graph["steps"],
        nodes=search.graph["sites_used"] - 1,
        horizon=search.settings.horizon,
        certified=decision.certified,
        basis="policy" if guessing else "optimal",
        notes=(*alarms(decision, evidence), *_caveats(decision, evidence)),
        _best=evidence.best,
        _bars=evidence.bars,
        _outline=outline(search, ranking(evidence.q, evidence.best).tolist()) if final else None,
    )


def alarms(decision: Decision, evidence: Evidence) -> Iterator[str]:
    """What calls for a warning."""
    search, missing = decision.search, np.isnan(evidence.q)
    if missing.all() or (missing.any() and not search.wide):
        limit = "budget" if search.paths >= decision.budget else "time_limit"
        limit = "step_budget" if search.steps_left <= 0 else limit
        limit = "max_memory" if search.full else limit
        what = "a single action" if search.wide else f"each of the {len(missing)} feasible actions"
        yield (
            f"The {limit} is too small to try {what}, so the plan may miss the best. Raise {limit}"
            + ("." if limit == "budget" else ", or look less far ahead with horizon=.")
        )
    if decision.out_of_memory:
        yield (
            "The search graph reached max_memory, and "
            + (
                "the search ended early."
                if search.full
                else "the search went on in a coarser form."
            )
            + " Raise max_memory, or lower the budget or the horizon."
        )


def _caveats(decision: Decision, evidence: Evidence) -> Iterator[str]:
    search, settings = decision.search, decision.search.settings
    if search.graph["cut_paths"] and settings.leaf_value is None:
        yield cut_short(settings.horizon)
    if search.wide:
        yield "Only some of the actions were tried; one that was not may be better."
    if _rests_on_guesses(decision, evidence):
        yield (
            "Q rests in part on rollouts or leaf values. The intervals are for following the "
            "search as far as it reached, and those from there on, not for the optimum."
        )
    elif evidence.guessed:
        yield "Some states off the best route are valued by rollouts, and may hide a better one."
    if settings.method != "auto":
        yield (
            f'The error bars of method="{settings.method}" are the paper\'s, and cover the true Q '
            'less often than they say. Those of method="auto" are built to hold.'
        )
    if decision.confidence is not None and not decision.certified:
        yield "The search reached its limit without a certificate."
    if (evidence.q > evidence.q[evidence.best]).any():
        yield "Another action's Q is higher than rollout_policy's, but that may be chance."


def cut_short(horizon: int) -> str:
    return f"Q counts the next {counted(horizon, 'step')} only; the episode may go on."


def _rests_on_guesses(decision: Decision, evidence: Evidence) -> bool:
    graph = decision.search.graph
    if graph["folded"]:
        return bool(evidence.unsearched[evidence.best] > _NOTABLE_SHARE)
    nodes = graph.used("nodes")  # The paper's methods do not measure how much rests on them.
    return bool(((nodes["guesses"] > 0) & (nodes["value"] == nodes["guess"])).any())
