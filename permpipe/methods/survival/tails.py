"""The sums that U² / V goes with, by which its far tail is estimated."""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.methods.survival.kernel import EXPECTED, RESIDUAL
from permpipe.methods.survival.scores import Scores
from permpipe.multiplicity.tails.source import TailSource
from permpipe.multiplicity.tails.tilt import Tilt


class SurvivalTails(TailSource):
    """U is one sum, and the first part of V is the other; see `kernel.py`."""

    def __init__(
        self, scores: Scores, features: Integers, able: Flags, strata: Integers, least: float
    ) -> None:
        super().__init__(able, least)
        self._scores, self._features, self._strata = scores, features, strata

    def tilt(self, row: int) -> Tilt:
        """The outcomes are dealt to the values. Samples without a value stay where they are."""
        tests, feature = self._scores, self._features[row]
        values, (model, scorer) = tests.columns.values[:, feature], tests.alone(feature)
        weights = model.by_place[0] if model.by_place.ndim == 3 else model.by_place[0, ..., 0]
        outcomes = np.zeros((len(values), 2))
        outcomes[tests.null.sets.samples] = weights[:, [RESIDUAL, EXPECTED]]
        present = np.flatnonzero(~np.isnan(values)).astype(np.int32)

        def scores(drawn: NDArray) -> Floats:
            orders = np.tile(np.arange(len(values), dtype=np.int32), (len(drawn), 1))
            np.put_along_axis(orders, present[drawn], present[None], axis=1)
            return np.asarray(scorer(orders)[0])

        x = values[present]
        # For two groups the second sum is one group's expected events, which x² loses at 1 : 1.
        two = len(np.unique(x)) == 2
        slots = np.c_[x, x if two else x * x]
        return Tilt(outcomes[present], slots, self._strata[present], scores, fine=two)
