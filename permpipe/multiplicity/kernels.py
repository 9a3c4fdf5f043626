"""Passes over a block of null scores: a row for each test, a column for each rearrangement."""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.jit import inlined, kernel

P_SLACK = 1 + 1e-12  # equal p-values may have been rounded apart
_CROWD = 48  # values in a cell, past which insertion would be slow


@kernel
def tally_rows(scores: NDArray, order: NDArray, limits: NDArray, counts: NDArray) -> None:
    """Add to `counts` (3, rows) how often each row's limit was reached, its score was defined,
    and its limit was reached by the maximum of that row and all before it in `order`."""
    maxima = np.full(scores.shape[1], -np.inf)
    for row in order:
        line, limit = scores[row], limits[row]
        reached = defined = stepped = 0
        for b in range(len(line)):
            score = line[b]
            largest = score if score > maxima[b] else maxima[b]
            maxima[b] = largest
            reached += score >= limit
            defined += score == score
            stepped += largest >= limit
        counts[0, row] += reached
        counts[1, row] += defined
        counts[2, row] += stepped


@kernel
def kth_largest(scores: NDArray, k: int) -> NDArray:
    """Of each column. A column with fewer than k defined scores gives −∞."""
    top = np.full((k, scores.shape[1]), -np.inf)
    for row in range(len(scores)):
        for b in range(scores.shape[1]):
            score = scores[row, b]
            if score > top[0, b]:
                i = 1
                while i < k and top[i, b] < score:
                    top[i - 1, b] = top[i, b]
                    i += 1
                top[i - 1, b] = score
    return top[0]


@kernel
def sorted_rows(scores: NDArray) -> NDArray:
    """Each row in order, with NaN last. Scores spread smoothly, so dealing them into equal cells
    all but sorts them; NumPy's sort is also several times slower than usual on some CPUs."""
    out = np.empty(scores.shape)
    size, one = np.uint64(scores.shape[1]), np.uint64(1)
    cells = np.empty(size, np.uint32)
    ends = np.empty(size + np.uint64(3), np.uint32)
    for row in range(len(scores)):
        line, ordered = scores[row], out[row]
        low, high = np.inf, -np.inf
        for b in range(size):
            low = line[b] if line[b] < low else low
            high = line[b] if line[b] > high else high
        scale = (size - 1.0) / (high - low) if 1e-300 < high - low < np.inf else 0.0
        for b in range(size):
            place = (line[b] - low) * scale if scale else 0.0
            cells[b] = np.int32(place if line[b] == line[b] else size)
        ends[:] = 0
        for b in range(size):
            ends[cells[b] + one] += 1
        crowded = False
        for cell in range(one, size + one):
            crowded |= ends[cell] > _CROWD
            ends[cell] += ends[cell - one]
        for b in range(size):
            ordered[ends[cells[b]]] = line[b]
            ends[cells[b]] += 1
        first = np.int64(0)
        for cell in range(np.int64(size) if crowded else 0):
            if ends[cell] - first > _CROWD:
                ordered[first : ends[cell]].sort()
            first = np.int64(ends[cell])
        for b in range(one, np.uint64(ends[size - one])):
            value, at = ordered[b], np.uint64(b)
            while at and ordered[at - one] > value:
                ordered[at] = ordered[at - one]
                at -= one
            ordered[at] = value
    return out


@inlined
def _first_at_least(ordered: NDArray, low: int, high: int, value: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if ordered[np.uint64(middle)] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _defined(ordered: NDArray) -> int:
    """Sorting puts NaN last."""
    count = len(ordered)
    while count and ordered[count - 1] != ordered[count - 1]:
        count -= 1
    return count


@kernel
def null_p_values(scores: NDArray, ordered: NDArray, tolerance: NDArray) -> None:
    """Replace each score by the share of its row of `ordered` that reaches it; NaN by 1."""
    cells = ordered.shape[1]
    table = np.empty(cells + 3, np.int64)
    for row in range(len(scores)):
        line, reference = scores[row], ordered[row]
        count = _defined(reference)
        low, span = reference[0], reference[max(count - 1, 0)] - reference[0]
        scale = cells / span if 1e-300 < span < np.inf else 0.0
        # table[c] counts the values in cells before c, which leaves a search within one cell.
        table[:] = 0
        for i in range(count if scale else 0):
            table[np.uint64((reference[i] - low) * scale) + np.uint64(1)] += 1
        for cell in range(1, len(table)):
            table[cell] += table[cell - 1]
        for b in range(len(line)):
            value = line[b] - tolerance[row]
            below = 0
            if value > low and scale:
                at = np.uint64(min((value - low) * scale, cells))
                below = _first_at_least(reference, table[at], table[at + np.uint64(1)], value)
            elif value > low:
                below = _first_at_least(reference, 0, count, value)
            line[b] = (count - below) / count if count else 1.0


@kernel
def step_min_p(
    scores: NDArray, ordered: NDArray, tolerance: NDArray, p: NDArray, minima: NDArray, out: NDArray
) -> None:
    """Carry each rearrangement's least p-value through the rows, and count those at most `p`."""
    for row in range(len(scores)):
        line, reference = scores[row], ordered[row]
        count = _defined(reference)
        for b in range(len(line)):
            # Only a score among the top `minima[b]` of its row can lower that minimum.
            bar = max(count - 1 - int(minima[b] * count), 0)
            if line[b] - tolerance[row] > reference[np.uint64(bar)]:
                below = _first_at_least(reference, bar, count, line[b] - tolerance[row])
                minima[b] = min(minima[b], (count - below) / count)
        reached, limit = 0, p[row] * P_SLACK
        for b in range(len(line)):
            reached += minima[b] <= limit
        out[row] = reached
