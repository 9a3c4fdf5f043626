"""Ranking each row's scores in its own null distribution, without sorting it.

Scores spread smoothly, so dealing them into equal cells all but sorts them. The values below a
score are then those of the earlier cells, and a few of its own cell that one window compares.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, WINDOW, any_lane, count_below, load, maximum, splat, store

P_SLACK = 1 + 1e-12  # equal p-values may have been rounded apart
_FEW = 8  # see `step_min_p`
_CROWD = 64  # values in a cell, past which it is sorted and bisected


class _Scratch(NamedTuple):
    dealt: Floats
    cells: NDArray[np.int32]
    starts: NDArray[np.uint32]  # of the cells in `dealt`


@kernel
def _scratch(size: int) -> _Scratch:
    return _Scratch(
        np.empty(size + 2 * LANES), np.empty(size, np.int32), np.empty(2 * size + 4, np.uint32)
    )


@inlined
def _range(values: Floats, spare: Floats) -> tuple[float, float]:
    """Of the values that are defined. LLVM would not take these a vector at a time."""
    vectors, below, above = len(values) // LANES, splat(-np.inf), splat(-np.inf)
    for i in range(vectors):
        below, above = maximum(0.0 - load(values, i), below), maximum(load(values, i), above)
    store(spare, 0, below)
    store(spare, 1, above)
    low, high = np.inf, -np.inf
    for lane in range(LANES):
        low, high = min(low, -spare[lane]), max(high, spare[LANES + lane])
    for i in range(vectors * LANES, len(values)):
        low, high = values[i] if values[i] < low else low, values[i] if values[i] > high else high
    return low, high


@inlined
def _to_cells(
    values: Floats, less: float, low: float, scale: float, last: int, out: NDArray
) -> None:
    for i in range(np.uint64(len(values))):
        place = (values[i] - less - low) * scale
        place = place if place > 0 else 0.0
        out[i] = np.int32(place if place < last else last)


@inlined
def _sift_down(heap: Floats, at: int, size: int) -> None:
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap[child + 1] > heap[child]
        if heap[at] >= heap[child]:
            break
        heap[at], heap[child], at = heap[child], heap[at], child


@inlined
def _sort(values: Floats) -> None:
    """Heapsort: ties, which crowd a cell, cost it least, and it compiles in a moment."""
    for at in range(len(values) // 2 - 1, -1, -1):
        _sift_down(values, at, len(values))
    for size in range(len(values) - 1, 0, -1):
        values[0], values[size] = values[size], values[0]
        _sift_down(values, 0, size)


@kernel
def _rank(null: Floats, scores: Floats, tolerance: float, scratch: _Scratch, out: NDArray) -> int:
    """Write how many defined values of `null` reach each score; all of them if that is NaN.
    Returns their number."""
    dealt, cells, starts = scratch
    one, two, last = np.uint64(1), np.uint64(2), 2 * len(null)
    low, high = _range(null, dealt)
    scale = last / (high - low) if 1e-290 < high - low < np.inf else 0.0
    _to_cells(null, 0.0, low, scale, last, cells)
    for cell in range(last + 3):
        starts[cell] = 0
    for i in range(np.uint64(len(null))):
        starts[np.uint64(np.uint32(cells[i])) + two] += np.uint32(null[i] == null[i])
    total = fullest = np.uint32(0)
    for cell in range(np.uint64(last + 3)):
        fullest = max(fullest, starts[cell])
    for cell in range(np.uint64(last + 3)):
        total = np.uint32(total + starts[cell])
        starts[cell] = total
    # Each cell's start lies one place on, and dealing moves it to where the next cell starts.
    for i in range(np.uint64(len(null))):
        if null[i] == null[i]:
            after = np.uint64(np.uint32(cells[i])) + one
            dealt[starts[after]] = null[i]
            starts[after] += np.uint32(1)
    for i in range(WINDOW):
        dealt[total + i] = np.inf
    for cell in range(last + 1 if fullest > _CROWD else 0):
        if starts[cell + 1] - starts[cell] > _CROWD:
            _sort(dealt[starts[cell] : starts[cell + 1]])
    _to_cells(scores, tolerance, low, scale, last, cells)
    for i in range(np.uint64(len(scores))):
        value, own = scores[i] - tolerance, np.uint64(np.uint32(cells[i]))
        start = np.uint64(starts[own])
        below, end = start + count_below(dealt, start, value), np.uint64(starts[own + one])
        if end - start > WINDOW:
            below = _below_in_cell(dealt, start, end, value)
        out[i] = total - below
    return int(total)


@inlined
def _below_in_cell(dealt: Floats, start: np.uint64, end: np.uint64, value: float) -> np.uint64:
    below = start
    if end - start <= _CROWD:
        for at in range(start, end, np.uint64(WINDOW)):
            below += count_below(dealt, np.uint64(at), value)
        return below
    while below < end:
        middle = (below + end) >> np.uint64(1)
        below, end = (middle + np.uint64(1), end) if dealt[middle] < value else (below, middle)
    return below


@kernel
def reaching(scores: Floats, first: int, tolerance: Floats) -> tuple[NDArray, Integers]:
    """How many of a row's columns from `first` on reach each of its scores, and are defined."""
    reached, defined = np.empty(scores.shape, np.int64), np.empty(len(scores), np.int64)
    scratch = _scratch(scores.shape[1])
    for row in range(len(scores)):
        line = scores[row]
        defined[row] = _rank(line[first:], line, tolerance[row], scratch, reached[row])
    return reached, defined


