"""The studentised correlation under permutation, and the jackknife for a null value other than 0.

Row g of `u` and `v` holds the `sizes[g]` complete pairs of a feature, standardised to mean 0 and
mean square 1, and zeros after them. A trial is a row together with a null correlation r0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, load, multiply_add, select, splat, store
from permpipe.methods.concordance.pairs import Pairs

# Added to the sum of squares, so that S is 0 and not 0/0 where every product is 0.
NEGLIGIBLE = 1e-100
# The rows of `count`'s scratch array `lanes`.
CUT, NAIVE_CUT, COUNT, NAIVE_COUNT = 0, 1, 2, 3


class Tests(NamedTuple):
    chosen: Integers  # the trials to count, those of a size together: they share tiles
    rows: Integers
    r0: Floats
    cuts: Floats  # (trial, 2): what S and the plain sum of products must reach
    sign: int  # 1 or −1 for one tail, and 0 for both


@inlined
def _shorten(shuffles: NDArray[np.int32], size: int, out: NDArray[np.int32]) -> None:
    """Permutations of the first `size` items, by dropping the others from their cycles.

    Each has equally many originals, so draws stay uniform and an enumeration stays one. It also
    undoes the last steps of the shuffle: a feature gets the draws that it would get alone.
    """
    for b in range(len(shuffles)):
        for i in range(size):
            j = shuffles[b, i]
            while j >= size:
                j = shuffles[b, np.uint32(j)]
            out[b, i] = j


@inlined
def _count_tile(
    shuffles: NDArray[np.int32], size: int, u: Floats, v: Floats, two_sided: bool, lanes: Floats
) -> None:
    for b in range(len(shuffles)):
        total, squares = splat(0.0), splat(NEGLIGIBLE)
        for i in range(size):
            product = load(u, i) * load(v, shuffles[b, np.uint64(i)])
            total += product
            squares = multiply_add(product, product, squares)
        if two_sided:
            total = abs(total)
        # S = total / sqrt(squares), compared as S·|S| to spare the root and the division.
        extreme = total * abs(total) >= load(lanes, CUT) * squares
        store(lanes, COUNT, load(lanes, COUNT) + select(extreme, 1.0, 0.0))
        extreme = total >= load(lanes, NAIVE_CUT)
        store(lanes, NAIVE_COUNT, load(lanes, NAIVE_COUNT) + select(extreme, 1.0, 0.0))


@kernel
def count(
    shuffles: NDArray[np.int32],
    pairs: Pairs,
    tests: Tests,
    tile: Floats,
    lanes: Floats,
    out: Integers,
) -> None:
    """Add to `out[t]` how often S and the sum of products of u and v − r0·u reach `cuts[t]`.

    `tile` (2, samples, LANES) and `lanes` (4, LANES) are scratch.
    """
    u, v, sizes, tolerance = pairs.u, pairs.v, pairs.sizes, pairs.tolerance
    trials, rows, r0, cuts, sign = tests
    shortened = np.empty_like(shuffles)
    current, current_size = shuffles, shuffles.shape[1]
    first = 0
    while first < len(trials):
        size = sizes[rows[trials[first]]]
        if size != current_size:
            _shorten(shuffles, size, shortened)
            current, current_size = shortened, size
        used = 0
        while used < min(LANES, len(trials) - first):
            t = trials[first + used]
            g = rows[t]
            if sizes[g] != size:
                break
            for i in range(size):
                rest = v[g, i] - r0[t] * u[g, i]
                tile[0, i, used] = -u[g, i] if sign < 0 else u[g, i]
                tile[1, i, used] = rest if r0[t] == 0 or abs(rest) > tolerance[g] else 0.0
            lanes[CUT, used] = cuts[t, 0] * abs(cuts[t, 0])
            lanes[NAIVE_CUT, used] = cuts[t, 1]
            lanes[COUNT, used] = lanes[NAIVE_COUNT, used] = 0.0
            used += 1
        _count_tile(current, size, tile[0], tile[1], sign == 0, lanes)
        for lane in range(used):
            out[trials[first + lane], 0] += int(lanes[COUNT, lane])
            out[trials[first + lane], 1] += int(lanes[NAIVE_COUNT, lane])
        first += used


@inlined
def _regress_without(u: Floats, e: Floats, n: int, left_out: int) -> tuple[float, float, float]:
    """The sum of squares of u, the slope of e on u and the residual sum of squares, less a pair.

    u and e are orthonormal, so the pair's share can be subtracted. That cancels where one pair
    holds nearly all of the variation, which at most two can: for those, sum the others afresh.
    """
    ui, ei, inflation = u[left_out], e[left_out], n / (n - 1)
    remaining = n - inflation * (ui * ui + ei * ei)
    if remaining > n / 10:
        squares = n - inflation * ui * ui
        return squares, -inflation * ui * ei / squares, n * remaining / squares
    mean_u = mean_e = squares = products = residuals = 0.0
    for i in range(n):
        if i != left_out:
            mean_u += u[i] / (n - 1)
            mean_e += e[i] / (n - 1)
    for i in range(n):
        if i != left_out:
            squares += (u[i] - mean_u) * (u[i] - mean_u)
            products += (u[i] - mean_u) * (e[i] - mean_e)
    slope = products / squares
    for i in range(n):
        if i != left_out:
            residual = e[i] - mean_e - slope * (u[i] - mean_u)
            residuals += residual * residual
    return squares, slope, residuals


@kernel
def jackknife(pairs: Pairs, rows: Integers, r0: Floats) -> Floats:
    """The standard error of T on each trial's surrogate, in time linear in the pairs.

    The surrogate is w = r0·u + sqrt(1 − r0²)·e.
    """
    e, se = np.empty(pairs.u.shape[1]), np.empty(len(rows))
    for t in range(len(rows)):
        g = rows[t]
        n, x = pairs.sizes[g], pairs.u[g]
        for i in range(n):
            e[i] = (pairs.v[g, i] - pairs.pearson[g] * x[i]) / pairs.residual[g]
        noise = math.sqrt((1 - r0[t]) * (1 + r0[t]))
        # In units of sqrt(s_x·s_y), x is `spread`·u and y is w / `spread` + the location shift.
        ratio, spread = pairs.scale_shift[g], math.sqrt(pairs.scale_shift[g])
        total = total_squares = origin = 0.0
        for i in range(n):
            suu, slope, rest = _regress_without(x, e, n, i)
            slope, rest = r0[t] + noise * slope, noise * noise * rest
            sww = slope * slope * suu + rest
            w = r0[t] * x[i] + noise * e[i]
            shift = pairs.location_shift[g] + (spread * x[i] - w / spread) / (n - 1)
            both = suu * ratio + sww / ratio + (n - 2) * shift * shift
            # T is d / sqrt(d² + 1 − r²) for d = r − c0 / C. Here d is times sqrt(suu·sww).
            excess = slope * suu - r0[t] * pairs.accuracy[g] * both / 2
            statistic = excess / math.sqrt(excess * excess + suu * rest)
            if i == 0:
                origin = statistic
            total += statistic - origin
            total_squares += (statistic - origin) * (statistic - origin)
        se[t] = math.sqrt((total_squares - total * total / n) * (n - 1) / n)
    return se
