"""The Cox model without the feature, as the weights with which the kernel tests features."""

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.linear import orthonormal, residuals
from permpipe.design.variables import stacked
from permpipe.engine.arrays import Floats
from permpipe.engine.screening import magnitude
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned, tiled
from permpipe.methods.survival import cox
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.kernel import COVARIATES, Model
from permpipe.methods.survival.risk_sets import RiskSets

_CELLS = 2**17  # of the models that are fitted together


class NullModel:
    def __init__(self, cohort: Cohort) -> None:
        self.sets = RiskSets(cohort.time, cohort.event, cohort.strata)
        self.blocks, size = Blocks(cohort.strata), len(cohort.time)
        self._basis = orthonormal(stacked(cohort.covariates, size), self.blocks)
        self.covariates = self._basis * np.sqrt(size)

    def batch(self, columns: int) -> int:
        """How many models of so many further columns to fit at once: whole tiles of them."""
        cells = len(self.covariates) * (self.covariates.shape[1] + columns)
        return LANES * max(1, _CELLS // cells // LANES)

    def standardised(self, values: Floats) -> tuple[Floats, Floats]:
        """What strata and covariates leave of each column, with a spread of 1; and its spread.

        Taking them off changes neither the observed statistic nor the hazard ratio, but it makes
        the values exchangeable. A column of which nothing is left has a spread of 0.
        """
        size = np.maximum(magnitude(values), np.finfo(float).tiny)
        missing = np.isnan(values)
        present = 1.0 - missing if missing.any() else None
        left = values / size
        # The median keeps the precision of the other values beside an outlier.
        left -= np.median(left, axis=0) if present is None else np.nanmedian(left, axis=0)
        left[missing] = 0
        before = np.linalg.norm(left, axis=0)
        if self.blocks.count > 1 or self._basis.size:
            left = residuals(left, present, self.blocks, self._basis)
        length = np.linalg.norm(left, axis=0)
        spread = length * (length > 1e-9 * before) / np.sqrt(len(left) - missing.sum(axis=0))
        left *= np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
        left[missing] = np.nan
        return left, spread * size

    def beside_covariates(self, x: Floats) -> Floats:
        """(places, models, columns), with the covariates as further columns."""
        fitted = self.covariates[self.sets.samples, None]
        shape = (*x.shape[:2], fitted.shape[2])
        return np.concatenate([x, np.broadcast_to(fitted, shape)], axis=2)

    def model(self, values: Floats, log_rank: bool) -> Model:
        """For standardised values. Each feature with gaps has its own null model."""
        sets, present = self.sets, 1.0 - np.isnan(values[self.sets.samples])
        split = sets.ends - sets.ties * ((sets.ties > 1) & (not log_rank))
        steps = np.column_stack([split, sets.ends, sets.opens]).astype(np.uint32)
        tiles = tiled(values)
        if not np.isnan(values).any():
            by_place, by_step = (x[None, ..., 0] for x in self._weights(present[:, :1], log_rank))
            return Model(tiles, by_place.copy(), by_step.copy(), steps)
        columns, batch = COVARIATES + self.covariates.shape[1], self.batch(1)
        by_place = aligned((len(tiles), len(present), columns, LANES))
        by_step = aligned((len(tiles), len(steps), 3, LANES))
        for first in range(0, values.shape[1], batch):
            own = slice(first // LANES, (first + batch) // LANES)
            weights = self._weights(present[:, first : first + batch], log_rank)
            by_place[own], by_step[own] = map(tiled, weights)
        return Model(tiles, by_place, by_step, steps)

    def _weights(self, present: Floats, log_rank: bool) -> tuple[Floats, Floats]:
        """(places, columns, models) and (steps, 3, models); see `kernel.py`."""
        sets = self.sets
        z = self.beside_covariates(np.empty((*present.shape, 0)))
        null = cox.Likelihood(sets, z, present, cox.fit(sets, z, present).beta, not log_rank)
        expected, hazards, shares = null.expected, null.hazards, null.shares
        if log_rank:  # the hypergeometric variance: tied events are drawn without replacement
            others = null.totals - sets.by_step(null.counted)[sets.event_step]
            hazards = hazards * others / np.maximum(null.totals - 1, 1)
            expected = present * sets.exposure(hazards, shares)
        a = hazards / null.totals
        by_step = sets.by_step(np.stack([a, -2 * a * shares, a * shares**2], axis=1))
        by_place = np.stack([null.residuals, expected, null.risk], axis=1)
        if z.size:
            root = np.linalg.cholesky(null.information()[0])
            shared = np.linalg.solve(root, null.shared_information().transpose(1, 2, 0))
            by_place = np.concatenate([by_place, shared.transpose(2, 1, 0)], axis=1)
        return by_place, by_step
