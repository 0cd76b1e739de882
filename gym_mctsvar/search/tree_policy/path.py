"""One path through the graph, as steps that the compiled loop and the Python loop both call.

``choose``, ``take`` and ``advance`` return an action to simulate, or a negative request.
"""

import math

import numpy as np

from gym_mctsvar.common.jit import entry, kernel
from gym_mctsvar.sampling.draws import (
    GOLDEN,
    STRATIFIED_DRAWS,
    aim_at_plain_draws,
    aim_at_sample,
    mix,
    stream_at,
)
from gym_mctsvar.sampling.faults import LARGEST_REWARD
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.search.graph.growth import (
    add_pairs,
    add_sample,
    add_transition,
    find_transition,
    has_room,
    random_word,
)
from gym_mctsvar.search.graph.header import (
    Address,
    cursor_of,
    pair_at,
    progress_of,
    settings_of,
    state_at,
    step_at,
    tables_of,
)
from gym_mctsvar.search.graph.periods import node_of
from gym_mctsvar.search.graph.records import END, NO_STATE, Pair, State, Step
from gym_mctsvar.search.tree_policy.backup import back_up
from gym_mctsvar.search.tree_policy.estimates import estimate_value, note_range
from gym_mctsvar.search.tree_policy.selection import NO_CHOICE, select

FINISHED = -1
"""The path is backed up: restore the simulator, then ``choose``."""
LIST_ACTIONS = -2
"""Pass the number of feasible actions to ``expand``, then ``choose``."""
ROLL_OUT = -3
"""Pass a rollout's return or a leaf value to ``settle``."""
NO_ROOM = -4
"""Enlarge the tables, then ``choose``."""
BAD_REWARD = -5
"""The last reward is not finite: give up."""
NO_ACTIONS = -6
"""No action is feasible: give up."""
ASK_RULE = -7
"""Pass the choice of the user's rule to ``take``."""

# Storing every state of a path pays only where routes merge, so each merge earns some more.
_EXPANSIONS_PER_MERGE = 8
# Progressive widening. Square roots let the breadth and each branch's visits both grow for ever.
_ACTIONS_PER_ROOT_OF_VISITS = 1.5
_SUCCESSORS_PER_ROOT_OF_VISITS = 4  # Beyond it outcomes look continuous, and are replayed.
_MOST_SUCCESSORS = 256  # Past this, finding a transition costs more than a step, merges or not.


@entry
def choose(graph: Address) -> int:
    """Select an action in the path's present state, and ``take`` it."""
    tables, cursor = tables_of(graph), cursor_of(graph)
    state = state_at(graph, cursor.state)
    if state.n_actions == 0:
        return LIST_ACTIONS
    if not tables.frozen:
        n_pairs = _actions_allowed(state)
        tables.wanted_pairs = min(state.n_actions, 2 * n_pairs) if n_pairs > state.pair_room else 0
        if not has_room(graph):
            return NO_ROOM
        if n_pairs > state.n_pairs:
            add_pairs(graph, state, n_pairs)
            state.next_floor_check = 0
    elif state.n_pairs == 0:
        return ROLL_OUT
    choice = select(graph, state, settings_of(graph).horizon - cursor.depth)
    return ASK_RULE if choice == NO_CHOICE else take(graph, choice)


@entry
def take(graph: Address, choice: int) -> int:
    """Begin a step with the pair at this position, and aim the generator at its next sample."""
    uses, cursor = settings_of(graph).ingredients, cursor_of(graph)
    step, state = step_at(graph, cursor.depth), state_at(graph, cursor.state)
    step.state, step.choice = cursor.state, choice
    pair = pair_at(graph, state.first_pair + choice)
    cursor.replaying = _has_successors_enough(graph, pair)
    if cursor.replaying:
        cursor.sample = (pair.visits - pair.samples) % pair.next_sample
    else:
        cursor.sample = pair.next_sample
        pair.next_sample += 1
    # Actions that share a salt meet the same draws, whose luck cancels in the gaps between them.
    salt = state.salt if uses.shared else mix(state.salt + GOLDEN * np.uint64(pair.action))
    aim_at_sample(cursor.stream, salt, cursor.sample, STRATIFIED_DRAWS * uses.stratified)
    return pair.action


@kernel
def _actions_allowed(state: State) -> int:
    """Progressive widening, where the actions are too many to list."""
    if state.n_actions <= MOST_LISTED_ACTIONS:
        return state.n_actions
    return min(state.n_actions, 1 + int(_ACTIONS_PER_ROOT_OF_VISITS * math.sqrt(state.visits)))


@kernel
def _has_successors_enough(graph: Address, pair: Pair) -> bool:
    """Progressive widening, where fresh samples keep leading to states never seen before."""
    return pair.new_successors**2 > _SUCCESSORS_PER_ROOT_OF_VISITS**2 * pair.visits and (
        progress_of(graph).expansions_left <= 0 or pair.new_successors > _MOST_SUCCESSORS
    )


