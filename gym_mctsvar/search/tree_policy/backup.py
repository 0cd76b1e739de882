"""The backward pass of Algorithm 1."""

from gym_mctsvar.common.jit import entry
from gym_mctsvar.sampling.draws import aim_at_plain_draws
from gym_mctsvar.search.graph.growth import random_word
from gym_mctsvar.search.graph.header import (
    Address,
    cursor_of,
    pair_at,
    progress_of,
    q_node_at,
    settings_of,
    state_at,
    step_at,
    tables_of,
)
from gym_mctsvar.search.graph.periods import first_q_node, node_of, nodes_per_state
from gym_mctsvar.search.graph.records import END, UNKNOWN
from gym_mctsvar.search.tree_policy.estimates import (
    add_to_running_mean,
    adopt_best_q,
    estimate_q,
    estimate_value,
    note_range,
    refresh,
)
from gym_mctsvar.search.tree_policy.frontier import most_doubtful, wants_exploring

# Refreshes are spaced so that they stay a small share of the work, whatever the graph's size.
_REFRESH_GROWTH = 4  # The steps grow by one part in so many.
_SUMS_PER_STEP = 32  # A refresh may cost so many sums for each step since the last.


@entry
def back_up(graph: Address) -> None:
    """Renew the estimates along the path, last step first, and get ready for the next path."""
    settings, cursor, progress = settings_of(graph), cursor_of(graph), progress_of(graph)
    progress.cut_paths += settings.cut and cursor.depth == settings.horizon and cursor.state != END
    for depth in range(cursor.depth - 1, -1, -1):
        step, steps_left = step_at(graph, depth), settings.horizon - depth
        state = state_at(graph, step.state)
        node = node_of(graph, state, steps_left)
        q_node = q_node_at(graph, first_q_node(graph, state, steps_left) + step.choice)
        before = q_node.q
        if cursor.exploring:
            most_doubtful(graph, state, steps_left)
        if settings.running_means:
            later = node_of(graph, state_at(graph, step.successor), steps_left - 1).value
            if later == UNKNOWN:
                continue
            add_to_running_mean(q_node, step.reward + settings.gamma * later)
        else:
            estimate_q(graph, pair_at(graph, state.first_pair + step.choice), q_node, steps_left)
        q_node.visits += 1
        node.visits += 1
        note_range(graph, steps_left, q_node.q)
        if (
            not node.all_estimated
            or state.n_pairs < state.n_actions
            or (step.choice == node.best and q_node.q < before)
        ):
            estimate_value(graph, state, steps_left)
        elif step.choice == node.best or q_node.q > node.value:
            node.best = step.choice
            adopt_best_q(graph, state, steps_left)
    progress.paths += 1
    progress.longest_path = max(progress.longest_path, cursor.depth)
    cursor.state, cursor.depth = progress.root, 0
    aim_at_plain_draws(cursor.stream, random_word(graph))
    if settings.ingredients.refreshed and progress.steps >= progress.next_refresh:
        refresh(graph)
        sums = tables_of(graph).transitions.used * nodes_per_state(graph)
        wait = max(progress.steps // _REFRESH_GROWTH, sums // _SUMS_PER_STEP)
        progress.next_refresh = progress.steps + wait
    cursor.exploring = wants_exploring(graph)
