"""F− for tiles of features, counted into a pool as it is computed.

Each feature is centred and has a sum of squares of 1. A tile stays in the cache while the
rearrangements stream past it. Each model's `fill` writes F−, on the pool's scale, for tile `t` and
`rows` rearrangements from `start`; `order[b]` lists the samples of rearrangement b group by group.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import fill, inlined, kernel
from permpipe.engine.pool_kernel import BELOW_ALL, Bins, Keys, Thresholds, bounded_f, place
from permpipe.engine.simd import LANES, Vector, load, maximum, multiply_add, select, splat, store
from permpipe.engine.simd.functions import log
from permpipe.engine.simd.sums import group_sum

RUN = 32  # rearrangements between two passes over the pool


class Features(NamedTuple):
    tiles: Floats  # (tile, sample, lane), 0 where missing
    counted: Floats  # (tile, lane): 1, or 0 in the spare lanes of the last tile
    ratio: float  # see `bounded_f`
    # Then the 1 includes the prior's squares, and all that F− does not explain is its denominator.
    moderated: bool


@inlined
def pooled_value(features: Features, t: int, between: Vector, within: Vector) -> Vector:
    value = bounded_f(between, 1.0 - between if features.moderated else within, features.ratio)
    return select(load(features.counted, t) > 0.0, value, BELOW_ALL)


class FirstHalves(NamedTuple):
    """`within` with no value missing. Groups sum to 0, so `order` needs only their first halves."""

    features: Features
    edges: Integers  # of each group's first half in a row of `order`
    inverse_weights: Floats  # 1/w of each group
    total_weight: float

    def fill(self, t: int, order: NDArray, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile = self.features.tiles[t]
        for row in range(rows):
            squares, total = splat(0.0), splat(0.0)
            for i in range(len(self.inverse_weights)):
                half = group_sum(tile, order, np.uint64(start + row), self.edges, i)
                squares = multiply_add(half * self.inverse_weights[i], half, squares)
                total += half
            store(out, row, _of_halves(self, t, squares, total))


@inlined
def _of_halves(model: FirstHalves, t: int, squares: Vector, total: Vector) -> Vector:
    between = multiply_add(total * (-1 / model.total_weight), total, squares)
    return pooled_value(model.features, t, between, 1.0 - squares)


class TabledHalves(NamedTuple):
    """The same for small groups, whose few first halves are summed once for each tile.
    `order[b]` gives the row of `members` that each group drew."""

    plain: FirstHalves
    members: NDArray[np.int32]  # (half, sample)
    edges: Integers  # (half, 2): 0 and its size

    def fill(
        self, t: int, order: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        tile, inverse_weights = self.plain.features.tiles[t], self.plain.inverse_weights
        for i in range(0 if start else len(self.members)):
            store(work, i, group_sum(tile, self.members, i, self.edges[i], 0))
        for row in range(rows):
            squares, total = splat(0.0), splat(0.0)
            for i in range(np.uint64(len(inverse_weights))):
                half = load(work, order[np.uint64(start + row), i])
                squares = multiply_add(half * inverse_weights[i], half, squares)
                total += half
            store(out, row, _of_halves(self.plain, t, squares, total))


class Cuts(NamedTuple):
    """Where the halves part in a row of `order`. With missing values, that differs by lane."""

    present: Floats | None  # (tile, sample, lane): 1 or 0; None if no value is missing
    wanted: Floats  # (tile, cut, lane): how many values lie before the cut
    # (tile, cut, 3): where the cut's run of samples begins, how far every lane takes all that it
    # meets, and how far the last lane may have to go.
    walks: Integers


@inlined
def _sums_to_cuts(
    tile: Floats, present: Floats | None, cuts: Cuts, t: int, order: NDArray, out: Floats
) -> None:
    """`present` is `cuts.present`. As an argument, None removes its branches when compiling."""
    walks, wanted = cuts.walks[t], cuts.wanted[t]
    total, seen, position = splat(0.0), splat(0.0), np.uint64(0)
    for cut in range(len(walks)):
        if cut and walks[cut, 0] != walks[cut - 1, 0]:
            total, seen, position = splat(0.0), splat(0.0), np.uint64(walks[cut, 0])
        sure = np.uint64(walks[cut, 1])
        for j in range(position, sure):
            total += load(tile, order[j])
            if present is not None:
                seen += load(present[t], order[j])
        position, part = sure, total
        if present is not None:
            left = load(wanted, cut) - seen
            for j in range(sure, np.uint64(walks[cut, 2])):
                part = select(left > 0.0, part + load(tile, order[j]), part)
                left -= load(present[t], order[j])
        store(out, cut, part)


@inlined
def _add_group(terms: Floats, i: int, first: Vector, second: Vector, sums: tuple) -> tuple:
    """Take group i's two half sums into F−. `terms[i]` holds 1/a, 1/b, w and w/Σw."""
    within, between, total, mean = sums
    m1, m2 = first * load(terms, 4 * i), second * load(terms, 4 * i + 1)
    weighted = (m1 - m2) * load(terms, 4 * i + 2)
    return (
        within - multiply_add(first, m1, second * m2),
        multiply_add(weighted, m1 - m2, between),
        total + weighted,
        multiply_add(m1 - m2, load(terms, 4 * i + 3), mean),
    )


