"""Passes over a block of null scores: a row for each test, a column for each rearrangement."""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.jit import kernel


@kernel
def tally_rows(scores: NDArray, order: NDArray, limits: NDArray, counts: NDArray) -> None:
    """Add to `counts` (3, rows) how often each row's limit was reached, its score was defined,
    and its limit was reached by the maximum of that row and all before it in `order`."""
    maxima = np.full(scores.shape[1], -np.inf)
    for row in order:
        line, limit = scores[row], limits[row]
        reached = defined = stepped = 0
        for b in range(len(line)):
            score = line[b]
            largest = score if score > maxima[b] else maxima[b]
            maxima[b] = largest
            reached += score >= limit
            defined += score == score
            stepped += largest >= limit
        counts[0, row] += reached
        counts[1, row] += defined
        counts[2, row] += stepped


@kernel
def kth_largest(scores: NDArray, k: int) -> NDArray:
    """Of each column. A column with fewer than k defined scores gives −∞."""
    top = np.full((k, scores.shape[1]), -np.inf)
    for row in range(len(scores)):
        for b in range(scores.shape[1]):
            score = scores[row, b]
            if score > top[0, b]:
                i = 1
                while i < k and top[i, b] < score:
                    top[i - 1, b] = top[i, b]
                    i += 1
                top[i - 1, b] = score
    return top[0]