@inlined
def _under_the_top(line: Floats, wanted: int, spare: Floats) -> float:
    """A value that at least `wanted` of the line reach: the least maximum of so many sets."""
    sets, vectors = -(-wanted // LANES), len(line) // LANES
    if 8 * sets > vectors:
        return -np.inf
    for own in range(sets):
        largest = splat(-np.inf)
        for i in range(own, vectors, sets):
            largest = maximum(load(line, i), largest)
        store(spare, own, largest)
    least = np.inf
    for i in range(wanted):
        least = min(least, spare[i])
    return least


@inlined
def _those_reaching(
    line: Floats, bar: float, top: Floats, places: Integers
) -> tuple[np.int64, int]:
    """List the scores that reach `bar`. Returns their number, and that of all defined ones."""
    found, defined = np.uint64(0), 0
    for b in range(np.uint64(len(line))):
        defined += line[b] == line[b]
    for first in range(0, len(line), LANES):
        if first + LANES > len(line) or any_lane(load(line, first // LANES) >= bar):
            for b in range(np.uint64(first), np.uint64(min(first + LANES, len(line)))):
                top[found], places[found] = line[b], b
                found += np.uint64(line[b] >= bar)
    return np.int64(found), defined


@inlined
def _ceiling(minima: Floats, highest: Floats) -> float:
    """Twice the `_FEW`-th highest minimum."""
    for i in range(_FEW):
        highest[i] = 0.0
    for b in range(np.uint64(len(minima))):
        value = minima[b]
        for i in range(_FEW if value > highest[_FEW - 1] else 0):
            highest[i], value = max(highest[i], value), min(highest[i], value)
    return 2 * highest[_FEW - 1]


@kernel
def step_min_p(
    scores: Floats, first: int, tolerance: Floats, p: Floats, minima: Floats
) -> Integers:
    """Carry each rearrangement's least p-value through the rows, and count those at most `p`.

    Only the top of a row can lower a minimum: past the first rows, a few dozen scores. A score
    at the foot of that top has a p-value above the ceiling, so its rank need not be exact. The
    few minima above the ceiling, such as that of the observed data, are counted one by one.
    """
    size = len(minima)
    scratch, top, counts = _scratch(size), np.empty(size), np.empty(len(scores), np.int64)
    places, reached = np.empty(size, np.int64), np.empty(size, np.int64)
    ceiling = _ceiling(minima, scratch.dealt)
    wanted, high, few = int(ceiling * size) + 2, np.empty(_FEW, np.int64), 0
    for b in range(size):
        if minima[b] > ceiling:
            high[few], few = b, few + 1
    for row in range(len(scores)):
        line = scores[row, first:]
        found, defined = _those_reaching(line, _under_the_top(line, wanted, top), top, places)
        _rank(top[:found], top[:found], tolerance[row], scratch, reached)
        for i in range(found):
            if minima[places[i]] <= ceiling:
                minima[places[i]] = min(minima[places[i]], reached[i] / defined)
        for i in range(few):
            count, least = 0, line[high[i]] - tolerance[row]
            for b in range(size):
                count += line[b] >= least
            if count:  # otherwise the score is undefined
                minima[high[i]] = min(minima[high[i]], count / defined)
        count, limit = 0, p[row] * P_SLACK
        for b in range(size):
            count += minima[b] <= limit
        counts[row] = count
    return counts
