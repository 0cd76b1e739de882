"""How much is still unknown beyond each node, and the way there.

Estimates say nothing of actions that were never tried, and little of those tried twice. A node's
*doubt* is the chance of meeting an outcome that no sample has shown, for the policy that seeks one.
A pair with N samples has such an outcome about once in N times.
"""

from gym_mctsvar.common.jit import kernel
from gym_mctsvar.search.graph.growth import transitions_of
from gym_mctsvar.search.graph.header import (
    Address,
    pair_at,
    progress_of,
    settings_of,
    state_at,
    transition_at,
)
from gym_mctsvar.search.graph.periods import next_node, node_of
from gym_mctsvar.search.graph.records import UNTRIED, Pair, State

DOUBT_OF_AN_OPTIMUM = 0.6
"""The most with which Q is called optimal: a warm-up for each pair that is sure to be met, and a
chance of a few in a hundred of meeting an untried one."""
DOUBT_OF_A_CERTIFICATE = 0.1
"""Ten samples of each such pair. A search explores until it has them."""
# One path in so many explores. More would take from the samples that the rule asks for.
_WHILE_OPEN, _ONCE_CLOSED = 4, 24
_NEARNESS = 0.999  # For each step, so that of two ways to the unknown the shorter is taken.


@kernel
def _doubt_of_pair(graph: Address, pair: Pair, steps_left: int) -> float:
    if pair.samples == 0:
        return UNTRIED
    later = 0.0
    for index in transitions_of(pair):
        transition = transition_at(graph, index)
        later += transition.count * next_node(graph, transition, steps_left).doubt
    return max(1.0 * progress_of(graph).noisy, later * _NEARNESS) / pair.samples


@kernel
def most_doubtful(graph: Address, state: State, steps_left: int) -> int:
    """Renew a node's doubt, and return the position of the pair that it comes from."""
    choice, most = 0, 0.0
    for i in range(state.n_pairs):
        doubt = _doubt_of_pair(graph, pair_at(graph, state.first_pair + i), steps_left)
        choice = i if doubt > most else choice
        most = max(most, doubt)
    all_in_play = state.n_pairs == state.n_actions > 0
    node_of(graph, state, steps_left).doubt = most if all_in_play else UNTRIED
    return choice


@kernel
def wants_exploring(graph: Address) -> bool:
    """Whether the next path should seek the unknown, rather than follow the rule."""
    settings, progress = settings_of(graph), progress_of(graph)
    if not (settings.ingredients.explored or progress.closing) or progress.root_floor:
        return False
    # Where routes do not merge, the unknown has no end.
    if progress.expansions_left <= 0 and not progress.closing:
        return False
    doubt = node_of(graph, state_at(graph, progress.root), settings.horizon).doubt
    if progress.closing:
        return doubt > 0.0 and progress.paths % 2 == 0
    every = _WHILE_OPEN if doubt > DOUBT_OF_AN_OPTIMUM else _ONCE_CLOSED
    return doubt > DOUBT_OF_A_CERTIFICATE and progress.paths % every == 0
