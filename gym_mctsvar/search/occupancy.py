"""The variance of a root action's Q, by how often the best policy meets each arm.

To first order, the error of Q is the sum over arms of the chance of taking the arm times the
error of its sample mean. An arm that several routes share is counted once, with their summed
chance, and what two root actions share cancels in their gap.
"""

from typing import Any

from gym_mctsvar.jit import entry, kernel
from gym_mctsvar.search.bias import rollout_variance, unseen_spread
from gym_mctsvar.search.estimates import first_site, rests_on_rollouts
from gym_mctsvar.search.folds import add_residuals
from gym_mctsvar.search.growth import first_edge, node_of
from gym_mctsvar.search.records import (
    END,
    FOLDS,
    UNKNOWN,
    arm_at,
    edge_at,
    header,
    link_at,
    node_at,
    site_at,
)

VARIANCE, FREEDOM, GAP_VARIANCE, GAP_FREEDOM, FIRST_STEP, UNSEARCHED = range(6)
"""The columns of the result: Q's variance and its degrees of freedom, the same for the gap to
the best action, the first step's part of the variance, and the chance of meeting a state that
has no searched value."""

TERMS_PER_SITE = FOLDS + 2
"""A site's error terms: one for each fold, one for outcomes not yet seen, one for rollouts."""
_UNSEEN, _GUESSED = FOLDS, FOLDS + 1


@entry
def measure_variance(
    graph: int, reach: Any, weights: Any, later: Any, terms: Any, best_terms: Any, result: Any
) -> None:
    """Fill a row of ``result`` for each of the root's arms. The other arrays are zeroed scratch."""
    head = header(graph)
    root = site_at(graph, head.root)
    best = node_of(graph, root, head.horizon).best
    for turn in range(root.arms):
        i = (best + turn) % root.arms
        if edge_at(graph, first_edge(graph, root, head.horizon) + i).q == UNKNOWN:
            continue
        result[i, UNSEARCHED] = _follow(graph, i, reach, weights, later, terms)
        for index in range(1, head.sites_used):
            site, start = site_at(graph, index), index * TERMS_PER_SITE
            folds = 0
            for j in range(site.arm, site.arm + site.arms):
                if weights[j]:
                    # A site's arms share their draws, so their residuals add before squaring.
                    arm = arm_at(graph, j)
                    noise = add_residuals(graph, arm, weights[j], later, terms, start)
                    folds = max(folds, 1 + ((arm.drawn - 1) >> arm.block))
                    if j == root.arm + i:
                        result[i, FIRST_STEP] = noise / weights[j] ** 2
                    weights[j] = 0.0
                    for link in range(arm.link, arm.link + arm.links):
                        later[link] = 0.0
            own = gap = 0.0
            for k in range(start, start + FOLDS):
                best_terms[k] = terms[k] if i == best else best_terms[k]
                own += terms[k] ** 2
                gap += (terms[k] - best_terms[k]) ** 2
                terms[k] = 0.0
            # Satterthwaite's sums, from which the degrees of freedom follow below.
            result[i, FREEDOM] += own * own / max(folds - 1, 1)
            result[i, GAP_FREEDOM] += gap * gap / max(folds - 1, FOLDS // 2 - 1)
            for k in range(start + FOLDS, start + TERMS_PER_SITE):
                best_terms[k] = terms[k] if i == best else best_terms[k]
                own += terms[k] ** 2
                # What has not been seen is not assumed to cancel.
                gap += terms[k] ** 2 + best_terms[k] ** 2
                terms[k] = 0.0
            result[i, VARIANCE] += own
            result[i, GAP_VARIANCE] += gap
        result[i, FREEDOM] = result[i, VARIANCE] ** 2 / result[i, FREEDOM]
        result[i, GAP_FREEDOM] = result[i, GAP_VARIANCE] ** 2 / result[i, GAP_FREEDOM]


@kernel
def _follow(graph: int, first: int, reach: Any, weights: Any, later: Any, terms: Any) -> float:
    """Take the root's arm ``first``, then the best ones; return the chance of leaving the graph.

    It sums into ``weights`` each arm's discounted chance of being taken, and into ``later`` that
    chance times the value behind each of its links.
    """
    head = header(graph)
    unsearched = 0.0
    for togo in range(head.horizon, 0, -1):
        at_root, spread = togo == head.horizon, unseen_spread(graph, togo)
        index = head.root if at_root else first_site(graph, togo)
        while index != END:
            site = site_at(graph, index)
            row, start = site.node + head.pooled * togo, index * TERMS_PER_SITE
            node, chance = node_at(graph, row), 1.0 if at_root else reach[row]
            index, reach[row] = END if at_root else site.next, 0.0
            if not chance:
                continue
            if not at_root and (node.value == UNKNOWN or rests_on_rollouts(node, site)):
                terms[start + _GUESSED] += chance * rollout_variance(graph, node, togo) ** 0.5
                unsearched += chance
                continue
            choice = first if at_root else node.best
            arm = arm_at(graph, site.arm + choice)
            q = edge_at(graph, first_edge(graph, site, togo) + choice).q
            weights[site.arm + choice] += chance
            terms[start + _UNSEEN] += chance * spread / arm.count
            for j in range(arm.link, arm.link + arm.links):
                link = link_at(graph, j)
                after = link.node + head.pooled * (togo - 1)
                value = node_at(graph, after).value
                later[j] += chance * (head.gamma * value if value != UNKNOWN else q - link.mean)
                reach[after] += chance * head.gamma * link.count / arm.count
    return unsearched
