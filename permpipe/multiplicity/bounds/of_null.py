"""The calibration by a joint null's own rearrangements, stepping down."""

import numpy as np
from numpy.typing import NDArray

from permpipe.cores import in_threads
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.multiplicity.bounds import histograms
from permpipe.multiplicity.bounds.calibration import Draws, Slope, draws_for, slope_of, stepped_down
from permpipe.multiplicity.null import Null


class NullCalibration:
    """Make it before the null has computed any scores."""

    def __init__(self, null: Null, confidence: float) -> None:
        most = draws_for(confidence)
        # The start of an enumeration is no fair sample of it.
        self._null = null = null.at_random() if null.rearrangements.count > most else null
        self._confidence, self._exact = confidence, null.drawn.exact
        self._draws = null.drawn.count if self._exact else min(null.drawn.count, most)
        self._table: histograms.PTable | None = None

    def ranks(self, own_p: Floats, threads: int) -> tuple[Floats, Slope]:
        null, every = self._null, np.arange(len(self._null))
        _, first, self._kinds = np.unique(null.kinds(), return_index=True, return_inverse=True)
        if len(first) * histograms.CELLS < 200 * len(null):
            self._table = histograms.PTable.of(lambda x: null.null_p(first, x), len(first))
        p, counts = histograms.LEVELS[self._levels(null.limits)], self._counts(every, threads)
        draws = Draws(counts, len(null), self._as_observed(counts))

        def without(rows: Flags) -> Slope:
            counts[:] -= self._counts(every[rows], threads)
            return slope_of(draws, self._confidence)

        return stepped_down(p, own_p, slope_of(draws, self._confidence), without)

    def _levels(self, scores: Floats) -> NDArray[np.uint16]:
        if self._table:
            return self._table.level(scores, self._kinds)
        return histograms.level_of(self._null.null_p(np.arange(len(scores)), scores[:, None]))[:, 0]

    def _counts(self, rows: Integers, threads: int) -> NDArray[np.int32]:
        null, out = self._null, histograms.empty(self._draws)
        block, kinds = null.block_of(rows), self._kinds[rows]

        def count(span: tuple[int, int]) -> None:
            if self._table:
                self._table.count(block(*span), kinds, out[slice(*span)])
            else:
                levels = histograms.level_of(null.null_p(rows, block(*span)))
                histograms.count_levels(levels, out[slice(*span)])

        list(in_threads(count, list(null.spans(0, self._draws, len(rows))), threads))
        return out

    def _as_observed(self, counts: NDArray[np.int32]) -> int:
        if not self._exact:
            return 0
        own = np.bincount(self._levels(self._null.scores), minlength=counts.shape[1])
        return max(int((counts == own).all(axis=1).sum()), 1)
