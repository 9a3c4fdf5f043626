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
from permpipe.engine.sums import group_sum
from permpipe.engine.vector import Vector, load, maximum, multiply_add, select, splat, sqrt, store

_ZERO = 1e-10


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
def _as_complete(part: Vector, whole: Vector, df1: Vector, df2: Vector, df_ratio: float) -> Vector:
    """The factor that turns `part`, explained out of `whole`, into an R² at the usual df."""
    factor = df2 / (part * df2 + maximum(whole - part, 0.0) * (df1 * df_ratio))
    return select((df1 > 0.5) & (df2 > 0.5), factor, np.nan)


@inlined
def _signed(link: Link, xy: Vector, xx: Vector, yy: Vector, df2: Vector, df_ratio: float) -> Vector:
    if link == Link.SUM:
        return xy
    if link == Link.SLOPE:
        value = xy / xx
    elif link == Link.T:
        value = xy * sqrt(_as_complete(xy * xy, xx * yy, splat(1.0), df2, df_ratio))
    else:
        value = xy / sqrt(xx * yy)
    return select(xx * yy > _ZERO, value, np.nan)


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
                if link == Link.RANK_CORRELATION:
                    x = multiply_add(count, 0.5, seen)
                else:
                    x = splat(self.levels[group])
                xy, sum_x = multiply_add(x, part, xy), multiply_add(x, count, sum_x)
                xx, total, seen = multiply_add(x * x, count, xx), total + part, seen + count
            if link == Link.CELL:  # the predictor is 0 or 1
                value = select(sum_x > 0.0, xy / sqrt(sum_x), np.nan)
            else:
                spread = xx - sum_x * sum_x / size
                value = _signed(link, xy, spread, splat(1.0), df2, self.gaps.df_ratio)
            store(out, row, value)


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
                factor = _as_complete(above, below, met - 1.0, df2, self.gaps.df_ratio)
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
                value = select(left > _ZERO, value / sqrt(left), np.nan)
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
                value = select(left > _ZERO, value / left, np.nan)
            store(out, row, value)


class WeightsWithGaps(NamedTuple):
    """Any design, refitted on the values present: each lane solves its own normal equations."""

    tiles: Floats
    gaps: Gaps
    shares: Floats  # (tile, block, lane): 1/n
    members: Integers
    edges: Integers  # of the blocks in `members`
    nuisance: int
    signed: bool

    def fill(
        self, t: int, draws: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        p, link, df_ratio = draws.shape[1], self.gaps.link, self.gaps.df_ratio
        xy = p * p  # where the cross-products follow the Gram matrix in `work`
        for row in range(rows):
            _normal_equations(self, t, draws, np.uint64(start + row), work)
            left, explained, df1 = splat(1.0), splat(0.0), splat(0.0)
            df2 = load(self.gaps.freedom, t) + self.gaps.prior_df
            for u in range(p - 1 if self.signed else p):
                pivot, along = load(work, u * p + u), load(work, xy + u)
                inverse = select(pivot > _ZERO, 1.0 / pivot, 0.0)
                rank = select(pivot > _ZERO, 1.0, 0.0)
                df2 -= rank
                if u < self.nuisance:
                    left -= along * along * inverse
                else:
                    explained += along * along * inverse
                    df1 += rank
                for v in range(u + 1, p):
                    factor = load(work, v * p + u) * inverse
                    store(work, xy + v, load(work, xy + v) - factor * along)
                    for w in range(u + 1, v + 1):
                        reduced = load(work, v * p + w) - factor * load(work, w * p + u)
                        store(work, v * p + w, reduced)
            if self.signed:
                along, pivot = load(work, xy + p - 1), load(work, xy - 1)
                value = _signed(link, along, pivot, left, df2 - 1.0, df_ratio)
            elif link == Link.F:
                factor = _as_complete(explained, left, df1, df2, df_ratio)
                value = select(left > _ZERO, explained * factor, np.nan)
            else:
                value = select(left > _ZERO, explained * (1.0 / left), np.nan)
            store(out, row, value)


@inlined
def _normal_equations(model: WeightsWithGaps, t: int, draws: NDArray, b: int, work: Floats) -> None:
    """Write the Gram matrix of the p columns, centred within blocks, then their cross-products."""
    tile, present, shares, p = (
        model.tiles[t],
        model.gaps.present[t],
        model.shares[t],
        draws.shape[1],
    )
    xy, sums = p * p, p * p + p
    for u in range(p):
        store(work, xy + u, _dot(tile, draws, b, u))
        for v in range(u + 1):
            gram = splat(0.0)
            for i in range(np.uint64(draws.shape[2])):
                product = draws[b, np.uint64(u), i] * draws[b, np.uint64(v), i]
                gram = multiply_add(load(present, i), product, gram)
            store(work, u * p + v, gram)
    for s in range(len(model.edges) - 1):
        for u in range(p):
            total = splat(0.0)
            for j in range(np.uint64(model.edges[s]), np.uint64(model.edges[s + 1])):
                at = np.uint64(model.members[j])
                total = multiply_add(load(present, at), draws[b, np.uint64(u), at], total)
            store(work, sums + u, total)
            for v in range(u + 1):
                centring = total * load(shares, s) * load(work, sums + v)
                store(work, u * p + v, load(work, u * p + v) - centring)
