"""`counting.tally` behind a screen of 16-bit integers, which has four times the lanes.

A rough score settles a comparison unless it lies within its rounding bound of the limit. The rest
go to the float64 model, so the counts are those of the plain kernel. `int16_screen` has the bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import fill, inlined, kernel
from permpipe.engine.simd import LANES, Vector, any_lane, lanes_of, load, select, shorts, store
from permpipe.engine.simd.shorts import BAND
from permpipe.engine.simd.sums import short_group_sum
from permpipe.methods.permutation.kernels import linear
from permpipe.methods.permutation.kernels.counting import Workspace, score_of, step_down_row

Int16s = NDArray[np.int16]
TOP = 32_767  # the largest rough score
_WHOLE = -1  # the largest share, 2¹⁶ − 1, which stands for a weight of 1
_RUN = 128  # rearrangements between two rechecks
_TILES = BAND // LANES  # in a band
_ONE_TILE = np.uint64(2**LANES - 1)


class TwoGroups(NamedTuple):
    """The twin of `linear.TwoGroups`. `picks` are its draws, as rows of `tile`."""

    edges: Integers
    signs: Int16s  # (band, 2, lane): of the two factors that make a score

    def fill(self, band: int, tile: Int16s, picks: NDArray, out: Int16s) -> None:
        signs = self.signs[band]
        for row in range(np.uint64(len(picks))):
            total = short_group_sum(tile, picks, row, self.edges, 0)
            up, down = total * shorts.load(signs, 0), total * shorts.load(signs, 1)
            shorts.store(out, row, shorts.maximum(up, down))


class Groups(NamedTuple):
    """The twin of `linear.Groups`."""

    edges: Integers
    # (group, lane): its weight out of 2¹⁶, unsigned; 0 where the next has the same, and will weigh
    # for both.
    shares: Int16s

    def fill(self, band: int, tile: Int16s, picks: NDArray, out: Int16s) -> None:
        edges, shares = self.edges, self.shares
        for row in range(np.uint64(len(picks))):
            value = total = squares = shorts.splat(0)
            for group in range(len(edges)):
                part = total  # the last group's, but for its sign
                if group < len(edges) - 1:
                    part = short_group_sum(tile, picks, row, edges, group)
                    total += part
                squares += shorts.square(part)
                if shares[group, 0] == _WHOLE:
                    value, squares = value + squares, shorts.splat(0)
                elif shares[group, 0]:
                    value += shorts.fraction(squares, shorts.load(shares, group))
                    squares = shorts.splat(0)
            shorts.store(out, row, value)


class Screen(NamedTuple):
    model: TwoGroups | Groups
    bands: Int16s  # (band, sample, lane)
    # Samples may go in chunks of this many, whose every subset is summed beforehand. A group then
    # takes one row from each chunk. With 0, it takes its samples' own rows.
    chunk: int
    # (band, 2, lane): a rough score must pass the first to reach the limit, and does so if it
    # passes the second.
    bounds: Int16s
    limits: Floats  # (band, 2): the least and the greatest in the band
    # (band, 2): a lane whose score passes x has a rough score above the lesser of x times either,
    # less `margin`.
    gains: Floats
    margin: float


@inlined
def _sum_subsets(tile: Int16s, chunk: int, out: Int16s) -> None:
    """Row `m` of a chunk's 2^`chunk` sums the samples whose bits are set in m."""
    for sample in range(len(tile)):
        first, known = sample // chunk << chunk, 1 << sample % chunk
        for m in range(first, first + known):
            shorts.store(out, m + known, shorts.load(out, m) + shorts.load(tile, sample))


@inlined
def _sift(
    screen: Screen, band: int, rough: Int16s, rows: int, sure: Int16s, doubts: NDArray
) -> None:
    """Count the lanes that surely reach their limit, and mark those in doubt."""
    low, high = shorts.load(screen.bounds, 2 * band), shorts.load(screen.bounds, 2 * band + 1)
    passed = shorts.splat(0)
    for row in range(rows):
        value = shorts.load(rough, row)
        passed += shorts.one_if_greater(value, high)
        doubts[row] = (value > low) ^ (value > high)
    shorts.store(sure, 0, passed)


