"""Relocation in every permuted labelling, for `LANES` labellings and `LANES` traits at a time.

Group sums come first, with traits in the lanes. The rest has labellings in the lanes: a tile holds
them sample by sample, with 1 for a negative, and serves every trait. A trait is sorted once, and
the negatives to relocate are found by walking in from a sorted end until each lane has met enough.

A lane's arithmetic never depends on its neighbours, so neither does a result on how the
permutations were cut into shards.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import (
    LANES,
    Vector,
    any_lane,
    load,
    multiply_add,
    select,
    splat,
    sqrt,
    store,
)

HIGHER, LOWER = 0, 1  # the two ends from which negatives move, as indices
FIXED_POINT = 2.0**32  # differences are summed as integers, in units of range / FIXED_POINT
# Power sums lose a group's skewness where it holds less than this share of the sum of squares.
_CANCELLING = 1e-3
_STRIDE = 4  # steps of a walk between two looks at its lanes


class Direction(IntEnum):
    NEGATIVES_HIGHER = auto()
    NEGATIVES_LOWER = auto()
    AUTO = auto()  # by the means
    SKEWNESS = auto()


class Rule(NamedTuple):
    """Values, not types: this kernel takes too long to compile once for each combination."""

    direction: Direction
    two_sided: bool
    with_skewness: bool  # needed for that direction, and for the counts


class Recording(NamedTuple):
    """With P percentages, a labelling gives P + 4 values: the P statistics, the direction taken
    (1 for `HIGHER`, or -1), the skewness of the negatives and of the positives, and the plain
    difference. An array that is not wanted has no rows."""

    observed: Floats  # (trait, P + 4)
    # (trait, 3P + 1): how often each statistic reached the observed one; the same with the observed
    # direction held fixed; the sums of those differences; and the count for skewness.
    counts: Integers
    kept: Floats  # (trait, value, labelling): as many of the P + 4 values as it has room for
    offset: int  # of the first deck among the labellings


class Seats(NamedTuple):
    """Samples are numbered stratum by stratum, negatives first."""

    stratum: Integers  # of each sample
    splits: Integers  # each stratum's first positive
    negatives: Integers
    fewer: Integers  # the samples of the smaller group


class Sorted(NamedTuple):
    """One row for each trait."""

    values: Floats  # centred, with a range of 1, and 0 where missing
    present: Flags
    order: NDArray[np.int32]  # samples by value, then the missing ones by number
    sizes: Integers  # negatives and positives present
    moved: Integers  # for each percentage, ascending
    powers: Floats  # sums of the values, their squares and their cubes
    tolerances: Floats  # for a tie of differences, and of skewness

    def part(self, rows: slice) -> "Sorted":
        return Sorted._make(field[rows] for field in self)


@inlined
def skewness(size: float, squares: Vector, cubes: Vector, tolerance: float) -> Vector:
    """From sums about the group's mean. That of a constant group counts as 0."""
    varies = squares > size * tolerance * tolerance
    return select(varies, cubes * np.sqrt(size) / (squares * sqrt(squares)), 0.0)


@inlined
def _deal(decks: NDArray, first: int, seats: Seats, tile: Floats) -> None:
    for sample in range(len(tile)):
        store(tile, sample, splat(0.0))
    for lane in range(LANES):
        deck = decks[min(first + lane, len(decks) - 1)]
        for i in range(len(seats.negatives)):
            tile[np.uint64(deck[np.uint64(seats.negatives[i])]), lane] = 1.0


@inlined
def _rebalance(
    decks: NDArray,
    first: int,
    seats: Seats,
    present: Flags,
    missing: NDArray[np.int32],
    tile: Floats,
    scratch: Floats,
    flipped: Integers,
) -> int:
    """Give the samples that have a value as many negatives in each stratum as were observed.

    They become the first so many of them in the deck, which is a uniform choice. Only those
    near the split change sides; `flipped` records where.
    """
    flips = 0
    excess = splat(0.0)
    for i in range(len(missing)):
        sample = missing[i]
        stratum = seats.stratum[sample]
        split = seats.splits[stratum]
        excess += np.float64(sample < split) - load(tile, sample)
        if i + 1 < len(missing) and seats.stratum[missing[i + 1]] == stratum:
            continue
        store(scratch, 0, excess)
        excess = splat(0.0)
        for lane in range(LANES):
            row = min(first + lane, len(decks) - 1)
            surplus = scratch[0, lane] > 0
            seat, step = (split - 1, -1) if surplus else (split, 1)
            enough = flips + int(abs(scratch[0, lane]))
            while flips < enough:
                other = np.uint64(decks[row, np.uint64(seat)])
                if present[other]:
                    tile[other, lane] = not surplus
                    flipped[flips] = np.int64(other) * LANES + lane
                    flips += 1
                seat += step
    return flips


