"""The Cox model without the feature, as the weights with which the kernel tests features."""

from typing import Any, NamedTuple

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.linear import orthonormal, residuals
from permpipe.design.variables import stacked
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.screening import magnitude
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned, tiled
from permpipe.methods.survival import cox
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.kernel import COVARIATES, Model
from permpipe.methods.survival.risk_sets import RiskSets

_CELLS = 2**17  # of the models that are fitted together


class Columns(NamedTuple):
    """Standardised columns to test, each in a model of its own."""

    values: Floats  # (samples, models), NaN where missing
    beside: Floats  # (samples, models, columns): what that model alone fits; 0 for nothing
    slopes: Floats  # each one's coefficient under the null

    def at(self, models: Any) -> "Columns":
        return Columns(self.values[:, models], self.beside[:, models], self.slopes[models])

    def apart(self) -> Flags:
        """Which cannot share the null model of the covariates."""
        gaps = np.isnan(self.values).any(axis=0)
        return np.asarray(gaps | self.beside.any(axis=(0, 2)) | (self.slopes != 0))


class NullModel:
    def __init__(self, cohort: Cohort) -> None:
        self.sets = RiskSets(
            cohort.time, cohort.event, cohort.strata, cohort.entry, cohort.competing
        )
        self.blocks, size = Blocks(cohort.strata), len(cohort.time)
        self._basis = orthonormal(stacked(cohort.covariates, size), self.blocks)
        self.covariates = self._basis * np.sqrt(size)

    def batch(self, columns: int) -> int:
        """How many models of so many further columns to fit at once: whole tiles of them."""
        cells = len(self.covariates) * (self.covariates.shape[1] + columns)
        return LANES * max(1, _CELLS // cells // LANES)

    def standardised(self, values: Floats, beside: Floats) -> tuple[Floats, Floats]:
        """What strata, covariates and the orthogonal columns `beside` it leave of each column,
        with a spread of 1; and its spread.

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
        for column in 2 * [*np.moveaxis(beside, 2, 0)]:
            left -= column * (column * left).sum(axis=0) / np.maximum((column**2).sum(axis=0), 1)
        length = np.linalg.norm(left, axis=0)
        spread = length * (length > 1e-9 * before) / np.sqrt(len(left) - missing.sum(axis=0))
        left *= np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
        left[missing] = np.nan
        return left, spread * size

    def columns(self, values: Floats, beside: Floats) -> tuple[Columns, Floats]:
        """Standardised, with their spreads. `beside` is (samples, models, columns)."""
        own = np.zeros_like(beside)
        for k in range(own.shape[2]):
            column = np.where(np.isnan(values), np.nan, beside[..., k])
            own[..., k] = np.nan_to_num(self.standardised(column, own[..., :k])[0])
        left, spreads = self.standardised(values, own)
        return Columns(left, own, np.zeros(len(spreads))), spreads

    def beside_covariates(self, *own: Floats) -> Floats:
        """(places, models, columns): the `own` columns of samples, and then the covariates."""
        parts = [x[self.sets.samples] for x in own if x.size]
        fitted = self.covariates[self.sets.samples, None]
        shape = len(fitted), own[0].shape[1]
        # The parts' order in memory decides the order of the sums, and so the last digits.
        fitted = np.broadcast_to(fitted, (*shape, fitted.shape[2]))
        return np.concatenate([*(parts or [np.empty((*shape, 0))]), fitted], axis=2)

    def model(self, columns: Columns, log_rank: bool) -> Model:
        """Each column that has gaps, columns beside it or a slope has its own null model."""
        values, steps = columns.values, self.sets.kernel_steps(efron=not log_rank)
        tiles = tiled(values)
        if not columns.apart().any():
            weights = self._weights(columns.at(slice(1)), log_rank)
            by_place, by_step = (x[None, ..., 0] for x in weights)
            return Model(tiles, by_place.copy(), by_step.copy(), steps)
        own = columns.beside.shape[2]
        width, batch = COVARIATES + own + self.covariates.shape[1], self.batch(1 + own)
        by_place = aligned((len(tiles), len(self.sets.samples), width, LANES))
        by_step = aligned((len(tiles), len(steps), 3, LANES))
        for first in range(0, values.shape[1], batch):
            at = slice(first // LANES, (first + batch) // LANES)
            weights = self._weights(columns.at(slice(first, first + batch)), log_rank)
            by_place[at], by_step[at] = map(tiled, weights)
        return Model(tiles, by_place, by_step, steps)

    @np.errstate(all="ignore")
    def _weights(self, columns: Columns, log_rank: bool) -> tuple[Floats, Floats]:
        """(places, columns, models) and (steps, 3, models); see `kernel.py`."""
        sets, present = self.sets, 1.0 - np.isnan(columns.values)
        z, offset = self.beside_covariates(columns.beside), None
        if columns.slopes.any():
            offset = np.nan_to_num(columns.values[sets.samples]) * columns.slopes
        beta = cox.fit(sets, z, present, offset).beta
        null = cox.Likelihood(sets, z, present, beta, offset, efron=not log_rank)
        expected, hazards, shares = null.expected, null.hazards, null.shares
        if log_rank:  # the hypergeometric variance: tied events are drawn without replacement
            others = null.totals - sets.by_step(null.counted)[sets.event_step]
            hazards = hazards * others / np.maximum(null.totals - 1, 1)
            expected = null.weights * sets.exposure(hazards, shares)
        a = hazards / null.totals
        by_step = sets.by_step(np.stack([a, -2 * a * shares, a * shares**2], axis=1))
        by_place = np.stack([null.residuals, expected, null.risk], axis=1)
        if z.size:
            root = np.stack([*map(_root, null.information()[0])])
            shared = np.linalg.solve(root, null.shared_information().transpose(1, 2, 0))
            by_place = np.concatenate([by_place, shared.transpose(2, 1, 0)], axis=1)
        # A fit that has run off to infinity leaves nothing to test.
        sound = np.isfinite(by_place).all(axis=(0, 1)) & np.isfinite(by_step).all(axis=(0, 1))
        by_place[..., ~sound], by_step[..., ~sound] = 0, 0
        return by_place, by_step


def _root(information: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(information), float)
    except np.linalg.LinAlgError:
        return np.full(information.shape, np.nan)
