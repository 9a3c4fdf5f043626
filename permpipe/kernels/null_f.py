"""F− for tiles of features, counted into a pool as it is computed.

Each feature is centred and has a sum of squares of 1. A tile stays in the cache while the
rearrangements stream past it.
"""

import numpy as np
from numpy.typing import NDArray

from permpipe.kernels.jit import inlined, kernel
from permpipe.kernels.pool import BELOW_ALL, bounded_f, place
from permpipe.kernels.sums import group_sum
from permpipe.kernels.vector import (
    LANES,
    Vector,
    exponent,
    load,
    mantissa,
    maximum,
    multiply_add,
    select,
    splat,
    store,
)

_RUN = 32  # rearrangements between two passes over the pool


@kernel
def tally_first_halves(
    tiles: NDArray,
    counted: NDArray,
    picks: NDArray,
    edges: NDArray,
    weights: NDArray,
    ratio: float,
    pool: tuple,
    bins: NDArray,
) -> None:
    """`within` with no value missing. Groups sum to 0, so their first halves say everything.

    `picks[b, edges[i]:edges[i + 1]]` is the first half of group i.
    """
    values = np.empty(_RUN * LANES)
    cells = np.empty(_RUN * LANES, np.int32)
    inverse = np.empty(len(weights))
    total_weight = 0.0
    for i in range(len(weights)):
        inverse[i] = 1 / weights[i]
        total_weight += weights[i]
    for t in range(len(tiles)):
        tile = tiles[t]
        for start in range(0, len(picks), _RUN):
            rows = min(_RUN, len(picks) - start)
            for row in range(rows):
                b = np.uint64(start + row)
                squares, total = splat(0.0), splat(0.0)
                for i in range(len(inverse)):
                    half = group_sum(tile, picks, b, edges, i)
                    squares = multiply_add(half * inverse[i], half, squares)
                    total += half
                between = multiply_add(total * (-1 / total_weight), total, squares)
                value = bounded_f(between, 1.0 - squares, ratio)
                store(values, row, select(load(counted, t) > 0.0, value, BELOW_ALL))
            place(values, rows, cells, pool, bins)


@inlined
def _running_sums(
    tile: NDArray,
    present: NDArray,
    order: NDArray,
    b: int,
    walks: NDArray,
    wanted: NDArray,
    out: NDArray,
) -> None:
    """For each cut, the sum of the first `wanted` values that a lane has, in shuffled order.

    A row of `walks` says where the cut's run of samples begins, how far every lane takes all
    that it meets, and how far the last lane may have to go.
    """
    total, seen = splat(0.0), splat(0.0)
    position = np.uint64(0)
    for cut in range(len(walks)):
        if cut and walks[cut, 0] != walks[cut - 1, 0]:
            total, seen = splat(0.0), splat(0.0)
            position = np.uint64(walks[cut, 0])
        sure = np.uint64(walks[cut, 1])
        if len(present):
            for j in range(position, sure):
                total += load(tile, order[b, j])
                seen += load(present, order[b, j])
        else:
            for j in range(position, sure):
                total += load(tile, order[b, j])
        position = sure
        part, left = total, load(wanted, cut) - seen
        for j in range(sure, np.uint64(walks[cut, 2])):
            part = select(left > 0.0, part + load(tile, order[b, j]), part)
            left -= load(present, order[b, j])
        store(out, cut, part)


@inlined
def _log(x: Vector) -> Vector:
    """LLVM would take the logarithm lane by lane. This is 2 atanh(z), by its series."""
    fraction = mantissa(x)
    z = (fraction - np.sqrt(2.0)) / (fraction + np.sqrt(2.0))
    series = splat(0.0)
    for power in range(19, 0, -2):
        series = multiply_add(series, z * z, 2 / power)
    return multiply_add(exponent(x) + 0.5, np.log(2.0), series * z)


@kernel
def tally_halves(
    tiles: NDArray,
    squared: NDArray,
    present: NDArray,
    counted: NDArray,
    order: NDArray,
    walks: NDArray,
    wanted: NDArray,
    terms: NDArray,
    limits: NDArray,
    ratio: float,
    pool: tuple,
    bins: NDArray,
) -> int:
    """Any scheme, with missing values. Returns how many values Bartlett's test removed.

    `terms[t, i]` holds, for group i, 1/a, 1/b, w, w/Σw, 1/n and n − 1. `present` has no rows
    where nothing is missing, and `squared` none where no test of variances is asked for.
    """
    groups = terms.shape[1]
    across = walks.shape[1] > groups
    values = np.empty(_RUN * LANES)
    cells = np.empty(_RUN * LANES, np.int32)
    sums = np.zeros((2 * groups, LANES))  # the last stays 0, the sum of all values
    squares = np.ones((2 * groups, LANES))
    removed = splat(0.0)
    for t in range(len(tiles)):
        tile, tile_squared, mask = tiles[t], squared[t], present[t]
        walk, want, term = walks[t], wanted[t], terms[t]
        for start in range(0, len(order), _RUN):
            rows = min(_RUN, len(order) - start)
            for row in range(rows):
                b = np.uint64(start + row)
                _running_sums(tile, mask, order, b, walk, want, sums)
                within, between, total, mean = splat(1.0), splat(0.0), splat(0.0), splat(0.0)
                for i in range(groups):
                    if across:
                        first = load(sums, 2 * i)
                        second = load(sums, 2 * i + 1) - first
                        if i:
                            first -= load(sums, 2 * i - 1)
                    else:
                        first = load(sums, i)
                        second = 0.0 - first
                    m1, m2 = first * load(term, 6 * i), second * load(term, 6 * i + 1)
                    within -= multiply_add(first, m1, second * m2)
                    weighted = (m1 - m2) * load(term, 6 * i + 2)
                    between = multiply_add(weighted, m1 - m2, between)
                    total += weighted
                    mean = multiply_add(m1 - m2, load(term, 6 * i + 3), mean)
                value = bounded_f(between - total * mean, within, ratio)
                keep = load(counted, t)
                if len(tile_squared):
                    _running_sums(tile_squared, mask, order, b, walk, want, squares)
                    pooled, logs, freedom = splat(0.0), splat(0.0), splat(0.0)
                    for i in range(groups):
                        group, spread = load(sums, 2 * i + 1), load(squares, 2 * i + 1)
                        if i:
                            group -= load(sums, 2 * i - 1)
                            spread -= load(squares, 2 * i - 1)
                        spread -= group * group * load(term, 6 * i + 4)
                        spread = select(spread > 1e-13, spread, 1e-300)
                        pooled += spread
                        freedom += load(term, 6 * i + 5)
                        logs += load(term, 6 * i + 5) * _log(spread / load(term, 6 * i + 5))
                    bartlett = freedom * _log(maximum(pooled, 1e-300) / freedom) - logs
                    extraneous = select(bartlett > load(limits, t), keep, 0.0)
                    removed += extraneous
                    keep -= extraneous
                store(values, row, select(keep > 0.0, value, BELOW_ALL))
            place(values, rows, cells, pool, bins)
    store(values, 0, removed)
    count = 0
    for lane in range(LANES):
        count += int(values[lane])
    return count