@inlined
def _settle_maxima(
    screen: Screen, band: int, rough: Int16s, maxima: Floats, bars: Int16s, unsettled: NDArray
) -> int:
    """Mark the rearrangements whose maximum may rise in this band, or lies among its limits.
    Returns how many of the others reach every limit."""
    least, greatest = screen.limits[band, 0], screen.limits[band, 1]
    first, second, above = screen.gains[band, 0], screen.gains[band, 1], 0
    for row in range(len(maxima)):
        bar = min(maxima[row] * first, maxima[row] * second) - screen.margin
        bars[row] = np.int32(min(max(bar, -TOP - 1.0), TOP))
    for row in range(len(maxima)):
        unsettled[row] = (shorts.load(rough, row) > shorts.splat(bars[row])) != 0
    for row in range(len(maxima)):
        above += (maxima[row] >= greatest) & ~unsettled[row]
        unsettled[row] |= (maxima[row] >= least) & (maxima[row] < greatest)
    return above


@inlined
def _marked(
    rows: NDArray, doubts: NDArray, lanes: np.uint64, unsettled: NDArray, out: NDArray
) -> np.uint64:
    """List and count, without a branch, the rows that are unsettled or in doubt in `lanes`."""
    found = np.uint64(0)
    for row in rows:
        out[found] = row
        found += np.uint64((doubts[row] & lanes != 0) | unsettled[row])
    return found


@inlined
def _recheck(values: Floats, lanes: NDArray, t: int, doubts: np.uint64, counts: NDArray) -> Vector:
    """Count the doubtful lanes of tile `t` by their float64 scores, which it returns."""
    score = score_of(load(values, 0), load(lanes, 3 * t), load(lanes, 3 * t + 1))
    hit = select(lanes_of(doubts) & (score >= load(lanes, 3 * t + 2)), 1.0, 0.0)
    store(counts, 3 * t, load(counts, 3 * t) + hit)
    return score


@inlined
def _step_down(
    score: Vector, largest: float, scratch: Floats, lanes: NDArray, t: int, counts: NDArray
) -> float:
    """Carry a rearrangement's maximum through tile `t`."""
    if any_lane(score > largest):
        store(scratch, 0, score)
        return float(step_down_row(scratch, 0, largest, lanes, counts, t))
    hit = select(largest >= load(lanes, 3 * t + 2), 1.0, 0.0)
    store(counts, 3 * t + 2, load(counts, 3 * t + 2) + hit)
    return largest


@kernel
def tally(
    screen: Screen,
    picks: NDArray,
    subsets: Int16s,
    model: linear.TwoGroups | linear.Groups,
    lanes: NDArray,
    draws: NDArray,
    work: Workspace,
    step_down: bool,
    counts: NDArray,
) -> None:
    """See `counting.tally`. `subsets` is scratch for a band's sums of subsets, and starts as 0."""
    values, maxima = work.values, np.full(len(draws), -np.inf)
    rough, sure = np.empty((_RUN, BAND), np.int16), np.empty(BAND, np.int16)
    doubts, unsettled = np.empty(_RUN, np.uint64), np.zeros(_RUN, np.bool_)
    bars, reached = np.empty(_RUN, np.int16), np.empty(BAND, np.int32)
    every, in_band, in_tile = np.empty_like(doubts), np.empty_like(doubts), np.empty_like(doubts)
    for row in range(_RUN):
        every[row] = row
    for band in range(len(screen.bounds)):
        first, tiles = band * _TILES, min(_TILES, len(lanes) - band * _TILES)
        above, tile = 0, screen.bands[band]
        if screen.chunk:
            _sum_subsets(tile, screen.chunk, subsets)
            tile = subsets
        for lane in range(BAND):
            reached[lane] = 0
        for start in range(0, len(draws), _RUN):
            rows = min(_RUN, len(draws) - start)
            fill(screen.model, band, tile, picks[start : start + rows], rough)
            _sift(screen, band, rough, rows, sure, doubts)
            for lane in range(BAND):
                reached[lane] += sure[lane]
            if step_down:
                above += _settle_maxima(screen, band, rough, maxima[start:][:rows], bars, unsettled)
            marked = in_band[: _marked(every[:rows], doubts, ~np.uint64(0), unsettled, in_band)]
            for i in range(tiles):
                t, shift = first + i, np.uint64(i * LANES)
                found = _marked(marked, doubts, _ONE_TILE << shift, unsettled, in_tile)
                for at in in_tile[:found]:
                    b = start + np.int64(at)
                    fill(model, t, draws, b, 1, values, work.scratch)
                    score = _recheck(values, lanes, t, doubts[at] >> shift, counts)
                    if unsettled[at]:
                        maxima[b] = _step_down(score, maxima[b], values, lanes, t, counts)
        for i in range(tiles):
            for lane in range(LANES):
                counts[first + i, 0, lane] += reached[i * LANES + lane]
                counts[first + i, 1, lane] += len(draws)
                counts[first + i, 2, lane] += above
