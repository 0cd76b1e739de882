"""What a graph says about its root's actions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import float64, int64
from numpy.typing import NDArray

from gym_mctsvar.jit import direct
from gym_mctsvar.search import bias, occupancy
from gym_mctsvar.search.estimates import refresh
from gym_mctsvar.search.graph import Graph
from gym_mctsvar.search.records import AUTO, FOLDS, UNKNOWN

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class ErrorBars:
    """Student intervals about Q, moved outward by what the max may have done to it."""

    stderr: Vector
    freedom: Vector
    bias: Vector
    upside: Vector

    def margins(self, tail: float) -> tuple[Vector, Vector]:
        """How far below and above Q the truth may lie, with this chance left beyond each end."""
        from scipy.special import stdtrit

        margin = -stdtrit(self.freedom, tail) * self.stderr
        return margin + self.bias, margin + self.upside


@dataclass(frozen=True)
class Evidence:
    """Aligned arrays over the root's actions, in the order in which the simulator lists them.

    Attributes:
        best: The index of the action with the largest Q.
        q: NaN for an action that has no estimate.
        samples: Fresh draws of the action's first step.
        sources: The variance of Q from the first reward, the first transition and what follows.
        gaps: The error bars of Q minus the best Q, where the graph keeps folds.
        unsearched: The chance of meeting a state whose value is a rollout's or a stand-in.
        guessed: Whether any state's value is a rollout's, on the best route or off it.
    """

    best: int
    q: Vector
    visits: NDArray[np.int64]
    samples: NDArray[np.int64]
    local_variance: Vector
    sources: tuple[Vector, Vector, Vector]
    bars: ErrorBars
    gaps: ErrorBars | None
    unsearched: Vector
    guessed: bool


def load_kernels(folded: bool) -> tuple[Any, ...]:
    vector, table = float64[::1], float64[:, ::1]
    if not folded:
        return (direct(refresh, int64),)
    return (
        direct(refresh, int64),
        direct(bias.measure_bias, int64, table, table, vector, vector),
        direct(occupancy.measure_variance, int64, *[vector] * 5, table),
    )


def root_rows(graph: Graph) -> tuple[NDArray[Any], NDArray[Any]]:
    """The root's arms and edges."""
    root = graph.tables["sites"][graph["root"]]
    edge = root["edge"] + (graph.span - 1) * root["arm_room"]
    arms, edges = graph.tables["arms"][root["arm"] :], graph.tables["edges"][edge:]
    return arms[: root["arms"]], edges[: root["arms"]]


def weigh(graph: Graph) -> Evidence:
    """Refresh the graph's estimates, and read off the root's."""
    load_kernels(graph["folded"])[0](graph.address)
    arms, edges = root_rows(graph)
    count, known = len(arms), edges["q"] != UNKNOWN
    best = int(np.argmax(edges["q"]))
    first_step = edges["local"] / np.maximum(arms["count"], 1)
    variance, zeros = edges["variance"], np.zeros(count)
    bars, gaps, unsearched = (variance, zeros + np.inf, zeros, zeros), None, zeros
    guessed = False
    if graph["folded"] and known[best]:
        by_edge, best_bias, measured, guessed = _measure(graph, count)
        lower, upper = by_edge[:, bias.BIAS].copy(), by_edge[:, bias.UPSIDE]
        gap_noise = measured[:, occupancy.GAP_VARIANCE], measured[:, occupancy.GAP_FREEDOM]
        gaps = (*gap_noise, lower + upper[best], upper + lower[best])
        unsearched = measured[:, occupancy.UNSEARCHED]
        if graph["method"] == AUTO:
            lower[best] = best_bias
            variance = measured[:, occupancy.VARIANCE]
            first_step = np.minimum(measured[:, occupancy.FIRST_STEP], variance)
            bars = (variance, measured[:, occupancy.FREEDOM], lower, upper)
    rewards = first_step * _share_of_rewards(graph, arms, edges)
    order = np.argsort(arms["action"])
    measurable = known & (arms["count"] > 1)  # One sample says nothing of its own error.

    def error_bars(variance: Vector, freedom: Vector, *moves: Vector) -> ErrorBars:
        stderr = np.where(measurable, np.sqrt(variance), np.inf)
        freedom = np.where(freedom > 0, freedom, np.inf)
        return ErrorBars(*(column[order] for column in (stderr, freedom, *moves)))

    later = np.where(known & ~measurable, np.inf, np.maximum(variance - first_step, 0.0))
    return Evidence(
        best=int(np.flatnonzero(order == best)[0]),
        q=np.where(known, edges["q"], np.nan)[order],
        visits=edges["visits"][order],
        samples=arms["count"][order],
        local_variance=edges["local"][order],
        sources=(rewards[order], (first_step - rewards)[order], later[order]),
        bars=error_bars(*bars),
        gaps=error_bars(*gaps) if gaps else None,
        unsearched=unsearched[order],
        guessed=guessed,
    )


def _measure(graph: Graph, count: int) -> tuple[Vector, float, Vector, bool]:
    _, measure_bias, measure_variance = load_kernels(True)
    nodes, arms, links = (graph[f"{table}_used"] for table in ("nodes", "arms", "links"))
    sites = graph.used("sites")
    by_node, by_edge = np.zeros((nodes, 3)), np.zeros((sites["arms"].max(), 3))
    guessed = measure_bias(graph.address, by_node, by_edge, np.zeros(links), np.zeros(FOLDS))
    terms = len(sites) * occupancy.TERMS_PER_SITE
    measured = np.zeros((count, 6))
    measure_variance(graph.address, *map(np.zeros, (nodes, arms, links, terms, terms)), measured)
    root_node = sites["node"][graph["root"]] + graph.span - 1
    return by_edge[:count], by_node[root_node, bias.BIAS], measured, guessed > 0


def _share_of_rewards(graph: Graph, arms: NDArray[Any], edges: NDArray[Any]) -> Vector:
    """The part of each s^2 that is left once the successor is known."""
    squares = graph.tables["links"]["squares"]
    spans = zip(arms["link"].tolist(), (arms["link"] + arms["links"]).tolist(), strict=True)
    within = np.array([sum(squares[start:stop].tolist()) for start, stop in spans], float)
    total = np.maximum(edges["local"] * (arms["count"] - 1), within)
    return within / np.where(total > 0.0, total, 1.0)
