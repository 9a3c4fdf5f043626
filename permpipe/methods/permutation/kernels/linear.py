"""The statistic of a tile of features under a run of rearrangements, for each kind of design.

A feature is a residual with a sum of squares of 1, and 0 where it is missing. Each model's `fill`
writes to `out` the statistics of tile `t` for `rows` draws from `start`. A signed statistic comes
out as a correlation and a quadratic one as a share explained, unless a link says otherwise. NaN
marks a rearrangement in which the values present leave the statistic undefined.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined
from permpipe.engine.simd import Vector, load, maximum, multiply_add, select, splat, sqrt, store
from permpipe.engine.simd.sums import group_sum

ZERO = 1e-10


class Link(IntEnum):
    """What to make of the sums. Without missing values these differ only by a feature's scale."""

    SUM = auto()
    SLOPE = auto()
    CELL = auto()  # the sum over the root of the number of samples in the cell
    CORRELATION = auto()
    RANK_CORRELATION = auto()  # with the predictor ranked among the samples that have a value
    T = auto()  # the r that has the same t at the complete data's degrees of freedom
    EXPLAINED = auto()
    F = auto()  # the R² that has the same F at the complete data's degrees of freedom


class TwoGroups(NamedTuple):
    """Signed. Draws list the samples of the smaller group."""

    tiles: Floats
    edges: Integers
    factor: float

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile = self.tiles[t]
        for row in range(rows):
            total = group_sum(tile, draws, np.uint64(start + row), self.edges, 0)
            store(out, row, total * self.factor)


class Groups(NamedTuple):
    """Quadratic. Draws list the samples of every group but the last, whose sum follows."""

    tiles: Floats
    edges: Integers
    factors: Floats  # 1/n of each group

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile, edges, factors = self.tiles[t], self.edges, self.factors
        for row in range(rows):
            b = np.uint64(start + row)
            total = group_sum(tile, draws, b, edges, 0)
            value = total * factors[0] * total
            for group in range(1, len(edges) - 1):
                part = group_sum(tile, draws, b, edges, group)
                value = multiply_add(part * factors[group], part, value)
                total += part
            store(out, row, multiply_add(total * factors[len(edges) - 1], total, value))


@inlined
def as_complete(part: Vector, whole: Vector, df1: Vector, df2: Vector, df_ratio: float) -> Vector:
    """The factor that turns `part`, explained out of `whole`, into an R² at the usual df."""
    factor = df2 / (part * df2 + maximum(whole - part, 0.0) * (df1 * df_ratio))
    return select((df1 > 0.5) & (df2 > 0.5), factor, np.nan)


@inlined
def signed_value(
    link: Link, xy: Vector, xx: Vector, yy: Vector, df2: Vector, df_ratio: float
) -> Vector:
    if link == Link.SUM:
        return xy
    if link == Link.SLOPE:
        value = xy / xx
    elif link == Link.T:
        value = xy * sqrt(as_complete(xy * xy, xx * yy, splat(1.0), df2, df_ratio))
    else:
        value = xy / sqrt(xx * yy)
    return select(xx * yy > ZERO, value, np.nan)


class Gaps(NamedTuple):
    """What a model needs where values are missing."""

    present: Floats  # 1 or 0, like the tiles
    freedom: Floats  # (tile, lane): the values present, less the blocks that have any
    link: Link
    df_ratio: float  # of the complete data: the residuals' over the term's
    prior_df: float  # which moderation adds to the residuals'


@inlined
def _sum_and_count(
    tile: Floats, present: Floats, draws: NDArray, b: int, edges: Integers, group: int, rest: tuple
) -> tuple[Vector, Vector]:
    """Of one group's values. The last group has the `rest` that the others have left."""
    if group == len(edges) - 2:
        return rest[0], rest[1]
    return group_sum(tile, draws, b, edges, group), group_sum(present, draws, b, edges, group)


class SignedGroupsWithGaps(NamedTuple):
    """A predictor with few values, in one block. Draws are as for `Groups`."""

    tiles: Floats
    gaps: Gaps
    edges: Integers
    levels: Floats  # the predictor's value in each group

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile, present, link = self.tiles[t], self.gaps.present[t], self.gaps.link
        size = load(self.gaps.freedom, t) + 1.0
        df2 = size + (self.gaps.prior_df - 2.0)
        for row in range(rows):
            b = np.uint64(start + row)
            total = seen = xy = sum_x = xx = splat(0.0)
            for group in range(len(self.levels)):
                rest = 0.0 - total, size - seen
                part, count = _sum_and_count(tile, present, draws, b, self.edges, group, rest)
                x = splat(self.levels[group])
                xy, sum_x = multiply_add(x, part, xy), multiply_add(x, count, sum_x)
                xx, total, seen = multiply_add(x * x, count, xx), total + part, seen + count
            if link == Link.CELL:  # the predictor is 0 or 1
                value = select(sum_x > 0.0, xy / sqrt(sum_x), np.nan)
            else:
                spread = xx - sum_x * sum_x / size
                value = signed_value(link, xy, spread, splat(1.0), df2, self.gaps.df_ratio)
            store(out, row, value)


