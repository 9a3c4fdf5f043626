"""Where a shift lies among all differences of two sorted samples, without forming them.

A feature is a row of `high` and of `low`, each sorted, with its `sizes` values first. Both kernels
take a shift for each of `rows`, and end their output with the nearest differences: the largest
that is at most the shift, and the smallest above it.
"""

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel


@inlined
def _merge(high: Floats, low: Floats, shift: float, under: Integers) -> tuple[float, float]:
    """`under` gets how many of the other sample lie under each value, once `high` is shifted."""
    under[0, : len(high)], under[1, : len(low)] = len(low), len(high)
    i, j, below, above = 0, 0, -np.inf, np.inf
    while i < len(high) and j < len(low):  # with no branch, which would be a guess each time
        difference = high[i] - low[j]
        over = difference > shift
        under[0, i], under[1, j] = j + over, i + 1 - over
        below = max(below, -np.inf if over else difference)
        above = min(above, difference if over else np.inf)
        i, j = i + 1 - over, j + over
    return below, above


@kernel
def count_up_to(
    high: Floats, low: Floats, sizes: Integers, walsh: bool, rows: Integers, shifts: Floats
) -> Floats:
    """The differences up to each shift. With `walsh`, `low` is `high` negated, and the sum of two
    values counts once, whichever comes first."""
    out = np.empty((3, len(rows)))
    under = np.empty((2, max(high.shape[1], low.shape[1])), np.int64)
    for at, row in enumerate(rows):
        m, n = sizes[0, row], sizes[1, row]
        out[1, at], out[2, at] = _merge(high[row, :m], low[row, :n], shifts[at], under)
        count = m * n
        for i in range(m):
            count += (walsh and 2 * high[row, i] <= shifts[at]) - under[0, i]
        out[0, at] = count / 2 if walsh else count
    return out


@kernel
def rank_sums(
    values: tuple[Floats, Floats],
    own_ranks: tuple[Floats, Floats],
    strata: tuple[Integers, Integers],
    sizes: Integers,
    count: int,
    rows: Integers,
    shifts: Floats,
) -> Floats:
    """The rank sum of the second sample less its mean, and its variance, within `count` strata."""
    (high, low), out = values, np.empty((4, len(rows)))
    under = np.empty((2, max(high.shape[1], low.shape[1])), np.int64)
    cells = np.empty((count, 2, 3))
    for at, row in enumerate(rows):
        m, n = sizes[0, row], sizes[1, row]
        out[2, at], out[3, at] = _merge(high[row, :m], low[row, :n], shifts[at], under)
        cells[:] = 0
        for arm in range(2):
            own, codes = own_ranks[arm][row], strata[arm][row]
            for i in range(sizes[arm, row]):
                rank = own[i] + under[arm, i]
                cells[codes[i], arm, 0] += 1
                cells[codes[i], arm, 1] += rank
                cells[codes[i], arm, 2] += rank * rank
        excess = variance = 0.0
        for s in range(count):
            first, second = cells[s, 0, 0], cells[s, 1, 0]
            if first and second:
                size, total = first + second, cells[s, 0, 1] + cells[s, 1, 1]
                squares = cells[s, 0, 2] + cells[s, 1, 2] - total * total / size
                excess += (first * cells[s, 1, 1] - second * cells[s, 0, 1]) / size
                variance += first * second / size * squares / (size - 1)
        out[0, at], out[1, at] = excess, max(variance, 0.0)
    return out
