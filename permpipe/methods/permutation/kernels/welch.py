"""Welch's t and F under rearrangements, scored by their tail probability.

Their degrees of freedom change from one rearrangement to the next, so the statistics themselves
do not compare. Each is turned into the χ² that has nearly the same tail. Draws are as for
`linear.Groups`, and `work` has three rows for each group.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined
from permpipe.engine.simd import Vector, load, maximum, select, splat, sqrt, store
from permpipe.engine.simd.functions import log1p
from permpipe.engine.simd.sums import group_sum

LEAST_SQUARES = 1e-13  # a group's sum of squares, out of 1, below which it is rounding


class Moments(NamedTuple):
    squared: Floats  # the tiles' squares
    present: Floats | None  # 1 or 0, like the tiles; None if no value is missing
    sizes: Floats  # (tile, lane): the values present
    edges: Integers


@inlined
def _groups(
    tile: Floats,
    data: Moments,
    present: Floats | None,
    t: int,
    draws: NDArray,
    b: int,
    work: Floats,
) -> None:
    """Write each group's mean, weight n / s², and 1 / (n − 1); NaN for under two values."""
    squared, edges = data.squared[t], data.edges
    total, squares, count = splat(0.0), splat(1.0), load(data.sizes, t)  # what is left
    for group in range(len(edges) - 1):
        own, own_squares, n = total, squares, count
        if group < len(edges) - 2:
            own, own_squares = (
                group_sum(tile, draws, b, edges, group),
                group_sum(squared, draws, b, edges, group),
            )
            if present is None:
                n = splat(edges[group + 1] - edges[group])
            else:
                n = group_sum(present[t], draws, b, edges, group)
            total, squares, count = total - own, squares - own_squares, count - n
        if present is None:
            size = edges[group + 1] - edges[group]
            mean, share = own * (1 / size), splat(1 / (size - 1))
        else:
            both = select(n > 1.5, 1.0 / (n * (n - 1.0)), np.nan)
            mean, share = own * (n - 1.0) * both, n * both
        store(work, 3 * group, mean)
        store(work, 3 * group + 1, n * (n - 1.0) / maximum(own_squares - own * mean, LEAST_SQUARES))
        store(work, 3 * group + 2, share)


@inlined
def _chi_squared(groups: int, work: Floats) -> Vector:
    """The χ² on k − 1 degrees of freedom with about the tail of Welch's (1951) F.

    That is Bartlett's transformation of F, with Box's (1949) next term. The term is bent so that
    it has the right limit far out, which keeps the whole monotone in F.
    """
    weight = centre = between = unevenness = splat(0.0)
    for group in range(groups):
        weight += load(work, 3 * group + 1)
        centre += load(work, 3 * group + 1) * load(work, 3 * group)
    inverse = 1.0 / weight
    for group in range(groups):
        own, distance = load(work, 3 * group + 1), load(work, 3 * group) - centre * inverse
        between += own * distance * distance
        unevenness += (1.0 - own * inverse) * (1.0 - own * inverse) * load(work, 3 * group + 2)
    df1, inverse_df2 = groups - 1.0, unevenness * (3 / (groups * groups - 1))
    ratio = between * inverse_df2
    if groups > 2:
        ratio /= 1.0 + inverse_df2 * (2 * (groups - 2) / 3)
    scale = 1.0 / inverse_df2 + (df1 / 2 - 1)
    first = scale * log1p(ratio)
    shifted = first + (df1 + 2)
    return first * (1.0 + (2 - df1) * shifted / (2.0 * scale * (12.0 * scale + shifted)))


class WelchT(NamedTuple):
    """The normal deviate, with the sign of the difference."""

    tiles: Floats
    data: Moments
    sign: float  # 1 if the first of the two groups is the tested one, or else −1

    def fill(
        self, t: int, draws: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        for row in range(rows):
            _groups(
                self.tiles[t], self.data, self.data.present, t, draws, np.uint64(start + row), work
            )
            sign = select(load(work, 0) > load(work, 3), self.sign, -self.sign)
            store(out, row, sign * sqrt(_chi_squared(2, work)))


class WelchF(NamedTuple):
    tiles: Floats
    data: Moments

    def fill(
        self, t: int, draws: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        for row in range(rows):
            _groups(
                self.tiles[t], self.data, self.data.present, t, draws, np.uint64(start + row), work
            )
            store(out, row, _chi_squared(len(self.data.edges) - 1, work))
