"""Adjustments from the joint null distribution (Westfall and Young 1993).

A matrix of scores has a row for each test. Column 0 is the data as observed, and the columns
`reference` are the null distribution, which includes the observed data once.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.multiplicity.combiners import Combiner
from permpipe.multiplicity.kernels import null_p_values, sorted_rows, step_min_p, tally_rows

CLOSED_LIMIT = 15  # tests; each one more doubles the work


def monotone(p: Floats, order: Integers) -> Floats:
    """No test may come out smaller than a more extreme one. `order` ends with the most extreme."""
    out = np.empty(len(p))
    out[order[::-1]] = np.maximum.accumulate(p[order[::-1]])
    return out


def slack(values: Floats) -> Floats:
    """The tolerance for ties among combined values, along the last axis."""
    return np.asarray(1e-9 * (np.abs(values[..., 0]) + np.abs(values).mean(axis=-1)))


def ranked(values: Floats, reference: slice) -> float:
    """The p-value of a row of combined values."""
    return float(np.mean(values[reference] >= values[0] - slack(values)))


def as_p_values(scores: Floats, reference: slice, tolerance: Floats) -> Floats:
    """Every score as a p-value in its own row. Overwrites `scores`."""
    null_p_values(scores, sorted_null(scores, reference)[1], tolerance)
    return scores


def sorted_null(scores: Floats, reference: slice) -> tuple[Floats, Floats]:
    """What `min_p` takes. Apart from it, so that threads can sort while it counts."""
    null = np.ascontiguousarray(scores[:, reference])
    return null, sorted_rows(null)


def min_p(
    p: Floats, tolerance: Floats, pieces: Iterable[tuple[Integers, tuple[Floats, Floats]]]
) -> Floats:
    """Step-down minP in memory linear in B (Ge, Dudoit and Speed 2003). `pieces` gives rows from
    the largest p to the smallest, each with its `sorted_null`."""
    out, minima, order = np.empty(len(p)), np.ones(0), []
    for rows, (null, ordered) in pieces:
        minima = minima if len(minima) else np.ones(null.shape[1])
        counts = np.empty(len(rows), np.int64)
        step_min_p(null, ordered, tolerance[rows], p[rows], minima, counts)
        out[rows] = counts / len(minima)
        order.append(rows)
    return monotone(np.maximum(out, p), np.concatenate(order))


def max_t(scores: Floats, reference: slice, tolerance: Floats) -> Floats:
    """Step-down maxT of a matrix that is small enough to hold."""
    order, counts = np.argsort(scores[:, 0], kind="stable"), np.zeros((3, len(scores)), np.int64)
    null = np.ascontiguousarray(scores[:, reference])
    tally_rows(null, order, scores[:, 0] - tolerance, counts)
    return monotone(counts[2] / null.shape[1], order)


def across_rows(method: str, scores: Floats, p: Floats, reference: slice) -> Floats:
    """`maxt` or `minp` of such a matrix, whose rows have the p-values `p`."""
    if method == "maxt":
        return np.maximum(max_t(scores, reference, slack(scores)), p)
    order = np.argsort(-p, kind="stable")
    return min_p(p, slack(scores), [(order, sorted_null(scores[order], reference))])


def closed(combiner: Combiner, parts: Floats, reference: slice, p: Floats) -> Floats:
    """For each test, the largest combined p-value of any set that holds it."""
    out = p.copy()
    for size in range(2, len(parts) + 1):
        for members in map(list, combinations(range(len(parts)), size)):
            combined = ranked(combiner.combined(parts[members], reference), reference)
            out[members] = np.maximum(out[members], combined)
    return out
