"""The statistic of a tile of features under a run of rearrangements, for each kind of design.

A feature is a residual with a sum of squares of 1, and 0 where it is missing. A signed statistic
comes out as a correlation and a quadratic one as a share explained, unless a link says otherwise.
NaN marks a rearrangement in which the values present leave the statistic undefined.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from permpipe.kernels.jit import inlined
from permpipe.kernels.sums import group_sum
from permpipe.kernels.vector import Vector, load, maximum, multiply_add, select, splat, sqrt, store

# With values missing, statistics that are otherwise monotone in each other part ways. The links
# T and F give the r or R² that has the same t or F at the complete data's degrees of freedom.
SUM, SLOPE, CELL, CORRELATION, RANK_CORRELATION, T, EXPLAINED, F = range(8)
_ZERO = 1e-10


class Groups(NamedTuple):
    """Draws list the samples of every group but the last, whose sum follows from theirs."""

    tiles: NDArray
    edges: NDArray
    factors: NDArray  # 1/n of each group; for a signed statistic, one factor of the first's sum


class GroupsMissing(NamedTuple):
    tiles: NDArray
    present: NDArray
    sizes: NDArray  # values present, by tile and lane
    edges: NDArray
    levels: NDArray  # the predictor's value in each group
    link: int
    df_ratio: float  # denominator over numerator


class Weights(NamedTuple):
    """Draws are (b, column, sample): orthonormal columns, the fitted ones first."""

    tiles: NDArray
    fitted: int
    signed: bool


class WeightsMissing(NamedTuple):
    tiles: NDArray
    present: NDArray
    freedom: NDArray  # values present less the strata that have any, by tile and lane
    shares: NDArray  # 1/n by tile, stratum and lane
    members: NDArray
    edges: NDArray  # of the strata in `members`
    fitted: int
    link: int
    df_ratio: float


def _groups(
    model: Groups, t: int, draws: NDArray, start: int, rows: int, out: NDArray, scratch: NDArray
) -> None:
    tile, edges, factors = model.tiles[t], model.edges, model.factors
    for row in range(rows):
        b = np.uint64(start + row)
        total = group_sum(tile, draws, b, edges, 0)
        value = total * factors[0]
        if len(factors) > 1:
            value *= total
            for group in range(1, len(edges) - 1):
                part = group_sum(tile, draws, b, edges, group)
                value = multiply_add(part * factors[group], part, value)
                total += part
            value = multiply_add(total * factors[len(edges) - 1], total, value)
        store(out, row, value)


@inlined
def _as_complete(part: Vector, whole: Vector, df1: Vector, df2: Vector, df_ratio: float) -> Vector:
    """The factor that turns `part`, explained out of `whole`, into an R² at the usual df."""
    factor = df2 / (part * df2 + maximum(whole - part, 0.0) * (df1 * df_ratio))
    return select((df1 > 0.5) & (df2 > 0.5), factor, np.nan)


@inlined
def _signed(link: int, xy: Vector, xx: Vector, yy: Vector, df2: Vector, df_ratio: float) -> Vector:
    if link == SUM:
        return xy
    if link == SLOPE:
        value = xy / xx
    elif link == T:
        value = xy * sqrt(_as_complete(xy * xy, xx * yy, splat(1.0), df2, df_ratio))
    else:
        value = xy / sqrt(xx * yy)
    return select(xx * yy > _ZERO, value, np.nan)


def _groups_missing(
    model: GroupsMissing,
    t: int,
    draws: NDArray,
    start: int,
    rows: int,
    out: NDArray,
    scratch: NDArray,
) -> None:
    tile, present, edges, link = model.tiles[t], model.present[t], model.edges, model.link
    size, last = load(model.sizes, t), len(edges) - 2
    for row in range(rows):
        b = np.uint64(start + row)
        total, seen = splat(0.0), splat(0.0)
        # Signed: sums of xy, x and x². Quadratic: a fraction, to divide once, and the groups met.
        first, second, third = splat(0.0), splat(link >= EXPLAINED), splat(0.0)
        for group in range(last + 1):
            if group < last:
                part = group_sum(tile, draws, b, edges, group)
                count = group_sum(present, draws, b, edges, group)
            else:
                part, count = 0.0 - total, size - seen
            if link >= EXPLAINED:
                scale = 1 / (edges[group + 1] - edges[group])  # keeps the product near 1
                share = maximum(count, 1.0) * scale
                first = multiply_add(first, share, part * part * (second * scale))
                second *= share
                third += select(count > 0.0, 1.0, 0.0)
            else:
                if link == RANK_CORRELATION:  # ranks among the samples that have a value
                    x = multiply_add(count, 0.5, seen)
                else:
                    x = splat(model.levels[group])
                first = multiply_add(x, part, first)
                second = multiply_add(x, count, second)
                third = multiply_add(x * x, count, third)
            total += part
            seen += count
        if link == EXPLAINED:
            value = first / second
        elif link == F:
            value = first * _as_complete(first, second, third - 1.0, size - third, model.df_ratio)
        elif link == CELL:  # the predictor is 0 or 1
            value = select(second > 0.0, first / sqrt(second), np.nan)
        else:
            spread = third - second * second / size
            value = _signed(link, first, spread, splat(1.0), size - 2.0, model.df_ratio)
        store(out, row, value)


@inlined
def _dot(tile: NDArray, draws: NDArray, b: int, column: int) -> Vector:
    total = splat(0.0)
    for i in range(np.uint64(draws.shape[2])):
        total = multiply_add(load(tile, i), draws[b, np.uint64(column), i], total)
    return total


def _weights(
    model: Weights, t: int, draws: NDArray, start: int, rows: int, out: NDArray, scratch: NDArray
) -> None:
    tile = model.tiles[t]
    for row in range(rows):
        b = np.uint64(start + row)
        left, value = splat(1.0), splat(0.0)
        for column in range(draws.shape[1]):
            along = _dot(tile, draws, b, column)
            if column < model.fitted:
                left -= along * along
            else:
                value = along if model.signed else multiply_add(along, along, value)
        if model.fitted:
            value = select(left > _ZERO, value / (sqrt(left) if model.signed else left), np.nan)
        store(out, row, value)


def _weights_missing(
    model: WeightsMissing,
    t: int,
    draws: NDArray,
    start: int,
    rows: int,
    out: NDArray,
    scratch: NDArray,
) -> None:
    """Refit on the values present: each lane's own normal equations, solved by elimination."""
    tile, present, shares = model.tiles[t], model.present[t], model.shares[t]
    p, link = draws.shape[1], model.link
    xy, sums = p * p, p * p + p  # where these follow the Gram matrix in `scratch`
    for row in range(rows):
        b = np.uint64(start + row)
        for u in range(p):
            store(scratch, xy + u, _dot(tile, draws, b, u))
            for v in range(u + 1):
                gram = splat(0.0)
                for i in range(np.uint64(draws.shape[2])):
                    product = draws[b, np.uint64(u), i] * draws[b, np.uint64(v), i]
                    gram = multiply_add(load(present, i), product, gram)
                store(scratch, u * p + v, gram)
        for s in range(len(model.edges) - 1):
            for u in range(p):
                total = splat(0.0)
                for j in range(np.uint64(model.edges[s]), np.uint64(model.edges[s + 1])):
                    at = np.uint64(model.members[j])
                    total = multiply_add(load(present, at), draws[b, np.uint64(u), at], total)
                store(scratch, sums + u, total)
                for v in range(u + 1):
                    centring = total * load(shares, s) * load(scratch, sums + v)
                    store(scratch, u * p + v, load(scratch, u * p + v) - centring)
        left, explained, df1, df2 = splat(1.0), splat(0.0), splat(0.0), load(model.freedom, t)
        for u in range(p if link >= EXPLAINED else p - 1):
            pivot, along = load(scratch, u * p + u), load(scratch, xy + u)
            inverse = select(pivot > _ZERO, 1.0 / pivot, 0.0)
            rank = select(pivot > _ZERO, 1.0, 0.0)
            df2 -= rank
            if u < model.fitted:
                left -= along * along * inverse
            else:
                explained += along * along * inverse
                df1 += rank
            for v in range(u + 1, p):
                factor = load(scratch, v * p + u) * inverse
                store(scratch, xy + v, load(scratch, xy + v) - factor * along)
                for w in range(u + 1, v + 1):
                    reduced = load(scratch, v * p + w) - factor * load(scratch, w * p + u)
                    store(scratch, v * p + w, reduced)
        if link >= EXPLAINED:
            factor = (
                _as_complete(explained, left, df1, df2, model.df_ratio) if link == F else 1.0 / left
            )
            value = select(left > _ZERO, explained * factor, np.nan)
        else:
            along, pivot = load(scratch, xy + p - 1), load(scratch, xy - 1)
            value = _signed(link, along, pivot, left, df2 - 1.0, model.df_ratio)
        store(out, row, value)


_FILLS = {
    Groups: _groups,
    GroupsMissing: _groups_missing,
    Weights: _weights,
    WeightsMissing: _weights_missing,
}


def fill(
    model: Any, t: int, draws: NDArray, start: int, rows: int, out: NDArray, scratch: NDArray
) -> None:
    """Write to `out` the statistics of tile `t` for `rows` draws from `start`."""
    _FILLS[type(model)](model, t, draws, start, rows, out, scratch)  # type: ignore[operator]


_OPTIONS: Any = {"_nrt": False, "error_model": "numpy"}


@overload(fill, strict=False, jit_options=_OPTIONS)
def _fill(model: Any, t: Any, draws: Any, start: Any, rows: Any, out: Any, scratch: Any) -> Any:
    """Chosen by type, so that only the design in use is compiled."""
    return _FILLS[model.instance_class]
