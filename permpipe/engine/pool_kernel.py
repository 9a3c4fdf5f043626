"""Placing null values among the sorted observed ones, so that they need not be stored.

Values lie between 0 and 1. Each gets a whole number, its key, that never falls as the value rises.
The key's upper bits choose a leaf, which holds the lower 16 bits of the thresholds in that range,
so a value touches one cache line however many features there are. Only where it has the very key
of a threshold, or its leaf is full, is it compared in float64. The counts are exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, Vector, load, maximum, select, sqrt, store
from permpipe.engine.simd.leaves import SLOTS, count_passed, first_counter, is_cut
from permpipe.engine.simd.tiles import aligned

BELOW_ALL = -1e-300  # falls in the first leaf, and reaches no threshold
_ZERO = 1e-13  # a sum of squares below this, out of 1, is rounding
_WHOLE = 2.0**52  # adding this rounds to a whole number, which is then the double's lowest bits
_LEAF, _HALF_LEAF = 2**16, 2**15  # keys; those of a leaf lie round a multiple, as they are signed
_FULL = -1  # in a leaf's first counter, which every value raises


class Thresholds(NamedTuple):
    values: Floats  # ascending
    starts: Integers  # each leaf's first threshold, and then the end of the last leaf's
    cuts: NDArray[np.int16]  # the lower bits of their keys
    root: bool  # keys follow the root, for values that crowd near 0
    scale: float


class Bins(NamedTuple):
    counts: Integers  # `counts[r]` values reached r thresholds, beside those still in the leaves
    leaves: NDArray[np.int16]  # a row for each: the cuts, then the counters


class Keys(NamedTuple):
    """Scratch space for `place`."""

    words: Integers
    quarters: NDArray[np.int16]  # the same memory
    doubtful: NDArray[np.uint64]


def keys_for(values: int) -> Keys:
    words = aligned((values + LANES,), 0, np.int64)
    return Keys(words, words.view(np.int16), np.empty(values + LANES, np.uint64))


def thresholds_of(values: Floats, leaves: int, root: bool) -> Thresholds:
    """`values` ascend from 0. Their keys come by the very arithmetic of `place`."""
    scale, reachable = float(leaves * _LEAF), values[values <= 1]
    keys = ((np.sqrt(reachable) if root else reachable) * scale + (_WHOLE + _LEAF)) - _WHOLE
    starts = np.searchsorted(keys, np.arange(leaves + 3) * _LEAF - _HALF_LEAF)
    return Thresholds(values, starts, keys.astype(np.int64).astype(np.int16), root, scale)


def empty_bins(pool: Thresholds) -> Bins:
    sizes = np.diff(pool.starts)
    leaves = aligned((len(sizes), 2, SLOTS), 0, np.int16)
    leaves[:, 0, 0], leaves[:, 0, 1:] = -_HALF_LEAF, _HALF_LEAF - 1
    leaf = np.repeat(np.arange(len(sizes)), sizes)
    slot, fits = np.arange(len(leaf)) - pool.starts[leaf] + 1, sizes[leaf] < SLOTS
    leaves[leaf[fits], 0, slot[fits]] = pool.cuts[fits]
    leaves[sizes >= SLOTS, 1, 0] = _FULL  # for good
    return Bins(np.zeros(len(pool.values) + 1, np.int64), leaves.reshape(len(sizes), -1))


def all_counts(pool: Thresholds, bins: Bins) -> Integers:
    """`bins.counts` with what the leaves hold."""
    sizes = np.diff(pool.starts)
    passed = bins.leaves[:, SLOTS:].view(np.uint16).astype(np.int64)
    passed[sizes >= SLOTS] = 0
    passed[:, :-1] -= passed[:, 1:].copy()
    leaf, slot = np.nonzero(passed)
    counts = bins.counts.copy()
    np.add.at(counts, pool.starts[leaf] + slot, passed[leaf, slot])
    return counts


@inlined
def bounded_f(between: Vector, within: Vector, ratio: float) -> Vector:
    """between / (between + ratio · within), which rises with F. 0/0 is 0."""
    share = between / (between + ratio * maximum(within, 0.0))
    return select(between > _ZERO, share, 0.0)


@inlined
def _leaf_of(word: int) -> np.uint64:
    return np.uint64(np.uint32((word + _HALF_LEAF) >> 16))


@inlined
def _place_exactly(value: float, leaf: int, pool: Thresholds, bins: Bins) -> None:
    """The plain way, by bisection. It also empties a leaf whose counters would overflow."""
    low, high, leaves = pool.starts[leaf], pool.starts[leaf + np.uint64(1)], bins.leaves
    if leaves[leaf, SLOTS] == _FULL and high - low < SLOTS:
        above = np.int64(0)
        for slot in range(high - low, -1, -1):
            passed = np.int64(np.uint16(leaves[leaf, SLOTS + slot]))
            bins.counts[low + slot] += passed - above
            above, leaves[leaf, SLOTS + slot] = passed, 0
    while low < high:
        middle = (low + high) >> 1
        reached = value >= pool.values[np.uint64(middle)]
        low, high = middle + 1 if reached else low, high if reached else middle
    bins.counts[np.uint64(low)] += 1


@inlined
def place(values: Floats, rows: int, keys: Keys, pool: Thresholds, bins: Bins) -> None:
    """Count the first `rows` vectors of `values` into `bins`."""
    for row in range(rows):
        value = load(values, row)
        key = (sqrt(value) if pool.root else value) * pool.scale + (_WHOLE + _LEAF)
        store(keys.words, row, select(value >= 0.0, key, _WHOLE))
    leaves, doubts = bins.leaves, np.uint64(0)
    for i in range(np.uint64(rows * LANES)):
        leaf = _leaf_of(keys.words[i])
        key = keys.quarters[i * np.uint64(4)]  # the lowest, on a little-endian CPU
        if is_cut(leaves, leaf, key) or first_counter(leaves, leaf) == _FULL:
            keys.doubtful[doubts] = i  # for later, which keeps this loop in registers
            doubts += np.uint64(1)
        else:
            count_passed(leaves, leaf, key)
    for j in range(doubts):
        i = keys.doubtful[j]
        _place_exactly(values[i], _leaf_of(keys.words[i]), pool, bins)


@kernel
def pool_rows(
    scores: NDArray,
    rows: NDArray,
    square: bool,
    ratio: float,
    pool: Thresholds,
    bins: Bins,
    keys: Keys,
) -> None:
    """Pool some rows of R², or of r if `square`."""
    vectors = -(-scores.shape[1] // LANES)
    values = np.empty(vectors * LANES)
    for row in rows:
        line = scores[row]
        for b in range(len(line)):
            values[b] = line[b]
        for b in range(len(line), len(values)):
            values[b] = np.nan
        for i in range(vectors):
            share = load(values, i)
            share = share * share if square else share
            store(
                values, i, select(share == share, bounded_f(share, 1.0 - share, ratio), BELOW_ALL)
            )
        place(values, vectors, keys, pool, bins)
