"""The smallest p-value over the percentages, ranked in its own permutation distribution."""

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel

_BINS = 1024


@inlined
def _largest(values: Floats, rank: int, pool: Floats, histogram: Integers) -> float:
    """The value with `rank` others before it in descending order.

    Narrows down by histograms, which is several times quicker than `np.partition`. Each round
    parts the least value from the greatest, so it ends.
    """
    while True:
        low = high = values[0]
        for i in range(len(values)):
            low = values[i] if values[i] < low else low
            high = values[i] if values[i] > high else high
        scale = (_BINS - 1) / (high - low)
        if not np.isfinite(scale):
            return high
        for i in range(_BINS):
            histogram[i] = 0
        for i in range(len(values)):
            histogram[np.uint64(np.int64((high - values[i]) * scale))] += 1
        chosen = 0
        while rank >= histogram[chosen]:
            rank -= histogram[chosen]
            chosen += 1
        size = 0
        for i in range(len(values)):
            if np.int64((high - values[i]) * scale) == chosen:
                pool[size] = values[i]
                size += 1
        values = pool[:size]


@kernel
def as_small_a_p(null: Floats, observed: Floats, ties: Floats) -> Integers:
    """For each trait of `null[trait, percentage, labelling]`, how many labellings have at some
    percentage a p as small as the data's smallest.

    If that p is k / total, they are those that beat the (k + 1)-th largest statistic of some
    percentage, so nothing need be sorted.
    """
    traits, columns, total = null.shape
    counts = np.zeros(traits, np.int64)
    pool, beats = np.empty(total), np.empty(total, np.bool_)
    histogram = np.empty(_BINS, np.int64)
    for trait in range(traits):
        tie, fewest = ties[trait], total
        for column in range(columns):
            reached, least = 0, observed[trait, column] - tie
            for b in range(total):
                reached += null[trait, column, b] >= least
            fewest = min(fewest, reached)
        for b in range(total):
            beats[b] = fewest == total
        for column in range(columns if fewest < total else 0):
            bar = _largest(null[trait, column], fewest, pool, histogram)
            for b in range(total):
                beats[b] |= null[trait, column, b] - tie > bar
        found = 0
        for b in range(total):
            found += beats[b]
        counts[trait] = found
    return counts
