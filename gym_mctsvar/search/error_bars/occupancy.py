"""The variance of a root action's Q, by how often the best policy meets each pair.

To first order, the error of Q is the sum over pairs of the chance of meeting the pair times the
error of its sample mean. A pair that several routes share is counted once, with their summed
chance, and what two root actions share cancels in their gap.
"""

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.common.jit import entry, kernel
from gym_mctsvar.search.error_bars.bias import rollout_variance, unseen_spread
from gym_mctsvar.search.error_bars.folds import add_residuals
from gym_mctsvar.search.graph.growth import transitions_of
from gym_mctsvar.search.graph.header import (
    Address,
    node_at,
    pair_at,
    progress_of,
    q_node_at,
    settings_of,
    state_at,
    tables_of,
    transition_at,
)
from gym_mctsvar.search.graph.periods import (
    first_q_node,
    first_state,
    next_node_index,
    node_index,
    node_of,
)
from gym_mctsvar.search.graph.records import END, FOLDS, UNKNOWN
from gym_mctsvar.search.tree_policy.estimates import rests_on_rollouts

VARIANCE, FREEDOM, GAP_VARIANCE, GAP_FREEDOM, FIRST_STEP, UNSEARCHED, COLUMNS = range(7)
"""The columns of the result: Q's variance and its degrees of freedom, the same for the gap to
the best action, the first step's part of the variance, and the chance of meeting a state that
has no searched value."""

_UNSEEN, _ROLLOUTS, TERMS = range(FOLDS, FOLDS + 3)
"""A state's error terms: one for each fold, one for outcomes not yet seen, one for rollouts."""


@entry
def measure_variance(
    graph: Address,
    reach: Vector,
    weights: Vector,
    later: Vector,
    terms: Matrix,
    best_terms: Matrix,
    result: Matrix,
) -> None:
    """Fill a row of ``result`` for each root action. The other arrays are zeroed scratch."""
    horizon, root = settings_of(graph).horizon, state_at(graph, progress_of(graph).root)
    best = node_of(graph, root, horizon).best
    for turn in range(root.n_pairs):
        i = (best + turn) % root.n_pairs
        if q_node_at(graph, first_q_node(graph, root, horizon) + i).q == UNKNOWN:
            continue
        result[i, UNSEARCHED] = _follow(graph, i, reach, weights, later, terms)
        for index in range(1, tables_of(graph).states.used):
            state, folds = state_at(graph, index), 0
            for j in range(state.first_pair, state.first_pair + state.n_pairs):
                if weights[j]:
                    # A state's actions share their draws, so their residuals add before squaring.
                    pair = pair_at(graph, j)
                    noise = add_residuals(graph, pair, weights[j], later, terms[index])
                    folds = max(folds, 1 + ((pair.next_sample - 1) >> pair.log_fold_length))
                    if j == root.first_pair + i:
                        result[i, FIRST_STEP] = noise / weights[j] ** 2
                    weights[j] = 0.0
                    for transition in transitions_of(pair):
                        later[transition] = 0.0
            _add_terms(terms[index], best_terms[index], i == best, folds, result[i])
        result[i, FREEDOM] = result[i, VARIANCE] ** 2 / result[i, FREEDOM]
        result[i, GAP_FREEDOM] = result[i, GAP_VARIANCE] ** 2 / result[i, GAP_FREEDOM]


@kernel
def _add_terms(terms: Vector, best_terms: Vector, is_best: bool, folds: int, out: Vector) -> None:
    """Move one state's error terms into an action's row of the result."""
    own = gap = 0.0
    for k in range(TERMS):
        best_terms[k] = terms[k] if is_best else best_terms[k]
    for k in range(FOLDS):
        own += terms[k] ** 2
        gap += (terms[k] - best_terms[k]) ** 2
        terms[k] = 0.0
    # Satterthwaite's sums, from which the degrees of freedom follow.
    out[FREEDOM] += own * own / max(folds - 1, 1)
    out[GAP_FREEDOM] += gap * gap / max(folds - 1, FOLDS // 2 - 1)
    for k in range(FOLDS, TERMS):
        own += terms[k] ** 2
        gap += terms[k] ** 2 + best_terms[k] ** 2  # What is unseen is not assumed to cancel.
        terms[k] = 0.0
    out[VARIANCE] += own
    out[GAP_VARIANCE] += gap


@kernel
def _follow(
    graph: Address, first: int, reach: Vector, weights: Vector, later: Vector, terms: Matrix
) -> float:
    """Take the root action ``first``, then the best ones; return the chance of leaving the graph.

    It sums into ``weights`` each pair's discounted chance of being met, and into ``later`` that
    chance times the value behind each of its transitions.
    """
    horizon, gamma, unsearched = settings_of(graph).horizon, settings_of(graph).gamma, 0.0
    for steps_left in range(horizon, 0, -1):
        at_root, spread = steps_left == horizon, unseen_spread(graph, steps_left)
        following = progress_of(graph).root if at_root else first_state(graph, steps_left)
        while following != END:
            index, state = following, state_at(graph, following)
            row = node_index(graph, state, steps_left)
            node, chance = node_at(graph, row), 1.0 if at_root else reach[row]
            following, reach[row] = END if at_root else state.next, 0.0
            if not chance:
                continue
            if not at_root and (node.value == UNKNOWN or rests_on_rollouts(node, state)):
                terms[index, _ROLLOUTS] += chance * rollout_variance(graph, node, steps_left) ** 0.5
                unsearched += chance
                continue
            choice = first if at_root else node.best
            pair = pair_at(graph, state.first_pair + choice)
            q = q_node_at(graph, first_q_node(graph, state, steps_left) + choice).q
            weights[state.first_pair + choice] += chance
            terms[index, _UNSEEN] += chance * spread / pair.samples
            for j in transitions_of(pair):
                transition = transition_at(graph, j)
                after = next_node_index(graph, transition, steps_left)
                value = node_at(graph, after).value
                later[j] += chance * (gamma * value if value != UNKNOWN else q - transition.mean)
                reach[after] += chance * gamma * transition.count / pair.samples
    return unsearched
