"""Placing null values among the sorted observed ones, so that they need not be stored.

Values lie between 0 and 1. A table over equal cells gives the first threshold worth comparing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.vector import LANES, Vector, load, maximum, select, store

BELOW_ALL = -1e-300  # falls in the first cell, and reaches no threshold
_ZERO = 1e-13  # a sum of squares below this, out of 1, is rounding


class Thresholds(NamedTuple):
    values: Floats  # ascending, and then infinity
    table: NDArray[np.uint32]  # for each cell, the first threshold that may lie in it


@inlined
def bounded_f(between: Vector, within: Vector, ratio: float) -> Vector:
    """between / (between + ratio · within), which rises with F. 0/0 is 0."""
    share = between / (between + ratio * maximum(within, 0.0))
    return select(between > _ZERO, share, 0.0)


@inlined
def place(values: NDArray, rows: int, cells: NDArray, pool: Thresholds, bins: NDArray) -> None:
    """Add 1 to `bins[r]` for each value that reaches r thresholds. `cells` is scratch space."""
    thresholds, table = pool
    for row in range(rows):
        store(cells, row, load(values, row) * (len(table) - 1))
    one = np.uint64(1)
    size = np.uint64(rows * LANES)
    for i in range(size):
        value = values[i]
        rank = np.uint64(table[np.uint32(cells[i])])
        # One step without a branch settles nearly every value.
        rank += np.uint64(value >= thresholds[rank])
        while value >= thresholds[rank]:
            rank += one
        cells[i] = rank
    # Counting in a pass of its own keeps each look-up from waiting on the last one's store.
    for i in range(size):
        bins[np.uint32(cells[i])] += 1


@kernel
def pool_rows(
    scores: NDArray, rows: NDArray, square: bool, ratio: float, pool: Thresholds, bins: NDArray
) -> None:
    """Pool some rows of R², or of r if `square`."""
    vectors = -(-scores.shape[1] // LANES)
    values = np.empty(vectors * LANES)
    cells = np.empty(vectors * LANES, np.int32)
    for row in rows:
        line = scores[row]
        for b in range(len(line)):
            values[b] = line[b]
        for b in range(len(line), len(values)):
            values[b] = np.nan
        for i in range(vectors):
            share = load(values, i)
            share = share * share if square else share
            store(
                values, i, select(share == share, bounded_f(share, 1.0 - share, ratio), BELOW_ALL)
            )
        place(values, vectors, cells, pool, bins)
