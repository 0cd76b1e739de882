"""How far outcomes that were never drawn could move Q, given the bounds on a reward."""

import numpy as np

from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.common.jit import entry
from gym_mctsvar.search.graph.growth import transitions_of
from gym_mctsvar.search.graph.header import (
    Address,
    node_at,
    pair_at,
    period_at,
    progress_of,
    settings_of,
    state_at,
    transition_at,
)
from gym_mctsvar.search.graph.periods import first_state, next_node_index, node_index
from gym_mctsvar.search.graph.records import END, UNKNOWN

LOWER, UPPER = range(2)
"""The columns of ``by_node`` and ``by_action``."""


@entry
def bound_values(
    graph: Address, low: float, high: float, surprises: float, by_node: Matrix, by_action: Matrix
) -> None:
    """Backward induction in which so many more samples of each pair turn out worst, or best.

    ``by_node`` is zeroed scratch, and ``by_action`` is left holding the root's pairs.
    """
    settings, progress = settings_of(graph), progress_of(graph)
    gamma, surprises, ends = settings.gamma, surprises * progress.noisy, period_at(graph, 0)
    worst, best = min(ends.low, 0.0), max(ends.high, 0.0)
    # A cut horizon says nothing of how long episodes last, but the paths do.
    steps = progress.longest_path if settings.cut else settings.horizon
    for steps_left in range(1, settings.horizon + 1):
        if steps_left <= steps:  # The episode may end at any step, and pay nothing more.
            worst, best = low + gamma * min(worst, 0.0), high + gamma * max(best, 0.0)
        at_root = steps_left == settings.horizon
        index = progress.root if at_root else first_state(graph, steps_left)
        while index != END:
            state = state_at(graph, index)
            lower, upper = worst, -np.inf if state.n_pairs == state.n_actions > 0 else best
            for i in range(state.n_pairs):
                pair = pair_at(graph, state.first_pair + i)
                unseen = surprises if pair.samples else 1.0
                least, most = unseen * worst, unseen * best
                for j in transitions_of(pair):
                    transition = transition_at(graph, j)
                    row = next_node_index(graph, transition, steps_left)
                    leaf = node_at(graph, row).value if steps_left == 1 else 0.0
                    paid = transition.mean + gamma * (leaf if leaf != UNKNOWN else 0.0)
                    least += transition.count * (paid + gamma * by_node[row, LOWER])
                    most += transition.count * (paid + gamma * by_node[row, UPPER])
                by_action[i, LOWER] = least / (pair.samples + unseen)
                by_action[i, UPPER] = most / (pair.samples + unseen)
                lower, upper = max(lower, by_action[i, LOWER]), max(upper, by_action[i, UPPER])
            row = node_index(graph, state, steps_left)
            by_node[row, LOWER], by_node[row, UPPER] = lower, upper
            index = END if at_root else state.next