class Within(NamedTuple):
    """`within`, with missing values. There is one cut in each group."""

    features: Features
    cuts: Cuts
    terms: Floats  # (tile, group, 4, lane); see `_add_group`

    def fill(
        self, t: int, order: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        tile, terms, halves = self.features.tiles[t], self.terms[t], work[0]
        for row in range(rows):
            _sums_to_cuts(tile, self.cuts.present, self.cuts, t, order[start + row], halves)
            sums = splat(1.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(len(terms)):
                sums = _add_group(terms, i, load(halves, i), 0.0 - load(halves, i), sums)
            within, between, total, mean = sums
            store(out, row, pooled_value(self.features, t, between - total * mean, within))


class AcrossGroups(NamedTuple):
    """`across`. There is a cut after every half but the last, where the sum is 0."""

    features: Features
    cuts: Cuts
    terms: Floats

    def fill(
        self, t: int, order: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        for row in range(rows):
            store(out, row, _across(self, t, order[start + row], work[0]))


@inlined
def _across(model: AcrossGroups, t: int, order: NDArray, running: Floats) -> Vector:
    terms = model.terms[t]
    _sums_to_cuts(model.features.tiles[t], model.cuts.present, model.cuts, t, order, running)
    sums, before = (splat(1.0), splat(0.0), splat(0.0), splat(0.0)), splat(0.0)
    for i in range(len(terms)):
        middle, end = load(running, 2 * i), load(running, 2 * i + 1)
        sums, before = _add_group(terms, i, middle - before, end - middle, sums), end
    within, between, total, mean = sums
    return pooled_value(model.features, t, between - total * mean, within)


class EqualVariances(NamedTuple):
    """`across`, without the values whose groups fail Bartlett's test."""

    across: AcrossGroups
    squared: Floats  # the tiles' squares
    shares: Floats  # (tile, group, lane): 1/n
    freedom: Floats  # (tile, group, lane): n − 1
    limits: Floats  # (tile, lane): the critical value

    def fill(
        self, t: int, order: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        cuts, shares, freedom = self.across.cuts, self.shares[t], self.freedom[t]
        sums, squares = work[0], work[1]
        store(squares, len(squares) - 1, splat(1.0))  # the sum over all samples
        for row in range(rows):
            value = _across(self.across, t, order[start + row], sums)
            _sums_to_cuts(self.squared[t], cuts.present, cuts, t, order[start + row], squares)
            pooled, logs, df = splat(0.0), splat(0.0), splat(0.0)
            for i in range(len(shares)):
                group, spread = load(sums, 2 * i + 1), load(squares, 2 * i + 1)
                if i:
                    group -= load(sums, 2 * i - 1)
                    spread -= load(squares, 2 * i - 1)
                spread -= group * group * load(shares, i)
                spread = select(spread > 1e-13, spread, 1e-300)
                pooled += spread
                df += load(freedom, i)
                logs += load(freedom, i) * log(spread / load(freedom, i))
            bartlett = df * log(maximum(pooled, 1e-300) / df) - logs
            store(out, row, select(bartlett > load(self.limits, t), BELOW_ALL, value))


Model = FirstHalves | TabledHalves | Within | AcrossGroups | EqualVariances


class Workspace(NamedTuple):
    values: Floats  # RUN vectors
    keys: Keys
    scratch: Floats  # for the model: zeros, (2, 2 · groups, LANES), or a row for each tabled half


@kernel
def tally(
    model: Model, tiles: int, order: NDArray, pool: Thresholds, bins: Bins, work: Workspace
) -> None:
    """Add the model's values to the pool's `bins`."""
    values, keys, scratch = work
    for t in range(tiles):
        for start in range(0, len(order), RUN):
            rows = min(RUN, len(order) - start)
            fill(model, t, order, start, rows, values, scratch)
            place(values, rows, keys, pool, bins)


@kernel
def null_values(model: Model, tiles: int, order: NDArray, work: Workspace) -> Floats:
    """The values that `tally` counts: (tile, rearrangement, lane)."""
    values, _, scratch = work
    out = np.empty((tiles, len(order) * LANES))
    for t in range(tiles):
        for start in range(0, len(order), RUN):
            rows = min(RUN, len(order) - start)
            fill(model, t, order, start, rows, values, scratch)
            for i in range(np.uint64(rows * LANES)):
                out[t, np.uint64(start * LANES) + i] = values[i]
    return out.reshape(tiles, len(order), LANES)
