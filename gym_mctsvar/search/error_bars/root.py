"""What a graph says about its root's actions."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import float64, int64
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.common.jit import direct
from gym_mctsvar.common.student import ErrorBars
from gym_mctsvar.search.error_bars import bias, occupancy, unseen
from gym_mctsvar.search.graph.header import state_at
from gym_mctsvar.search.graph.periods import node_index, node_of
from gym_mctsvar.search.graph.records import FOLDS, UNKNOWN
from gym_mctsvar.search.graph.tables import Graph
from gym_mctsvar.search.tree_policy.estimates import refresh


@dataclass(frozen=True)
class RootEstimates:
    """Aligned arrays over the root's actions, in the order in which the simulator lists them.

    Attributes:
        best: The index of the action with the largest Q.
        q: NaN for an action that has no estimate.
        visits: Paths that began with the action.
        samples: Fresh draws of the action's first step.
        local_variance: Of the first reward plus the next state's value.
        sources: The variance of Q from the first reward, the first transition and what follows.
        bars: The error bars of Q.
        gaps: The error bars of Q minus the best Q, where the graph keeps folds.
        unsearched: The chance of meeting a state whose value is a rollout's or a stand-in.
        doubt: The root's: about the chance that some policy meets what no sample has shown.
    """

    best: int
    q: Vector
    visits: Integers
    samples: Integers
    local_variance: Vector
    sources: tuple[Vector, Vector, Vector]
    bars: ErrorBars
    gaps: ErrorBars | None
    unsearched: Vector
    doubt: float


@cache
def load_kernels() -> tuple[Any, ...]:
    vector, table = float64[::1], float64[:, ::1]
    return (
        direct(bias.measure_bias, int64, table, table, vector, vector),
        direct(occupancy.measure_variance, int64, *[vector] * 3, *[table] * 3),
    )


def estimate_root(graph: Graph) -> RootEstimates:
    """Refresh the graph's estimates, and read off the root's."""
    direct(refresh, int64)(graph.address)
    root, horizon = graph.progress.root, graph.settings.horizon
    pairs, q_nodes = graph.actions_of(root, horizon)
    count, known = len(pairs), q_nodes["q"] != UNKNOWN
    best = int(np.argmax(q_nodes["q"]))
    first_step = q_nodes["local_variance"] / np.maximum(pairs["samples"], 1)
    variance, zeros = q_nodes["variance"], np.zeros(count)
    bars, gaps, unsearched = (variance, zeros + np.inf, zeros, zeros), None, zeros
    if graph.settings.keeps_folds and known[best]:
        by_action, best_bias, measured = _measure(graph, count)
        lower, upper = by_action[:, bias.BIAS].copy(), by_action[:, bias.UPSIDE]
        gap_noise = measured[:, occupancy.GAP_VARIANCE], measured[:, occupancy.GAP_FREEDOM]
        gaps = (*gap_noise, lower + upper[best], upper + lower[best])
        unsearched = measured[:, occupancy.UNSEARCHED]
        if graph.settings.guarded:
            lower[best] = best_bias
            variance = measured[:, occupancy.VARIANCE]
            first_step = np.minimum(measured[:, occupancy.FIRST_STEP], variance)
            bars = (variance, measured[:, occupancy.FREEDOM], lower, upper)
    rewards = first_step * _share_of_rewards(graph, pairs, q_nodes)
    order = np.argsort(pairs["action"])
    measurable = known & (pairs["samples"] > 1)  # One sample says nothing of its own error.

    def error_bars(variance: Vector, freedom: Vector, *moves: Vector) -> ErrorBars:
        stderr = np.where(measurable, np.sqrt(variance), np.inf)
        freedom = np.where(freedom > 0, freedom, np.inf)
        return ErrorBars(*(column[order] for column in (stderr, freedom, *moves)))

    later = np.where(known & ~measurable, np.inf, np.maximum(variance - first_step, 0.0))
    return RootEstimates(
        best=int(np.flatnonzero(order == best)[0]),
        q=np.where(known, q_nodes["q"], np.nan)[order],
        visits=(q_nodes["visits"] + pairs["replays"])[order],
        samples=pairs["samples"][order],
        local_variance=q_nodes["local_variance"][order],
        sources=(rewards[order], (first_step - rewards)[order], later[order]),
        bars=error_bars(*bars),
        gaps=error_bars(*gaps) if gaps else None,
        unsearched=unsearched[order],
        doubt=node_of(graph.address, state_at(graph.address, root), horizon).doubt,
    )


def bound_root(graph: Graph, reward_range: tuple[float, float], surprises: float) -> Matrix:
    """For each root action, its least and greatest Q if unseen outcomes were worst or best."""
    table, pairs = float64[:, ::1], graph.actions_of(graph.progress.root, graph.settings.horizon)[0]
    by_node = np.zeros((graph.tables.nodes.used, 2))
    by_action = np.zeros((graph.used("states")["n_pairs"].max(), 2))
    bound = direct(unseen.bound_values, int64, *[float64] * 3, table, table)
    bound(graph.address, *reward_range, surprises, by_node, by_action)
    return by_action[np.argsort(pairs["action"])]


def _measure(graph: Graph, count: int) -> tuple[Matrix, float, Matrix]:
    measure_bias, measure_variance = load_kernels()
    address, tables, states = graph.address, graph.tables, graph.used("states")
    by_node = np.zeros((tables.nodes.used, bias.COLUMNS))
    by_action = np.zeros((states["n_pairs"].max(), bias.COLUMNS))
    later = np.zeros(tables.transitions.used)
    measure_bias(address, by_node, by_action, later, np.zeros(FOLDS))
    later[:] = 0.0
    reach, weights = np.zeros(tables.nodes.used), np.zeros(tables.pairs.used)
    terms = np.zeros((2, len(states), occupancy.TERMS))
    measured = np.zeros((count, occupancy.COLUMNS))
    measure_variance(address, reach, weights, later, *terms, measured)
    root = node_index(address, state_at(address, graph.progress.root), graph.settings.horizon)
    return by_action[:count], by_node[root, bias.BIAS], measured


def _share_of_rewards(graph: Graph, pairs: NDArray[Any], q_nodes: NDArray[Any]) -> Vector:
    """The part of each s^2 that is left once the successor is known."""
    squares = graph.arrays["transitions"]["squares"]
    spans = pairs[["first_transition", "n_transitions"]].tolist()
    within = np.array([sum(squares[start : start + n].tolist()) for start, n in spans], float)
    total = np.maximum(q_nodes["local_variance"] * (pairs["samples"] - 1), within)
    return within / np.where(total > 0.0, total, 1.0)
