"""Turning a finished search into a ``Plan``, with what its reader should know."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.table import counted, ranking
from gym_mctsvar.search.decision import Decision
from gym_mctsvar.search.error_bars.root import RootEstimates
from gym_mctsvar.search.outline import outline
from gym_mctsvar.search.tree_policy.frontier import DOUBT_OF_AN_OPTIMUM

UNFINISHED = (
    "Some actions in later states are untried, or barely tried, and may hide a better route. Q is "
    "for the best one found, so the optimum is at least that."
)
_MISSED_OUTCOMES = 3  # The rule of three: N samples miss a chance of 3 / N once in twenty times.
_NOTABLE_SHARE = 0.01  # Of Q, that may rest on rollouts in a plan that is called optimal.


def report(decision: Decision, estimates: RootEstimates, final: bool = True) -> Plan:
    search = decision.search
    unsure = search.wide or _rests_on_rollouts(decision, estimates) or _is_open(decision, estimates)
    actions = (
        [search.actions[i] for i in range(len(estimates.q))] if search.wide else search.actions
    )
    sources = dict(zip(("rewards", "transitions", "later"), estimates.sources, strict=True))
    return Plan(
        action=copy(actions[estimates.best]),
        actions=np.array(actions),
        q=estimates.q,
        stderr=estimates.bars.stderr,
        visits=estimates.visits,
        local_variance=estimates.local_variance,
        variance_sources=sources,
        paths=search.paths,
        steps=search.graph.progress.steps,
        nodes=search.graph.tables.states.used - 1,
        horizon=search.settings.horizon,
        certified=decision.certified,
        basis="policy" if unsure else "optimal",
        notes=(*alarms(decision, estimates), *_caveats(decision, estimates)),
        _best=estimates.best,
        _bars=estimates.bars,
        _outline=outline(search, ranking(estimates.q, estimates.best).tolist()) if final else None,
    )


def alarms(decision: Decision, estimates: RootEstimates) -> Iterator[str]:
    """What calls for a warning."""
    search, missing = decision.search, np.isnan(estimates.q)
    if missing.all() or (missing.any() and not search.wide):
        limit = "budget" if search.paths >= decision.budget else "time_limit"
        limit = "step_budget" if search.calls_left <= 0 else limit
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


def _caveats(decision: Decision, estimates: RootEstimates) -> Iterator[str]:
    search, settings = decision.search, decision.search.settings
    if search.graph.progress.cut_paths and settings.leaf_value is None:
        yield cut_short(settings.horizon)
    if search.wide:
        yield "Only some of the actions were tried; one that was not may be better."
    if _rests_on_rollouts(decision, estimates):
        yield (
            "Q rests in part on rollouts or leaf values. The intervals are for following the "
            "search as far as it reached, and those from there on, not for the optimum."
        )
    elif _is_open(decision, estimates):
        yield UNFINISHED
    if decision.certified and estimates.doubt and settings.reward_range is None:
        first, anywhere = (
            np.array([estimates.samples.min(), 1 / estimates.doubt]) / _MISSED_OUTCOMES
        )
        yield (
            f"The samples could have missed an outcome rarer than about 1 in {first:,.0f}"
            + (f", or 1 in {anywhere:.0f} on the least tried route" if anywhere < first / 2 else "")
            + ". The certificate allows for that only if you give reward_range=."
        )
    if settings.method.is_papers:
        yield (
            f'The error bars of method="{settings.method}" are the paper\'s, and cover the true Q '
            'less often than they say. Those of method="auto" are built to hold.'
        )
    if decision.confidence is not None and not decision.certified:
        yield "The search reached its limit without a certificate."
    if (estimates.q > estimates.q[estimates.best]).any():
        yield "Another action's Q is higher than rollout_policy's, but that may be chance."


def cut_short(horizon: int) -> str:
    return f"Q counts the next {counted(horizon, 'step')} only; the episode may go on."


def _is_open(decision: Decision, estimates: RootEstimates) -> bool:
    return decision.search.coarse or estimates.doubt > DOUBT_OF_AN_OPTIMUM


def _rests_on_rollouts(decision: Decision, estimates: RootEstimates) -> bool:
    graph = decision.search.graph
    if graph.settings.keeps_folds:
        return bool(estimates.unsearched[estimates.best] > _NOTABLE_SHARE)
    nodes = graph.used("nodes")  # The paper's methods do not measure how much rests on them.
    return bool(((nodes["rollouts"] > 0) & (nodes["value"] == nodes["rollout_mean"])).any())
