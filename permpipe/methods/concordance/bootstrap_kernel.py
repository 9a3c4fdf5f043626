"""Fisher's z of the concordance and its standard error, in `LANES` resamples at a time.

With s = x + y and d = y − x, z is half of log(A / M), where A = var(s) + mean(d)² and
M = mean(d²). Unlike 1 − concordance, M keeps its digits when agreement is nearly perfect.
"""

import math

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, Vector, load, multiply_add, select, splat, sqrt, store
from permpipe.engine.simd.functions import log

_NO_SPREAD = 1e-9  # a standard error that is rounding alone


@inlined
def _estimate(shares: Floats, sums: Floats, differences: Floats) -> tuple[Vector, Vector]:
    """A / M, and the standard error of z from its influence function."""
    n = len(shares)
    centre = bias = apart = splat(0.0)
    for i in range(n):
        centre = multiply_add(load(shares, i), sums[i], centre)
        bias = multiply_add(load(shares, i), differences[i], bias)
    together = bias * bias
    for i in range(n):
        s, d = sums[i] - centre, differences[i]
        together = multiply_add(load(shares, i), s * s, together)
        apart = multiply_add(load(shares, i), d * d, apart)
    over_together, over_apart, squares = 1.0 / together, 1.0 / apart, splat(0.0)
    for i in range(n):
        s, d = sums[i] - centre, differences[i]
        influence = multiply_add(s, s, bias * (2 * d - bias)) * over_together
        influence = multiply_add(over_apart, -d * d, influence)
        squares = multiply_add(load(shares, i) * influence, influence, squares)
    se = sqrt(squares * (0.25 / n))
    return together * over_apart, select(se < _NO_SPREAD, _NO_SPREAD, se)


@kernel
def fisher_z(even: Floats, sums: Floats, differences: Floats) -> tuple[Floats, Floats]:
    """z and its standard error. `sums` and `differences` are (feature, pair), and `even` is a tile
    of equal shares."""
    z, se, lanes = np.empty(len(sums)), np.empty(len(sums)), np.empty((2, LANES))
    for g in range(len(sums)):
        ratio, spread = _estimate(even, sums[g], differences[g])
        store(lanes, 0, ratio)
        store(lanes, 1, spread)
        z[g], se[g] = 0.5 * math.log(lanes[0, 0]), lanes[1, 0]
    return z, se


@kernel
def studentise(
    weights: Floats, sums: Floats, differences: Floats, z: Floats, first: int, null: Floats
) -> None:
    """Write (z* − z) / se* to `null` (feature, resample), in whole tiles from column `first` on.

    `weights` (tile, pair, LANES) is each pair's share of a resample.
    """
    for g in range(len(sums)):
        row = null[g, first:]
        for tile in range(len(weights)):
            ratio, se = _estimate(weights[tile], sums[g], differences[g])
            value = (0.5 * log(ratio) - z[g]) / se
            # A resample of pairs that all agree exactly has no z, and agrees better than any other.
            store(row, tile, select(value == value, value, np.inf))
