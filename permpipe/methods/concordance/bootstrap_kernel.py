"""Fisher's z of the concordance and its standard error, in `LANES` resamples at a time.

With s = x + y and d = y − x, z is half of log(A / M), where A = var(s) + mean(d)² and
M = mean(d²). Unlike 1 − concordance, M keeps its digits when agreement is nearly perfect.
"""

import math

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.engine.jit import kernel
from permpipe.engine.vector import LANES, load, multiply_add, splat, sqrt, store


@kernel
def fisher_z(weights: Floats, sums: Floats, differences: Floats, z: Floats, se: Floats) -> None:
    """Fill `z` and `se` (feature, resample), the latter from z's influence function.

    `weights` (tile, pair, LANES) is each pair's share of a resample. `sums` and `differences`
    are (feature, pair).
    """
    n = weights.shape[1]
    lanes = np.empty((2, LANES))
    for tile in range(len(weights)):
        shares = weights[tile]
        for g in range(len(sums)):
            centre = bias = splat(0.0)
            for i in range(n):
                centre = multiply_add(load(shares, i), sums[g, i], centre)
                bias = multiply_add(load(shares, i), differences[g, i], bias)
            together, apart = bias * bias, splat(0.0)
            for i in range(n):
                s, d = sums[g, i] - centre, differences[g, i]
                together = multiply_add(load(shares, i), s * s, together)
                apart = multiply_add(load(shares, i), d * d, apart)
            over_together, over_apart, squares = 1.0 / together, 1.0 / apart, splat(0.0)
            for i in range(n):
                s, d = sums[g, i] - centre, differences[g, i]
                influence = (s * s + bias * (2 * d - bias)) * over_together - d * d * over_apart
                squares = multiply_add(load(shares, i), influence * influence, squares)
            store(lanes, 0, together * over_apart)
            store(lanes, 1, sqrt(squares * (0.25 / n)))
            for lane in range(min(LANES, z.shape[1] - tile * LANES)):
                z[g, tile * LANES + lane] = 0.5 * math.log(lanes[0, lane])
                se[g, tile * LANES + lane] = lanes[1, lane]
