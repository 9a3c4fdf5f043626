"""Step-down minP, in one pass or split by rows.

The pass goes from the largest p to the smallest, and carries each rearrangement's least p-value. A
rearrangement counts for a row if that is at most the row's p. So a small p-value in one row makes
it count for a span of the following rows. A job lists the spans that begin among its own rows.
"""

from collections.abc import Iterator

import numpy as np

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import Counts
from permpipe.engine.sweeps import Sweep
from permpipe.multiplicity import joint
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.ranking import P_SLACK, step_min_p
from permpipe.multiplicity.streaming import pieces


class StepDownMinP:
    """`p` is each row's own."""

    def __init__(self, null: Null, p: Floats) -> None:
        self._null, self._p, self._tolerance = null, p, null.tolerance
        drawn = null.rearrangements
        self._size, self._reference = drawn.with_observed, drawn.reference
        self._order = np.argsort(-p, kind="stable")
        self.sweep = Sweep("minp", len(p), self._spans)

    def _pieces(self, rows: Integers, threads: int) -> Iterator[tuple[Integers, Floats]]:
        null = self._null
        return in_threads(lambda own: (own, null.whole(own)), pieces(null, rows), threads)

    def adjusted(self, counts: Counts, threads: int) -> Floats:
        p, order = self._p, self._order
        if not (shares := self.sweep.shares(counts)):
            return joint.min_p(p, self._tolerance, self._pieces(order, threads), self._reference)
        changes, covered = np.zeros(len(p) + 1, np.int64), np.zeros(self._size, np.int64)
        for share in shares:
            drawn, start, stop = share.T.astype(np.int64)
            start = np.minimum(np.maximum(start, covered[drawn]), stop)
            changes += np.bincount(start, minlength=len(changes))
            changes -= np.bincount(stop, minlength=len(changes))
            np.maximum.at(covered, drawn, stop)
        out = np.empty(len(p))
        out[order] = changes.cumsum()[:-1] / self._size
        return joint.monotone(np.maximum(out, p), order)

    def _spans(self, first: int, last: int, threads: int) -> Floats:
        """Rows of (rearrangement, start, stop), with places in the order of falling p."""
        limits = self._p[self._order] * P_SLACK
        minima, skipped = np.ones(self._size), self._reference.start
        start, stop = np.zeros((2, self._size), np.int64)
        spans, place = [], first
        for rows, scores in self._pieces(self._order[first:last], threads):
            for i in range(len(rows)):
                own, before = slice(i, i + 1), minima.copy()
                row = rows[own]
                step_min_p(scores[own], skipped, self._tolerance[row], self._p[row], minima)
                drawn = np.flatnonzero((minima < before) & (minima <= limits[place]))
                anew = drawn[stop[drawn] <= place]
                ended = anew[stop[anew] > 0]
                spans.append(np.column_stack([ended, start[ended], stop[ended]]))
                start[anew] = place
                stop[drawn] = np.searchsorted(-limits, -minima[drawn], side="right")
                place += 1
        drawn = np.flatnonzero(stop)
        spans.append(np.column_stack([drawn, start[drawn], stop[drawn]]))
        return np.concatenate(spans, dtype=np.float64)
