"""Any design, refitted on the values that a feature has, in every rearrangement.

Here the lanes are rearrangements, and features go one at a time. The normal equations of the
complete data serve all features, and each takes out only the samples that it lacks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined
from permpipe.engine.simd import LANES, Vector, load, multiply_add, select, splat, store
from permpipe.engine.simd.tiles import tiled
from permpipe.methods.permutation.kernels.linear import ZERO, Gaps, Link, as_complete, signed_value


def scratch_rows(columns: int) -> int:
    return columns * (columns + 3) + LANES


def laid_out(weights: Floats, blocks: Blocks) -> Floats:
    """Draws of (b, column, sample) as `WeightsWithGaps` takes them.

    Only the length of the result means what it says. In memory, each `LANES` rearrangements are a
    tile of vectors: their columns, the Gram matrix of those when centred within blocks, and their
    means in each block. The last tile is whole, and so runs on past the array's end.
    """
    count, p, _ = weights.shape
    columns = np.ascontiguousarray(weights.transpose(2, 1, 0))
    means, gram = np.zeros((blocks.count, p, count)), np.zeros((p, p, count))
    # Sample by sample, so that the order of no sum depends on the size of the batch.
    for x, block in zip(columns, () if blocks.codes is None else blocks.codes, strict=False):
        means[block] += x / blocks.sizes[block]
    for x in columns - means[blocks.codes] if blocks.count else columns:
        gram += x[:, None] * x
    parts = columns.swapaxes(0, 1), gram, means
    tiles = tiled(np.concatenate([x.reshape(-1, count) for x in parts]))
    return tiles.reshape(-1, tiles.shape[1])[:count]


class WeightsWithGaps(NamedTuple):
    """Draws come from `laid_out`: orthonormal columns, the nuisance and then the term."""

    tiles: Floats
    gaps: Gaps
    missing: NDArray[np.int32]  # the samples that each lane lacks, block by block
    starts: Integers  # of the lanes in `missing`
    block_of: Integers  # each sample's; −1 where there are none
    sizes: Integers  # of the blocks
    columns: int
    nuisance: int
    signed: bool

    def fill(
        self, t: int, draws: NDArray, start: int, rows: int, out: Floats, work: Floats
    ) -> None:
        values = work[len(work) - LANES :]  # (feature, rearrangement)
        for first in range(0, rows, LANES):
            at = (start + first) // LANES * draws.shape[1]
            for lane in range(LANES):
                value, feature = splat(np.nan), t * LANES + lane
                # A spare lane lacks everything.
                if self.starts[feature + 1] - self.starts[feature] < len(self.block_of):
                    _normal_equations(self, t, lane, draws, at, work)
                    _leave_out(self, feature, draws, at, work)
                    value = _solved(self, self.gaps.freedom[t, lane], work)
                store(values, lane, value)
            for row in range(LANES):
                line = out[first + row]
                for lane in range(LANES):
                    line[lane] = values[lane, row]


@inlined
def _normal_equations(
    model: WeightsWithGaps, t: int, lane: int, draws: Floats, at: int, work: Floats
) -> None:
    """Write the complete data's Gram matrix, and then the feature's cross-products."""
    values, p, samples = model.tiles[t, :, lane], model.columns, len(model.block_of)
    for u in range(0, p, 2):  # two columns at once, since each addition waits for the one before
        v = min(u + 1, p - 1)
        first = second = splat(0.0)
        for i in range(samples):
            first = multiply_add(load(draws, at + u * samples + i), values[i], first)
            second = multiply_add(load(draws, at + v * samples + i), values[i], second)
        store(work, p * p + u, first)
        store(work, p * p + v, second)
    for u in range(p):
        for v in range(u + 1):
            store(work, u * p + v, load(draws, at + p * samples + u * p + v))


@inlined
def _leave_out(model: WeightsWithGaps, feature: int, draws: Floats, at: int, work: Floats) -> None:
    """Welford's update, backwards: a sample that is d from the mean of a block of n takes
    d² · n / (n − 1) out of the Gram matrix."""
    p, samples, block, left = model.columns, len(model.block_of), -1, 0
    block_means, means, deviations = at + p * (samples + p), p * (p + 1), p * (p + 2)
    for j in range(model.starts[feature], model.starts[feature + 1]):
        i = model.missing[np.uint64(j)]
        new = model.block_of[np.uint64(i)] != block
        if new:
            block = model.block_of[np.uint64(i)]
            left = model.sizes[np.uint64(block)]
        left -= 1
        step = 1 / left if left > 0 else 0.0
        for u in range(p):
            deviation = load(draws, at + u * samples + i)
            if block >= 0:
                mean = load(draws, block_means + block * p + u) if new else load(work, means + u)
                deviation -= mean
                store(work, means + u, multiply_add(deviation, -step, mean))
            store(work, deviations + u, deviation)
            deviation *= -1 - step
            for v in range(u + 1):
                gram = multiply_add(deviation, load(work, deviations + v), load(work, u * p + v))
                store(work, u * p + v, gram)


@inlined
def _solved(model: WeightsWithGaps, freedom: float, work: Floats) -> Vector:
    """The statistic, by elimination. A column that the others span is passed over."""
    gaps, p = model.gaps, model.columns
    link, df_ratio, xy = gaps.link, gaps.df_ratio, p * p
    left, explained, df1 = splat(1.0), splat(0.0), splat(0.0)
    df2 = splat(freedom + gaps.prior_df)
    for u in range(p - 1 if model.signed else p):
        pivot, along = load(work, u * p + u), load(work, xy + u)
        inverse = select(pivot > ZERO, 1.0 / pivot, 0.0)
        rank = select(pivot > ZERO, 1.0, 0.0)
        df2 -= rank
        if u < model.nuisance:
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
    if model.signed:
        along, pivot = load(work, xy + p - 1), load(work, xy - 1)
        value = signed_value(link, along, pivot, left, df2 - 1.0, df_ratio)
    elif link == Link.F:
        factor = as_complete(explained, left, df1, df2, df_ratio)
        value = select(left > ZERO, explained * factor, np.nan)
    else:
        value = select(left > ZERO, explained * (1.0 / left), np.nan)
    return value
