"""What a matrix of links adds to each entity's numbers. Exported policies carry this code."""

from typing import Any

import numpy as np


def with_links(table: Any, matrices: Any) -> Any:
    """To each entity's numbers, add the sum of its links and the mean of its neighbours' numbers.

    Both are given for links that leave it and for links that reach it (Frasca and others, 2020).
    The table is by state, entity and number; the matrices are by state, matrix, row and column.
    """
    parts, matrices = [table], np.nan_to_num(matrices, posinf=0.0, neginf=0.0)
    for matrix in matrices.swapaxes(0, 1):
        for links in (matrix, matrix.swapaxes(1, 2)):
            sizes = np.abs(links).sum(axis=2, keepdims=True)
            parts += [sizes, links @ table / np.where(sizes > 0, sizes, 1.0)]
    return np.concatenate(parts, axis=2)
