"""A list or a graph as a table of fixed size. Exported policies carry this code."""

from typing import Any

import numpy as np


def item_rows(items: Any, fields: Any, stacked: bool) -> Any:
    """A row for each item of a ``Sequence``. A field is the keys that lead to it, and its size."""
    columns = []
    for keys, size in fields:
        parts = [items] if stacked else list(items)
        for key in keys:
            parts = [part[key] for part in parts]
        columns.append(np.asarray(parts, float).reshape(-1, size))
    return np.hstack(columns)


def node_rows(graph: Any, node_size: int, edge_size: int) -> Any:
    """A row for each node of a ``Graph``.

    After its own numbers come, for the edges that leave it and then for those that reach it: their
    count, and the means of their numbers and of those of the nodes at their other ends.
    """
    nodes, edges, links = graph
    nodes = np.asarray(nodes, float).reshape(-1, node_size)
    links = np.asarray([] if links is None else links, int).reshape(-1, 2)
    edges = np.zeros((len(links), edge_size)) if edges is None else np.asarray(edges, float)
    columns, edges = [nodes], edges.reshape(len(links), edge_size)
    for here, there in (links.T, links.T[::-1]):
        counts = np.bincount(here, minlength=len(nodes))
        sums = [np.bincount(here, x, len(nodes)) for x in (*edges.T, *nodes[there].T)]
        columns += [counts[:, None], np.transpose(sums / np.maximum(counts, 1))]
    return np.hstack(columns)


def in_places(rows: Any, places: int) -> Any:
    """So many rows, each led by the items in it. The last has the mean of all that do not fit."""
    table, count = np.zeros((places, 1 + rows.shape[1])), len(rows)
    table[:count, 0], table[:count, 1:] = 1.0, rows[:places]
    if count > places:
        table[-1, 0], table[-1, 1:] = count - places + 1, rows[places - 1 :].mean(axis=0)
    return table
