"""How far the max may have moved each value from the truth, in either direction.

The action that looks best tends to have been lucky, which biases a value upward. And an action
that looks worse may be the better one, which hides an upside. Both add up along the horizon.
"""

import math

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.common.jit import entry, kernel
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
    transition_at,
)
from gym_mctsvar.search.graph.periods import (
    first_q_node,
    first_state,
    next_node_index,
    node_index,
    node_of,
)
from gym_mctsvar.search.graph.records import END, UNKNOWN, Node, State
from gym_mctsvar.search.tree_policy.estimates import NO_SCALE, rests_on_rollouts, value_scale

NOISE, BIAS, UPSIDE, COLUMNS = range(4)
"""The columns of ``by_node`` and ``by_action``. The noise is a variance."""
_UNSEEN_SHARE = 0.04  # Of the scale. More widens every interval; less trusts equal samples.
_DEVIATIONS_IN_A_RANGE = 4.0  # The usual rule of thumb.


@kernel
def _scale(graph: Address, steps_left: int) -> float:
    scale = value_scale(graph, steps_left)
    return 1.0 if scale == NO_SCALE else scale


@kernel
def unseen_spread(graph: Address, steps_left: int) -> float:
    """What one more sample might differ by. Over N, it keeps equal samples from proving much."""
    return _UNSEEN_SHARE * _scale(graph, steps_left) + progress_of(graph).outlier_size


@kernel
def rollout_variance(graph: Address, node: Node, steps_left: int) -> float:
    """Of a value that rests on rollouts."""
    deviation = _scale(graph, steps_left) / _DEVIATIONS_IN_A_RANGE
    return deviation**2 / max(node.rollouts + node.visits, 1)


@kernel
def _density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)


@kernel
def _upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2.0))


@entry
def measure_bias(
    graph: Address, by_node: Matrix, by_action: Matrix, later: Vector, scratch: Vector
) -> None:
    """Fill ``by_node``, last period first.

    ``by_action`` is left holding the root's actions.
    """
    horizon = settings_of(graph).horizon
    for steps_left in range(1, horizon + 1):
        at_root = steps_left == horizon
        index = progress_of(graph).root if at_root else first_state(graph, steps_left)
        while index != END:
            state = state_at(graph, index)
            row = node_index(graph, state, steps_left)
            node = node_at(graph, row)
            if node.value == UNKNOWN or (not at_root and rests_on_rollouts(node, state)):
                by_node[row, NOISE] = rollout_variance(graph, node, steps_left)
            else:
                _measure_actions(graph, state, steps_left, by_node, by_action, later, scratch)
                _measure_max(graph, state, steps_left, by_node[row], by_action)
            index = END if at_root else state.next


@kernel
def _measure_actions(
    graph: Address,
    state: State,
    steps_left: int,
    by_node: Matrix,
    by_action: Matrix,
    later: Vector,
    scratch: Vector,
) -> None:
    gamma = settings_of(graph).gamma
    for i in range(state.n_pairs):
        pair = pair_at(graph, state.first_pair + i)
        q = q_node_at(graph, first_q_node(graph, state, steps_left) + i).q
        noise = (unseen_spread(graph, steps_left) / max(pair.samples, 1)) ** 2
        bias = upside = 0.0
        if q != UNKNOWN:
            for index in transitions_of(pair):
                transition = transition_at(graph, index)
                row = next_node_index(graph, transition, steps_left)
                reach, value = gamma * transition.count / pair.samples, node_at(graph, row).value
                later[index] = gamma * value if value != UNKNOWN else q - transition.mean
                noise += reach * reach * by_node[row, NOISE]
                bias += reach * by_node[row, BIAS]
                upside += reach * by_node[row, UPSIDE]
            noise += add_residuals(graph, pair, 1.0, later, scratch)
        by_action[i, NOISE], by_action[i, BIAS], by_action[i, UPSIDE] = noise, bias, upside


@kernel
def _measure_max(
    graph: Address, state: State, steps_left: int, out: Vector, by_action: Matrix
) -> None:
    """With z a rival's gap in standard errors s, and v the best action's variance:

    bias   = sum over rivals of (v / s) phi(z) / Phi(z)
    upside = max over rivals of s (phi(z) - z (1 - Phi(z)))
    """
    first, best = first_q_node(graph, state, steps_left), node_of(graph, state, steps_left).best
    top, noise = q_node_at(graph, first + best).q, by_action[best, NOISE]
    bias = upside = 0.0
    for i in range(state.n_pairs):
        if i != best:
            q, spread = q_node_at(graph, first + i).q, math.sqrt(noise + by_action[i, NOISE])
            z = (top - q) / spread if q != UNKNOWN else 0.0
            bias += noise / spread * _density(z) / _upper_tail(-z)
            upside = max(upside, spread * (_density(z) - z * _upper_tail(z)))
    most = math.sqrt(2.0 * noise * math.log(state.n_pairs))  # The expected max of so many ties.
    out[NOISE] = noise
    out[BIAS] = by_action[best, BIAS] + min(bias, most)
    out[UPSIDE] = by_action[best, UPSIDE] + upside