@entry
def expand(graph: Address, n_actions: int) -> None:
    state_at(graph, cursor_of(graph).state).n_actions = n_actions


@entry
def advance(graph: Address, successor: int, reward: float, is_new: bool) -> int:
    """Record a step's outcome, then go on from its successor or end the path."""
    settings, cursor, progress = settings_of(graph), cursor_of(graph), progress_of(graph)
    if not abs(reward) < LARGEST_REWARD:
        return BAD_REWARD
    progress.steps += 1
    progress.recorded += 1
    progress.noisy |= stream_at(cursor.stream).drawn
    _note_reward(graph, reward)
    step = step_at(graph, cursor.depth)
    step.reward, step.successor = reward, successor
    cursor.depth += 1
    steps_left = settings.horizon - cursor.depth
    if successor == END and steps_left > 0:
        _note_reward(graph, 0.0)  # Ending early is as good as rewards of zero from then on.
    cursor.state = successor if successor != NO_STATE and _record(graph, step, is_new) else NO_STATE
    if cursor.state == NO_STATE or (is_new and settings.guided):
        return _ask_for_rollout(graph, step)
    if successor == END or steps_left == 0:
        back_up(graph)
        return FINISHED
    if is_new:
        if progress.expansions_left <= 0:
            return _ask_for_rollout(graph, step)
        progress.expansions_left -= 1
    return choose(graph)


@kernel
def _note_reward(graph: Address, reward: float) -> None:
    progress = progress_of(graph)
    progress.reward_low = min(progress.reward_low, reward)
    progress.reward_high = max(progress.reward_high, reward)


@kernel
def _record(graph: Address, step: Step, is_new: bool) -> bool:
    """Add a step to its pair's samples; false if it needs a transition and memory is used up."""
    state = state_at(graph, step.state)
    pair = pair_at(graph, state.first_pair + step.choice)
    index = find_transition(graph, pair, step.successor)
    is_replay = cursor_of(graph).replaying and index >= 0
    if step.successor != END:
        if index < 0 and tables_of(graph).frozen:
            return False
        successor = state_at(graph, step.successor)
        if index < 0 or successor.met_by_sibling:
            _note_route(graph, pair, successor, _present_draws(graph, state), is_new)
    if index < 0:
        index = add_transition(graph, pair, step.successor)
    if not is_replay:
        add_sample(graph, pair, index, step.reward)
    pair.visits += 1
    state.visits += 1
    return True


@kernel
def _note_route(
    graph: Address, pair: Pair, successor: State, draws: np.uint64, is_new: bool
) -> None:
    """Earn expansions where routes merge.

    Actions that meet the same draws may well lead to the same state. That is no sign that the
    state will come again, until other draws lead there too.
    """
    if is_new:
        successor.first_draws = draws
    if successor.first_draws == draws:
        pair.new_successors += is_new or not cursor_of(graph).replaying
        successor.met_by_sibling = not is_new
    else:
        progress = progress_of(graph)
        successor.met_by_sibling = False
        progress.merges += 1
        progress.expansions_left += _EXPANSIONS_PER_MERGE


@kernel
def _present_draws(graph: Address, state: State) -> np.uint64:
    """A name for the present step's random numbers, which a state's actions share."""
    return mix(mix(state.salt) + np.uint64(cursor_of(graph).sample))


@kernel
def _ask_for_rollout(graph: Address, step: Step) -> int:
    # Rollouts after sibling actions share their draws too.
    draws = _present_draws(graph, state_at(graph, step.state))
    shared = settings_of(graph).ingredients.shared
    aim_at_plain_draws(cursor_of(graph).stream, draws if shared else random_word(graph))
    return ROLL_OUT


@entry
def settle(graph: Address, value: float, steps: int) -> None:
    """End the path with an estimate of what follows, which took ``steps`` simulator calls."""
    settings, cursor, progress = settings_of(graph), cursor_of(graph), progress_of(graph)
    steps_left = settings.horizon - cursor.depth
    progress.steps += steps
    progress.rollouts += 1
    if cursor.state == NO_STATE:
        # With no room for the successor, its value counts as part of the reward.
        step = step_at(graph, cursor.depth - 1)
        step.reward += settings.gamma * value
        step.successor = END
        cursor.replaying = False
        _record(graph, step, bool(cursor.replaying))  # A literal would compile it a second time.
    else:
        state = state_at(graph, cursor.state)
        node = node_of(graph, state, steps_left)
        node.rollouts += 1
        node.rollout_mean += (value - node.rollout_mean) / node.rollouts
        note_range(graph, steps_left, value)
        if steps_left:
            estimate_value(graph, state, steps_left)
        else:
            node.value = node.rollout_mean
    back_up(graph)
