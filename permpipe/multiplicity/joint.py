"""Adjustments from the joint null distribution (Westfall and Young 1993).

A matrix of scores has a row for each test. Column 0 is the data as observed, and the columns
`reference` are the null distribution, which includes the observed data once.
"""

from collections.abc import Iterable

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.multiplicity.combiners import Combiner
from permpipe.multiplicity.kernels import tally_rows
from permpipe.multiplicity.ranking import reaching, step_min_p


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


class Ranks:
    """Every score of a matrix, ranked in its own row."""

    def __init__(self, scores: Floats, reference: slice, tolerance: Floats) -> None:
        self._reached, self._defined = reaching(scores, reference.start, tolerance)
        self._reference, self._size = reference, scores.shape[1] - reference.start

    def p_values(self) -> Floats:
        """1 where a score is undefined."""
        defined = self._defined[:, None]
        return np.asarray(np.where(defined, self._reached, 1) / np.maximum(defined, 1))

    def turned(self, combiner: Combiner) -> Floats:
        """`combiner.each` of the p-values. Rows mostly share the same few, so look them up."""
        size, reached = self._size, self._reached
        if combiner.merge is None or self._defined.min() < size or not reached[:, 0].all():
            return combiner.each(self.p_values(), self._reference)
        table = combiner.each(np.arange(1, size + 1)[None] / size, slice(None))
        return np.take(np.r_[np.nan, table[0]], reached, mode="clip")


def min_p(
    p: Floats, tolerance: Floats, pieces: Iterable[tuple[Integers, Floats]], reference: slice
) -> Floats:
    """Step-down minP in memory linear in B (Ge, Dudoit and Speed 2003). `pieces` gives rows from
    the largest p to the smallest, with their scores."""
    out, minima, order = np.empty(len(p)), np.ones(0), []
    for rows, scores in pieces:
        minima = minima if len(minima) else np.ones(scores.shape[1] - reference.start)
        counts = step_min_p(scores, reference.start, tolerance[rows], p[rows], minima)
        out[rows] = counts / len(minima)
        order.append(rows)
    return monotone(np.maximum(out, p), np.concatenate(order))


def across_rows(method: str, scores: Floats, p: Floats, reference: slice) -> Floats:
    """`maxt` or `minp` of a matrix that is small enough to hold, whose rows have these `p`."""
    if method == "minp":
        order = np.argsort(-p, kind="stable")
        return min_p(p, slack(scores), [(order, scores[order])], reference)
    order, counts = np.argsort(scores[:, 0], kind="stable"), np.zeros((3, len(scores)), np.int64)
    null = np.ascontiguousarray(scores[:, reference])
    tally_rows(null, order, scores[:, 0] - slack(scores), counts)
    return np.maximum(monotone(counts[2] / null.shape[1], order), p)