class RanksWithGaps(NamedTuple):
    """The correlation with a predictor that is ranked among the samples that have a value.

    Draws list all samples, in the predictor's order. Only ties change the spread of the ranks.
    """

    tiles: Floats
    gaps: Gaps
    edges: Integers  # of the predictor's tied groups

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile, present, edges = self.tiles[t], self.gaps.present[t], self.edges
        untied = len(edges) > draws.shape[1]
        for row in range(rows):
            b = np.uint64(start + row)
            xy = seen = cubes = splat(0.0)
            for i in range(np.uint64(draws.shape[1] if untied else 0)):
                xy = multiply_add(seen, load(tile, draws[b, i]), xy)  # the values sum to 0
                seen += load(present, draws[b, i])
            for group in range(0 if untied else len(edges) - 1):
                count = group_sum(present, draws, b, edges, group)
                part = group_sum(tile, draws, b, edges, group)
                xy = multiply_add(multiply_add(count, 0.5, seen), part, xy)
                cubes, seen = multiply_add(count * count, count, cubes), seen + count
            spread = (seen * seen * seen - (seen if untied else cubes)) * (1 / 12)
            store(out, row, select(spread > ZERO, xy / sqrt(spread), np.nan))


class GroupsWithGaps(NamedTuple):
    """Quadratic, in one block. Draws are as for `Groups`."""

    tiles: Floats
    gaps: Gaps
    edges: Integers

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile, present, edges = self.tiles[t], self.gaps.present[t], self.edges
        size = load(self.gaps.freedom, t) + 1.0
        for row in range(rows):
            b = np.uint64(start + row)
            # Σ sum² / count is kept as the fraction `above / below`, to divide only once.
            total = seen = above = met = splat(0.0)
            below = splat(1.0)
            for group in range(len(edges) - 1):
                rest = 0.0 - total, size - seen
                part, count = _sum_and_count(tile, present, draws, b, edges, group, rest)
                scale = 1 / (edges[group + 1] - edges[group])  # keeps the product near 1
                share = maximum(count, 1.0) * scale
                above = multiply_add(above, share, part * part * (below * scale))
                below *= share
                met += select(count > 0.0, 1.0, 0.0)
                total, seen = total + part, seen + count
            if self.gaps.link == Link.F:
                df2 = size - met + self.gaps.prior_df
                factor = as_complete(above, below, met - 1.0, df2, self.gaps.df_ratio)
                store(out, row, above * factor)
            else:
                store(out, row, above / below)


@inlined
def _dot(tile: NDArray, draws: NDArray, b: int, column: int) -> Vector:
    total = splat(0.0)
    for i in range(np.uint64(draws.shape[2])):
        total = multiply_add(load(tile, i), draws[b, np.uint64(column), i], total)
    return total


@inlined
def _unexplained(tile: Floats, draws: NDArray, b: int, nuisance: int) -> Vector:
    left = splat(1.0)
    for column in range(nuisance):
        along = _dot(tile, draws, b, column)
        left -= along * along
    return left


class SignedWeights(NamedTuple):
    """Any design. Draws are (b, column, sample): orthonormal, the nuisance and then the term."""

    tiles: Floats
    nuisance: int  # columns

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile = self.tiles[t]
        for row in range(rows):
            b = np.uint64(start + row)
            value = _dot(tile, draws, b, self.nuisance)
            if self.nuisance:
                left = _unexplained(tile, draws, b, self.nuisance)
                value = select(left > ZERO, value / sqrt(left), np.nan)
            store(out, row, value)


class Weights(NamedTuple):
    """Quadratic, for a term of any number of columns. Draws are as for `SignedWeights`."""

    tiles: Floats
    nuisance: int

    def fill(self, t: int, draws: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile = self.tiles[t]
        for row in range(rows):
            b, value = np.uint64(start + row), splat(0.0)
            for column in range(self.nuisance, draws.shape[1]):
                along = _dot(tile, draws, b, column)
                value = multiply_add(along, along, value)
            if self.nuisance:
                left = _unexplained(tile, draws, b, self.nuisance)
                value = select(left > ZERO, value / left, np.nan)
            store(out, row, value)
