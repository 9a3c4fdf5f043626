"""Every feature's linear model for one term: what is left of it once the nuisance is fitted."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.design.least_squares import LeastSquares
from permpipe.design.linear import rank, residuals
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.moderation import Prior, fit_prior
from permpipe.engine.screening import add_reason, magnitude, tie_tolerance
from permpipe.methods.permutation.response import Response, unit_of


def least_squares(
    design: Design, term: DesignTerm, response: Response, prior: Prior | None = None
) -> LeastSquares:
    """Of the measured values. Features that cannot be tested count as zeros."""
    assert response.measured is not None
    values = np.where(pd.isna(response.reasons), response.measured, 0.0)
    unit = unit_of(np.nan_to_num(magnitude(values)))
    means = np.zeros(len(unit)) if response.means is None else response.means
    return LeastSquares(design, term, values, unit, means, prior)


def prior_of(design: Design, term: DesignTerm, response: Response, trend: bool) -> Prior:
    residuals = least_squares(design, term, response).residuals
    return fit_prior(replace(residuals, df=residuals.df * pd.isna(response.reasons)), trend)


class Fit:
    """Arrays by feature cover all columns of the response, and `reasons` marks the untestable.

    A moderated t or F is the ordinary one of a feature that has the prior's squares and degrees of
    freedom added to its own. So a `prior` changes only `length` and `df`, and no kernel.
    """

    def __init__(
        self, design: Design, term: DesignTerm, response: Response, prior: Prior | None = None
    ) -> None:
        self.design, self.term, self.response, self.prior = design, term, response, prior
        self.prior_df = 0 if prior is None else prior.kernel_df
        self.df = term.df[0], term.df[1] + self.prior_df
        self.nuisance = np.c_[design.nuisance, term.others]  # orthonormal, beside the blocks
        self.reasons = response.reasons.copy()
        gaps = np.isnan(response.values[0])
        self.sizes = (~gaps).sum(axis=0)
        # A feature that cannot be tested must not send the others down the slower path.
        gaps &= pd.isna(self.reasons)
        self.present = (~gaps).astype(float) if gaps.any() else None  # 1 or 0 for each value
        unit = response.unit
        values = (
            response.values if self.sizes.min() == len(gaps) else np.nan_to_num(response.values)
        )
        left = np.stack([self._residuals(x) for x in values / unit])
        length = np.sqrt((left**2).sum(axis=(0, 1)))
        flat = length <= 1e-14 * np.sqrt(self.sizes)
        add_reason(self.reasons, flat, "constant but for the strata and covariates")
        length[flat] = 1
        spread = length / np.sqrt(np.maximum(self.sizes, 1))
        rounded = np.ones(len(spread)) * response.coarseness
        self.tolerance = 1e-10 + tie_tolerance(rounded, spread)  # of a correlation
        self.shrinkage = np.ones(len(length))  # of that correlation, by the prior
        if prior is not None:
            own = self.model.residuals
            added = np.sqrt(self.prior_df * own.prior_variance) * (own.unit / unit)
            self.shrinkage = length / np.hypot(length, added)
            length = np.hypot(length, added)
        self.values = left / length  # (layers, samples, columns), with a sum of squares of 1
        self.length = length * unit  # by which they were divided, in the user's units

    @cached_property
    def model(self) -> LeastSquares:
        return least_squares(self.design, self.term, self.response, self.prior)

    def restored(self, projected: bool) -> "Fit":
        """With residuals that have the errors' variance once they are rearranged.

        Fitting columns shrinks them. A statistic that divides by its own variance does not mind,
        but a moderated one would get too narrow a null.
        """
        left = np.maximum(self.freedom - self.nuisance.shape[1], 1)
        lost = self.term.others.shape[1] if projected else self.nuisance.shape[1]
        gain, again = 1 + lost / left, copy(self)
        again.values = self.values * np.sqrt(gain / (1 + (gain - 1) * self.shrinkage**2))
        return again

    def with_gaps(self) -> Floats:
        """`values` of the first layer, with NaN for missing."""
        return np.where(np.isnan(self.response.values[0]), np.nan, self.values[0])

    def _residuals(self, values: Floats) -> Floats:
        return residuals(values, self.present, self.design.blocks, self.nuisance)

    @property
    def n(self) -> Integers:
        """The column `n`: each feature's values, or the subjects in whom it can change."""
        if not self.design.frame.of_subjects or self.design.flips:
            return np.asarray(self.sizes)
        present = (~np.isnan(self.response.values[0])).astype(float)
        return np.asarray((self.design.blocks.sums(present) > 1).sum(axis=0))

    @property
    def freedom(self) -> Floats:
        """Each feature's values, less the blocks in which it has any."""
        return (self.sizes - self.design.blocks.with_values(self.present)).astype(float)

    @property
    def residual_freedom(self) -> Floats:
        return self.freedom - self.nuisance.shape[1] - self.term.df[0] + self.prior_df

    def cross_products(self, values: Floats, column: Floats) -> tuple[Floats, Floats]:
        """Of `values` with `column`, and of `column` with itself, once the nuisance is fitted."""
        x = self._residuals(column if self.present is None else column * self.present)
        return (x * self._residuals(np.nan_to_num(values))).sum(axis=0), (x * x).sum(axis=0)

    def z(self) -> Floats:
        """The term's cross-product with each feature, over its null standard deviation."""
        blocks, present, y = self.design.blocks, self.present, self.values[0]
        x = self._residuals(self.term.scores * (1 if present is None else present))
        variance = ((x * y) ** 2).sum(axis=0)
        if not self.design.flips:
            sizes = blocks.sizes[:, None] if present is None else blocks.sums(present)
            variance = (blocks.sums(x * x) * blocks.sums(y * y) / np.maximum(sizes - 1, 1)).sum(
                axis=0
            )
        return np.asarray((x * y).sum(axis=0) / np.sqrt(np.where(variance > 0, variance, np.nan)))

    def term_varies(self) -> Flags:
        """Whether the term varies among the samples in which a feature has values."""
        if self.present is None or self.design.flips:
            return np.ones(len(self.sizes), bool)
        left = (self._residuals(x[:, None] * self.present) for x in self.term.tested.T)
        return np.asarray(sum((x * x).sum(axis=0) for x in left) > 1e-10)

    def lacks_a_group(self) -> Flags:
        """Whether a feature has no value in one of the groups that an unsigned statistic compares.

        Rearranging would then fill that group, and compare statistics of different designs.
        """
        if self.present is None or self.term.columns.shape[1] == 1:
            return np.zeros(len(self.sizes), bool)
        if self.term.groups is None:
            models = np.c_[self.nuisance, self.term.tested], self.nuisance
            whole, fitted = (rank(self.present, self.design.blocks, x) for x in models)
            return np.asarray(whole - fitted < self.term.df[0])
        members = np.arange(self.term.groups.max() + 1)[:, None] == self.term.groups
        return np.asarray((members @ self.present == 0).any(axis=0))

    def effects(self) -> Floats:
        """The difference in means, the slope or the mean, in the user's units."""
        if self.term.columns.shape[1] > 1 or self.response.measured is None:
            return np.full(len(self.sizes), np.nan)
        product, squares = self.cross_products(self.response.measured, self.term.columns)
        return product / np.where(squares > 0, squares, np.nan)
