"""Kernels that add one graph's samples to another's: for reuse, and for parallel searches."""

from gym_mctsvar.common.arrays import Flags, Integers, Vector
from gym_mctsvar.common.jit import entry, kernel
from gym_mctsvar.search.graph.growth import (
    add_pairs,
    add_to_fold,
    add_transition,
    find_transition,
    move_transitions,
    transitions_of,
)
from gym_mctsvar.search.graph.header import (
    Address,
    fold_at,
    pair_at,
    progress_of,
    q_node_at,
    settings_of,
    state_at,
    transition_at,
)
from gym_mctsvar.search.graph.periods import first_q_node, node_of, nodes_per_state
from gym_mctsvar.search.graph.records import END, FOLDS, UNKNOWN, Node, Pair, QNode

UNREACHED = -1


@entry
def measure_depths(
    graph: Address, start: int, limit: int, depths: Integers, queue: Integers
) -> int:
    """List the states within ``limit`` steps of ``start``, nearest first; return their number."""
    depths[start], queue[0], count = 0, start, 1
    for position in range(len(queue)):
        if position == count or depths[queue[position]] == limit:
            break
        state = state_at(graph, queue[position])
        for i in range(state.n_pairs):
            for index in transitions_of(pair_at(graph, state.first_pair + i)):
                successor = transition_at(graph, index).successor
                if successor != END and depths[successor] == UNREACHED:
                    depths[successor], queue[count] = depths[queue[position]] + 1, successor
                    count += 1
    return count


@entry
def absorb(
    graph: Address, source: Address, targets: Integers, whole: Flags, shift: int, stretch: Vector
) -> None:
    """Add to each state ``targets[i]`` what is known of the source's state ``i``.

    Args:
        whole: By source state: whether its samples are wanted, or only its rollouts.
        shift: How many more steps a state has left here than there.
        stretch: By steps left here: the factor for a rollout's return, or zero to drop it.
    """
    settings, their_horizon = settings_of(graph), settings_of(source).horizon
    for index in range(1, len(targets)):
        if targets[index] == UNREACHED:
            continue
        state, other = state_at(graph, targets[index]), state_at(source, index)
        periods = range(state.steps_left, state.steps_left + nodes_per_state(graph))
        state.first_draws = state.first_draws or other.first_draws
        n_pairs = other.n_pairs if whole[index] else 0
        if n_pairs > state.n_pairs:
            # A state goes on with the sequence that its samples came from.
            state.salt = state.salt if state.n_pairs else other.salt
            state.n_actions = other.n_actions
            add_pairs(graph, state, n_pairs)
        for steps_left in periods:
            if 0 <= steps_left - shift <= their_horizon:
                known = node_of(source, other, steps_left - shift)
                _absorb_node(node_of(graph, state, steps_left), known, stretch[steps_left])
        if state.steps_left == 0 and other.steps_left == 0 and settings.cut:
            last = node_of(source, other, other.steps_left)
            node_of(graph, state, state.steps_left).value = last.value
        for j in range(n_pairs):
            given, i = pair_at(source, other.first_pair + j), 0
            while pair_at(graph, state.first_pair + i).action != given.action:
                i += 1
            _absorb_pair(graph, pair_at(graph, state.first_pair + i), source, given, targets)
            state.visits += given.visits
            for steps_left in periods:
                if 0 < steps_left - shift <= their_horizon:
                    q_node = q_node_at(graph, first_q_node(graph, state, steps_left) + i)
                    seen = q_node_at(source, first_q_node(source, other, steps_left - shift) + j)
                    _absorb_q_node(graph, q_node, seen)
    progress, theirs = progress_of(graph), progress_of(source)
    progress.longest_path = max(progress.longest_path, theirs.longest_path)
    progress.noisy |= theirs.noisy
    progress.reward_low = min(progress.reward_low, theirs.reward_low)
    progress.reward_high = max(progress.reward_high, theirs.reward_high)


@kernel
def _absorb_node(node: Node, known: Node, stretch: float) -> None:
    if known.rollouts and stretch:
        node.rollouts += known.rollouts
        share = known.rollouts / node.rollouts
        node.rollout_mean += (known.rollout_mean * stretch - node.rollout_mean) * share


@kernel
def _absorb_pair(
    graph: Address, pair: Pair, source: Address, given: Pair, targets: Integers
) -> None:
    """Chan's formula joins the node-local statistics exactly."""
    pair.replays += given.replays
    room = pair.n_transitions + given.n_transitions + 1
    if given.n_transitions and pair.transition_room < room:
        move_transitions(graph, pair, room)
    if pair.next_sample == 0:
        pair.next_sample, pair.log_fold_length = given.next_sample, given.log_fold_length
    pair.visits += given.visits
    pair.samples += given.samples
    pair.new_successors += given.new_successors
    pair.largest_deviation = max(pair.largest_deviation, given.largest_deviation)
    for theirs in transitions_of(given):
        other = transition_at(source, theirs)
        index = find_transition(graph, pair, targets[other.successor])
        if index < 0:
            index = add_transition(graph, pair, targets[other.successor])
        own = transition_at(graph, index)
        apart, share = other.mean - own.mean, other.count / (own.count + other.count)
        own.squares += other.squares + apart * apart * own.count * share
        own.mean += apart * share
        own.count += other.count
        for i in range(FOLDS * settings_of(graph).keeps_folds):
            fold = fold_at(source, theirs * FOLDS + i)
            add_to_fold(fold_at(graph, index * FOLDS + i), fold.count, fold.mean)


@kernel
def _absorb_q_node(graph: Address, own: QNode, seen: QNode) -> None:
    """Only running means need joining: other estimates follow from the samples, in a refresh."""
    n = own.visits + seen.visits
    if settings_of(graph).running_means and seen.q != UNKNOWN:
        apart = seen.q - own.q if own.visits else 0.0
        squares = own.local_variance * max(own.visits - 1, 0)
        squares += seen.local_variance * (seen.visits - 1)
        own.q = own.q + apart * seen.visits / n if own.visits else seen.q
        own.local_variance = (squares + apart * apart * own.visits * seen.visits / n) / max(
            n - 1, 1
        )
        own.variance = own.local_variance / n
    own.visits = n
