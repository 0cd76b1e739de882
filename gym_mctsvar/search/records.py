"""The rows of the search graph's tables, and how kernels reach them.

What is sampled belongs to a *site* (a state), its *arms* (actions) and their *links* (observed
successors). What is estimated belongs to a *node* (a site with so many steps to go) and its
*edges* (one for each arm). Without pooling a site has one node; with pooling it has one for
every number of steps to go, and they share its samples.

A kernel's ``graph`` argument is the address of the header, which holds the tables' addresses:
one integer crosses from Python in a tenth of the time that a tuple of arrays takes.
"""

from typing import Any

import numpy as np
from numba import from_dtype, int64
from numba.extending import intrinsic

OCBA, UCB1_TUNED, UCT = range(3)
AUTO, CONSISTENT, BASELINE = range(3)

END = 0
"""The site that every finished episode leads to. Its value is zero."""
NO_SITE = -1
UNKNOWN = -np.inf
"""The value of a node or edge that has no estimate yet; it never wins a max."""
FOLDS = 8


def _record(whole: str = "", real: str = "", bits: str = "") -> np.dtype:
    kinds = ((whole, "i8"), (real, "f8"), (bits, "u8"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


SITE = _record(
    whole="""togo node next
    n_actions arm arms arm_room edge
    visits next_floor echoed""",
    bits="salt origin",
)
"""``arms`` of its ``n_actions`` are in play; ``next`` chains the sites of one period.
``origin`` names the draws that first led here; ``echoed`` says that a second action met them."""

NODE = _record(whole="best visits ready guesses", real="value variance guess")
"""``guess`` is the mean of ``guesses`` rollouts; ``ready`` says that every edge is estimated."""

ARM = _record(whole="visits action link links link_room count drawn novel block", real="surprise")
"""Of its ``visits``, ``count`` were fresh samples, and ``novel`` of those found a new state.
``surprise`` is the furthest that a reward has fallen from the mean of those before it."""

EDGE = _record(whole="visits", real="q variance local")
"""``variance`` is the paper's zeta^2, and ``local`` its s^2."""

LINK = _record(whole="site node", real="count mean squares")
"""The paper's N_i, alpha_i and (N_i - 1) tau_i^2."""

FOLD = _record(real="count mean")
"""A link's samples within one block of consecutive draws, for error bars under stratification."""

PERIOD = _record(whole="first_site", real="low high")
"""The range of the Q estimates with this many steps to go."""

STEP = _record(whole="site choice successor", real="reward")

STREAM = _record(whole="stratified dimension drawn", bits="salt index counter")
"""``drawn`` says that a simulator has taken a stratified number from it."""

HEADER = _record(
    whole="""sites nodes arms edges links folds periods path stream
    sites_used nodes_used arms_used edges_used links_used
    sites_room nodes_room arms_room edges_room links_room wanted_arms most_links frozen
    rule method pooled horizon cut guided folded root_warmup warmup root_floor
    stratified shared focused
    root site depth sample replaying credit next_refresh
    merges rollouts paths steps recorded cut_paths""",
    real="gamma tolerance shock reward_low reward_high",
    bits="random",
)


def _at(dtype: np.dtype) -> Any:
    record = from_dtype(dtype)

    @intrinsic
    def view(typing_context: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(record))

        return record(int64), build

    return view


def _row_of(table: str, dtype: np.dtype) -> Any:
    record = from_dtype(dtype)
    offset = from_dtype(HEADER).offset(table)

    @intrinsic
    def row(typing_context: Any, graph: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            word = context.get_value_type(int64)
            field = builder.inttoptr(builder.add(arguments[0], word(offset)), word.as_pointer())
            start = builder.inttoptr(builder.load(field), context.get_value_type(record))
            return builder.gep(start, [arguments[1]])

        return record(int64, int64), build

    return row


header = _at(HEADER)
stream_at = _at(STREAM)
site_at = _row_of("sites", SITE)
node_at = _row_of("nodes", NODE)
arm_at = _row_of("arms", ARM)
edge_at = _row_of("edges", EDGE)
link_at = _row_of("links", LINK)
fold_at = _row_of("folds", FOLD)
period_at = _row_of("periods", PERIOD)
step_at = _row_of("path", STEP)
