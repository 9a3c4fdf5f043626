"""A `LinearFit` as the kernels take it: the response less the nuisance, at a length of 1."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.design.groups import by_group
from permpipe.design.linear_fit import LinearFit, unit_of
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.moderation import Prior, fit_prior
from permpipe.engine.screening import add_reason, tie_tolerance
from permpipe.methods.permutation.response import Response


def linear_fit(
    design: Design, term: DesignTerm, response: Response, prior: Prior | None = None
) -> LinearFit:
    """Of the measured values, if there are any.

    Features that cannot be tested count as zeros: their gaps would slow the others down.
    """
    values = response.values[0] if response.measured is None else response.measured
    values = np.where(pd.isna(response.reasons), values, 0.0)
    means = np.zeros(len(response.size)) if response.means is None else response.means
    return LinearFit(design, term, values, means, prior, response.offset)


def prior_of(design: Design, term: DesignTerm, response: Response, trend: bool) -> Prior:
    residuals = linear_fit(design, term, response).residuals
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
        self.model = model = linear_fit(design, term, response, prior)
        self.nuisance, self.present = model.nuisance, model.present
        self.reasons = response.reasons.copy()
        unit, values = unit_of(response.size), response.values
        self.sizes = (~np.isnan(values[0])).sum(axis=0)
        values = values if self.sizes.min() == design.size else np.nan_to_num(values)
        left = np.stack([model.without_nuisance(x) for x in values / unit])
        length = np.sqrt((left**2).sum(axis=(0, 1)))
        flat = length <= 1e-14 * np.sqrt(self.sizes)
        add_reason(self.reasons, flat, "constant but for the strata and covariates")
        length[flat] = 1
        spread = length / np.sqrt(np.maximum(self.sizes, 1))
        rounded = np.asarray(response.coarseness)
        self.tolerance = 1e-10 + tie_tolerance(rounded, spread)  # of a correlation
        self.shrinkage = np.ones(len(length))  # of that correlation, by the prior
        if prior is not None:
            own = model.residuals
            added = np.sqrt(self.prior_df * own.prior_variance) * (own.unit / unit)
            self.shrinkage = length / np.hypot(length, added)
            length = np.hypot(length, added)
        self.values = left / length  # (layers, samples, columns), with a sum of squares of 1
        self.length = length * unit  # by which they were divided, in the user's units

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

    def variances(self) -> dict[str, pd.DataFrame]:
        """The result's table of that name. Categories have none."""
        if self.response.means is None:
            return {}
        tested = np.flatnonzero(pd.isna(self.reasons))
        return {"variances": self.model.residuals.table(self.response.features, tested)}

    def with_gaps(self) -> Floats:
        """`values` of the first layer, with NaN for missing."""
        return np.where(np.isnan(self.response.values[0]), np.nan, self.values[0])

    @property
    def n(self) -> Integers:
        """The column `n`: each feature's values, or the subjects in whom it can change."""
        if not self.design.frame.of_subjects or self.design.flips:
            return np.asarray(self.sizes)
        present = (~np.isnan(self.response.values[0])).astype(float)
        return np.asarray((self.design.blocks.sums(present) > 1).sum(axis=0))

    @cached_property
    def freedom(self) -> Floats:
        """Each feature's values, less the blocks in which it has any."""
        return (self.sizes - self.design.blocks.with_values(self.present)).astype(float)

    @property
    def residual_freedom(self) -> Floats:
        return self.freedom - self.nuisance.shape[1] - self.term.df[0] + self.prior_df

    def cross_product(self) -> Floats:
        """Of the response with the term's scores, once the nuisance is fitted."""
        x, y = self.term.scores, np.nan_to_num(self.response.values[0])
        return np.asarray((self.model.without_nuisance(x) * self.model.without_nuisance(y)).sum(0))

    def z(self) -> Floats:
        """The term's cross-product with each feature, over its null standard deviation."""
        blocks, present, y = self.design.blocks, self.present, self.values[0]
        x = self.model.without_nuisance(self.term.scores)
        variance = ((x * y) ** 2).sum(axis=0)
        if not self.design.flips:
            sizes = blocks.sizes[:, None] if present is None else blocks.sums(present)
            by_block = blocks.sums(x * x) * blocks.sums(y * y) / np.maximum(sizes - 1, 1)
            variance = by_block.sum(axis=0)
        return np.asarray((x * y).sum(axis=0) / np.sqrt(np.where(variance > 0, variance, np.nan)))

    def term_varies(self) -> Flags:
        """Whether the term varies among the samples in which a feature has values."""
        return (self.model.term_df > 0) | self.design.flips

    def lacks_a_group(self) -> Flags:
        """Whether a feature has no value in one of the groups that an unsigned statistic compares.

        Rearranging would then fill that group, and compare statistics of different designs.
        """
        if self.present is None or self.term.columns.shape[1] == 1:
            return np.zeros(len(self.sizes), bool)
        if self.term.groups is None:
            return self.model.term_df < self.term.df[0]
        return ~np.all([x.any(axis=0) for x in by_group(self.present, self.term.groups)], axis=0)
