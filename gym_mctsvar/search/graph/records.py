"""The rows of the search graph's tables.

Samples belong to a ``State``, its state-action ``Pair``s and their observed ``Transition``s.
Estimates belong to a ``Node``, which is a state with so many steps left, and to its ``QNode``s, one
for each pair. Without pooling a state has one node. With pooling it has one for every number of
steps left, and they share its samples.

To add a field, declare it here: allocating, clearing and moving rows follow from the declaration.
"""

import numpy as np

from gym_mctsvar.common.records import Record

END = 0
"""The state that every finished episode leads to. Its value is zero."""
NO_STATE = -1
"""Stands for a successor that there was no memory to store."""
UNKNOWN = -np.inf
"""The value of a node or Q node that has no estimate yet; it never wins a max."""
UNTRIED = 12.0
"""The doubt of an untried action. It is far over 1, since anything at all may lie behind it."""
FOLDS = 8
"""Blocks of samples for each pair: enough for a variance, and few enough to stay stratified."""


class State(Record):
    """A state of the simulator; where periods are not pooled, in one period."""

    steps_left: int
    """Of its first node: 0 where periods are pooled."""
    first_node: int
    """Its nodes follow one another, by steps left."""
    next: int
    """The next state in its period's chain, or ``END``."""
    n_actions: int
    """How many actions are feasible; 0 until they have been listed."""
    first_pair: int
    """Its pairs follow one another, in random order."""
    n_pairs: int
    """How many of the actions are in play."""
    pair_room: int
    """Rows set aside for its pairs, and for each node's Q nodes."""
    first_q_node: int
    """Its Q nodes follow one another, node by node."""
    visits: int
    """Steps taken from it."""
    next_floor_check: int
    """The visits at which some pair may next fall below its least share."""
    met_by_sibling: bool
    """Whether a second action has led here on ``first_draws``, and no other draws have since."""
    salt: np.uint64
    """Names the sequence of random numbers that its samples take."""
    first_draws: np.uint64
    """Names the random numbers that first led here."""


class Pair(Record):
    """A state-action pair."""

    visits: int
    """Steps taken, fresh or replayed."""
    action: int
    """The action's position in its state's list."""
    first_transition: int
    """Its transitions follow one another, in the order in which they were met."""
    n_transitions: int
    """Distinct successors."""
    transition_room: int
    """Rows set aside for its transitions."""
    samples: int
    """Fresh steps: the paper's N."""
    next_sample: int
    """The index of its next fresh step in the state's sequence."""
    new_successors: int
    """Fresh steps that found a state that no other draws had led to."""
    log_fold_length: int
    """A fold holds two to this power of consecutive samples."""
    replays: int
    """Paths that began here and were taken again by an audit, which adds no sample."""
    largest_deviation: float
    """The furthest that a reward has fallen from the mean of those before it."""


class Transition(Record):
    """The samples of a pair that led to one successor."""

    successor: int
    """The state."""
    first_node: int
    """The successor's, kept here to save a look-up in the hottest loop."""
    count: float
    """The paper's N_i."""
    mean: float
    """Of the rewards: the paper's alpha_i."""
    squares: float
    """Of the rewards about their mean: the paper's (N_i - 1) tau_i^2."""


class Fold(Record):
    """A transition's samples within one block of consecutive draws. Each has ``FOLDS`` of these."""

    count: float
    """How many."""
    mean: float
    """Of their rewards."""


class Node(Record):
    """A decision node: a state with so many steps left."""

    best: int
    """The position, among its Q nodes, of the one with the largest Q."""
    visits: int
    """Paths backed up through it."""
    all_estimated: bool
    """Whether each of its Q nodes has an estimate."""
    rollouts: int
    """Rollouts or leaf values that began here."""
    value: float = UNKNOWN
    """The estimate of V."""
    variance: float
    """Of that estimate."""
    rollout_mean: float
    """The mean return of the rollouts."""
    doubt: float = UNTRIED
    """How much is still unknown from here on; see ``frontier``."""


class QNode(Record):
    """A chance node: one action of a decision node."""

    visits: int
    """Paths backed up through it."""
    q: float = UNKNOWN
    """The estimate of Q."""
    variance: float
    """Of that estimate: the paper's zeta^2."""
    local_variance: float
    """Of one reward plus its successor's value: the paper's s^2."""


class Period(Record):
    """What the nodes with so many steps left have in common."""

    first_state: int = END
    """The start of its chain of states. Pooled states are all in the chain of period 0."""
    low: float = np.inf
    """The least Q estimated."""
    high: float = -np.inf
    """The greatest."""


class Step(Record):
    """One step of the present path."""

    state: int
    """Where it began."""
    choice: int
    """The position of its pair among the state's."""
    successor: int
    """Where it led."""
    reward: float
    """What it paid."""
