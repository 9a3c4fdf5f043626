"""The permutations of the features against the outcomes, within strata."""

import numpy as np
from numpy.typing import NDArray

from permpipe.design.variables import stacked
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.rearrangements import Shuffles
from permpipe.engine.rounds import Budget
from permpipe.methods.survival.cohort import Cohort


class _OutcomesMove(Shuffles):
    """Its cells hold samples that have the same features. Random draws stay as they are."""

    def draw(self, start: int, stop: int) -> NDArray[np.int32]:
        drawn = super().draw(start, stop)
        return np.argsort(drawn, axis=1).astype(np.int32) if self.exact else drawn


def _cells(rows: Floats) -> Integers:
    known: dict[bytes, int] = {}
    return np.array([known.setdefault(row.tobytes(), len(known)) for row in rows + 0.0])


def shuffles(
    cohort: Cohort, values: Floats, outcomes: Floats, budget: Budget, seed: int
) -> Shuffles:
    """Swapping two samples changes nothing if they have the same tested `values`, or the same
    `outcomes`. An enumeration makes use of whichever leaves fewer rearrangements."""
    size = len(cohort.time)
    if np.isnan(values).any():  # passing over gaps is uniform only over all permutations
        return Shuffles(np.arange(size), cohort.strata, permutations=budget, seed=seed)
    fitted = stacked(cohort.covariates, size)
    ways = [(Shuffles, np.c_[outcomes, fitted]), (_OutcomesMove, np.c_[values, fitted])]
    found = [kind(_cells(x), cohort.strata, permutations=budget, seed=seed) for kind, x in ways]
    return min(found, key=lambda drawn: drawn.distinct)