@inlined
def _power_sums(
    decks: NDArray, first: int, seats: Seats, values: Floats, all_three: bool, sums: Floats
) -> None:
    """`sums[power, labelling, trait]` over the smaller group, for one tile of traits."""
    for lane in range(LANES):
        deck = decks[min(first + lane, len(decks) - 1)]
        total = squares = cubes = splat(0.0)
        if all_three:
            for i in range(len(seats.fewer)):
                value = load(values, deck[np.uint64(seats.fewer[i])])
                square = value * value
                total += value
                squares += square
                cubes = multiply_add(square, value, cubes)
        else:
            for i in range(len(seats.fewer)):
                total += load(values, deck[np.uint64(seats.fewer[i])])
        store(sums, lane, total)
        store(sums, LANES + lane, squares)
        store(sums, 2 * LANES + lane, cubes)


@inlined
def _negatives_sums(
    sums: Floats,
    seats: Seats,
    traits: Sorted,
    trait: int,
    tile: Floats,
    flipped: Integers,
    out: Floats,
) -> None:
    """`out[power, labelling]` for one trait, with the samples that `_rebalance` moved."""
    sample = seats.fewer[0]
    of_positives = sample >= seats.splits[seats.stratum[sample]]
    for power in range(3):
        for lane in range(LANES):
            part = sums[power, lane, np.uint64(trait % LANES)]
            out[power, lane] = traits.powers[trait, power] - part if of_positives else part
    for i in range(len(flipped)):
        row, column = np.uint64(flipped[i] // LANES), np.uint64(flipped[i] % LANES)
        value = traits.values[trait, row]
        change = (2 * tile[row, column] - 1) * value
        out[0, column] += change
        out[1, column] += change * value
        out[2, column] += change * value * value


@inlined
def _group_skewness(
    tile: Floats, traits: Sorted, trait: int, group: int, sums: tuple[Vector, Vector, Vector]
) -> Vector:
    """Of the negatives (group 0) or the positives, from their power sums where those will do."""
    total, squares, cubes = sums
    size = np.float64(traits.sizes[trait, group])
    mean = total * (1 / size)
    cubes -= mean * (3.0 * squares - 2.0 * mean * total)
    squares -= mean * total
    cancelled = squares < _CANCELLING * traits.powers[trait, 1]
    if any_lane(cancelled):
        near_squares = near_cubes = splat(0.0)
        for i in range(len(tile)):
            if traits.present[trait, i]:
                deviation = abs(load(tile, i) - group) * (traits.values[trait, i] - mean)
                near_squares += deviation * deviation
                near_cubes += deviation * deviation * deviation
        squares = select(cancelled, near_squares, squares)
        cubes = select(cancelled, near_cubes, cubes)
    return skewness(size, squares, cubes, traits.tolerances[trait, 0])


@inlined
def _walk(
    tile: Floats, values: Floats, order: NDArray, step: int, moved: Integers, sums: Floats
) -> None:
    """For each percentage, the negatives' sum once those nearest to one end have moved.

    `order` is walked upwards from its start or downwards from its end. The last two rows of `sums`
    are scratch, and the very last comes with the sum of all negatives.
    """
    place, stop = (0, len(order)) if step > 0 else (len(order) - 1, -1)
    paused = len(moved)
    met, total, known = splat(0.0), load(sums, paused + 1), 0  # no lane has met more than `known`
    for column in range(len(moved)):
        wanted = moved[column]
        # All lanes go together while none can have too many. The next percentage goes on from
        # there. Looking at the lanes costs more than a step, so look only every few steps.
        while known < wanted:
            for _ in range(wanted - known):
                sample = np.uint64(order[np.uint64(place)])
                met += load(tile, sample)
                total = multiply_add(load(tile, sample), -values[sample], total)
                place += step
            known = wanted if any_lane(met > wanted - _STRIDE) else wanted - _STRIDE
        store(sums, paused, met)
        store(sums, paused + 1, total)
        ahead, left = place, wanted - met
        while any_lane(left > 0.0):
            for _ in range(min(_STRIDE, (stop - ahead) * step)):
                sample = np.uint64(order[np.uint64(ahead)])
                negative = select(left > 0.0, load(tile, sample), 0.0)
                total = multiply_add(negative, -values[sample], total)
                left -= negative
                ahead += step
        store(sums, column, total)
        met, total = load(sums, paused), load(sums, paused + 1)


@inlined
def _differences(
    tile: Floats, traits: Sorted, trait: int, end: int, sums: Floats, out: Floats
) -> None:
    """For each percentage, the difference after relocation. `sums` is as for `_walk`."""
    negatives, positives = traits.sizes[trait, 0], traits.sizes[trait, 1]
    order, moved = traits.order[trait, : negatives + positives], traits.moved[trait]
    _walk(tile, traits.values[trait], order, 1 if end == HIGHER else -1, moved, sums)
    for column in range(len(moved)):
        share = 1 / (positives + moved[column])
        factor = 1 / (negatives - moved[column]) + share
        store(out, column, load(sums, column) * factor - traits.powers[trait, 0] * share)


@inlined
def _statistics(
    tile: Floats, traits: Sorted, trait: int, rule: Rule, ends: Floats, out: Floats
) -> None:
    """From the negatives' power sums in `out`, the values that `Recording` lists."""
    columns, powers = traits.moved.shape[1], traits.powers[trait]
    total, squares, cubes = load(out, 0), load(out, 1), load(out, 2)
    negative = positive = splat(0.0)
    if rule.with_skewness:
        others = (powers[0] - total, powers[1] - squares, powers[2] - cubes)
        negative = _group_skewness(tile, traits, trait, 0, (total, squares, cubes))
        positive = _group_skewness(tile, traits, trait, 1, others)
    share = 1 / traits.sizes[trait, 1]
    plain = total * (1 / traits.sizes[trait, 0] + share) - powers[0] * share

    # A tie goes to HIGHER, in the data and in every permutation alike.
    sign = splat(-1.0 if rule.direction == Direction.NEGATIVES_LOWER else 1.0)
    if rule.direction == Direction.AUTO:
        sign = select(plain < -traits.tolerances[trait, 0], -1.0, 1.0)
    elif rule.direction == Direction.SKEWNESS:
        sign = select(negative - positive > traits.tolerances[trait, 1], -1.0, 1.0)
    store(out, columns, sign)
    store(out, columns + 1, negative)
    store(out, columns + 2, positive)
    store(out, columns + 3, plain)

    for end in range(2):
        opposite = Direction.NEGATIVES_LOWER if end == HIGHER else Direction.NEGATIVES_HIGHER
        if rule.direction != opposite:
            store(out, 2 * columns + 5, total)
            _differences(tile, traits, trait, end, out[columns + 4 :], ends[end])
    for column in range(columns):
        higher, lower = load(ends, column), load(ends, columns + column)
        statistic = select(load(out, columns) > 0.0, higher, 0.0 - lower)
        store(out, column, abs(statistic) if rule.two_sided else statistic)


@inlined
def _count(
    ends: Floats,
    out: Floats,
    lanes: int,
    two_sided: bool,
    observed: Floats,
    tolerances: Floats,
    counts: Integers,
) -> None:
    columns = ends.shape[1]
    sign = observed[columns]
    end = HIGHER if sign > 0 else LOWER
    for column in range(columns):
        least = observed[column] - tolerances[0]
        reached = held = summed = 0
        for lane in range(lanes):
            difference = ends[end, column, lane]
            reached += out[column, lane] >= least
            held += (abs(difference) if two_sided else sign * difference) >= least
            summed += int(np.rint(difference * FIXED_POINT))
        counts[column] += reached
        counts[columns + column] += held
        counts[2 * columns + column] += summed
    least = abs(observed[columns + 1] - observed[columns + 2]) - tolerances[1]
    reached = 0
    for lane in range(lanes):
        reached += abs(out[columns + 1, lane] - out[columns + 2, lane]) >= least
    counts[3 * columns] += reached


@kernel
def relocate(
    decks: NDArray[np.int32],
    seats: Seats,
    traits: Sorted,
    tiles: Floats,
    rule: Rule,
    output: Recording,
) -> None:
    """Go through the labellings that `decks` make. `tiles` holds the traits' values."""
    observed, counts, kept, offset = output
    samples, columns = decks.shape[1], traits.moved.shape[1]
    buffer = np.empty(samples * LANES + 8)
    skip = -np.int64(buffer.ctypes.data // 8) % 8  # start on a cache line
    cells = buffer[skip : skip + samples * LANES]
    tile = cells.reshape(samples, LANES)
    flipped = np.empty(samples * LANES, np.int64)
    sums = np.empty((3, LANES, LANES))
    ends = np.zeros((2, columns, LANES))
    out = np.zeros((2 * columns + 6, LANES))  # P + 4 values, and then the sums of `_walk`
    for first in range(0, len(decks), LANES):
        lanes = min(LANES, len(decks) - first)
        _deal(decks, first, seats, tile)
        for trait in range(len(traits.values)):
            if trait % LANES == 0:
                _power_sums(decks, first, seats, tiles[trait // LANES], rule.with_skewness, sums)
            missing = traits.order[trait, traits.sizes[trait, 0] + traits.sizes[trait, 1] :]
            present = traits.present[trait]
            flips = _rebalance(decks, first, seats, present, missing, tile, out, flipped)
            _negatives_sums(sums, seats, traits, trait, tile, flipped[:flips], out)
            _statistics(tile, traits, trait, rule, ends, out)
            for i in range(flips):
                cells[flipped[i]] = 1 - cells[flipped[i]]
            for row in range(kept.shape[1]):
                for lane in range(lanes):
                    kept[trait, row, np.uint64(offset + first + lane)] = out[row, lane]
            if len(counts):
                ties = traits.tolerances[trait]
                _count(ends, out, lanes, rule.two_sided, observed[trait], ties, counts[trait])
