"""The header of a search graph, and the functions by which everything in the graph is reached.

A kernel's ``graph`` argument is the header's address: one integer crosses from Python in a tenth of
the time that a tuple of arrays takes. The functions here work in kernels and in Python alike.
"""

from typing import TypeAlias

import numpy as np

from gym_mctsvar.common.records import Record, Table, offset, rows, view
from gym_mctsvar.search.graph.records import (
    Fold,
    Node,
    Pair,
    Period,
    QNode,
    State,
    Step,
    Transition,
)
from gym_mctsvar.search.settings import Settings

Address: TypeAlias = int

_FIRST_EXPANSIONS = 128  # Enough for routes to start merging, in a problem where they do.


class Tables(Record):
    """Where the rows are, and how the tables are to grow."""

    states: Table
    """Row ``END`` comes first, and then the root."""
    nodes: Table
    """One for each state, or with pooling one for each state and period."""
    pairs: Table
    """A stretch for each state."""
    q_nodes: Table
    """A stretch for each node."""
    transitions: Table
    """A stretch for each pair."""
    folds: Table
    """``FOLDS`` for each transition, if the search keeps any."""
    periods: Table
    """By steps left."""
    path: Table
    """By depth."""
    wanted_pairs: int
    """The rows that the path's present state is about to take."""
    most_transitions: int
    """Of any one pair, which bounds what one step can need."""
    frozen: bool
    """Whether memory is used up, so that no state is added."""


class Cursor(Record):
    """Where the present path is."""

    state: int
    """The state that it has reached."""
    depth: int
    """The steps that it has taken."""
    sample: int
    """The index of the present step in its state's sequence."""
    replaying: bool
    """Whether that step repeats an earlier sample, to go deeper."""
    exploring: bool
    """Whether the path seeks the unknown, rather than following the rule."""
    stream: int
    """The address of the ``Stream`` from which the simulator draws."""


class Progress(Record):
    """What the search has done and seen so far."""

    root: int
    """The state that is planned for."""
    root_floor: int
    """The samples that each root action is owed; 0 once all have had them."""
    expansions_left: int = _FIRST_EXPANSIONS
    """New states that paths may still go on through. Without any, a path adds one and rolls out."""
    next_refresh: int
    """The steps after which every estimate is next renewed."""
    merges: int
    """Times that different draws have led to one state."""
    rollouts: int
    """Paths that ended in a rollout or a leaf value."""
    paths: int
    """Paths backed up."""
    steps: int
    """Simulator calls."""
    recorded: int
    """Those of them that the graph holds."""
    longest_path: int
    """In steps."""
    cut_paths: int
    """Paths that reached the horizon in an episode that goes on."""
    noisy: bool
    """Whether any step may have been random."""
    closing: bool
    """Whether a certificate waits for nothing but what is unknown."""
    outlier_size: float
    """How far beyond its usual range any outcome has fallen."""
    reward_low: float = np.inf
    """The least reward seen."""
    reward_high: float = -np.inf
    """The greatest."""
    random: np.uint64
    """The state of the generator for the search's own choices."""


class Header(Record):
    """All that is not a row."""

    tables: Tables
    """Changes as the graph grows."""
    settings: Settings
    """Never changes."""
    cursor: Cursor
    """Changes at each step."""
    progress: Progress
    """Changes at each step, and outlasts the path."""


tables_of = view(Tables, offset(Header, "tables"))
settings_of = view(Settings, offset(Header, "settings"))
cursor_of = view(Cursor, offset(Header, "cursor"))
progress_of = view(Progress, offset(Header, "progress"))


def _table(name: str) -> int:
    return offset(Header, "tables") + offset(Tables, name)


state_at = rows(State, _table("states"))
node_at = rows(Node, _table("nodes"))
pair_at = rows(Pair, _table("pairs"))
q_node_at = rows(QNode, _table("q_nodes"))
transition_at = rows(Transition, _table("transitions"))
fold_at = rows(Fold, _table("folds"))
period_at = rows(Period, _table("periods"))
step_at = rows(Step, _table("path"))
