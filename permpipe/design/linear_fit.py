"""Every feature's linear model for one term: the textbook test, effect and interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from permpipe.design.linear import rank, residuals
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.moderation import Prior, Residuals
from permpipe.engine.screening import magnitude


def unit_of(size: Floats) -> Floats:
    """Dividing by a power of two is exact, and keeps the squares from overflowing."""
    return np.exp2(np.ceil(np.log2(np.where(size > 0, size, 1))))


@dataclass(frozen=True, eq=False)
class LinearFit:
    """As limma's `lmFit`. Each part is computed when it is first asked for."""

    design: Design
    term: DesignTerm
    values: Floats  # (samples, features), with NaN for missing
    means: Floats  # of the features, which the prior's trend follows
    prior: Prior | None = None  # which moderates the variances
    offset: Floats | float = 0.0  # the coefficient under the null, for a term of one column
    weights: Floats | None = None  # of the observations, (samples, 1 or features); 0 is missing

    @cached_property
    def nuisance(self) -> Floats:
        """The orthonormal columns that are fitted beside the blocks and the term."""
        return np.column_stack([self.design.nuisance, self.term.others])

    @cached_property
    def present(self) -> Floats | None:
        """1 or 0 for each value, or None if there is no gap and no weight."""
        gaps = np.isnan(self.values)
        if self.weights is not None:
            return (~gaps & (self.weights > 0)).astype(float)
        return (~gaps).astype(float) if gaps.any() else None

    @cached_property
    def _weights(self) -> tuple[Floats | None, Floats | float]:
        """As multiples of each feature's least, which `residuals` takes in place of 1; and that."""
        if self.weights is None or self.present is None:
            return self.present, 1.0
        least = np.where(self.present, self.weights, np.finfo(float).max).min(axis=0)
        return np.where(self.present, self.weights, 0) / least, least

    def without_nuisance(self, values: Floats) -> Floats:
        """The weighted residuals of one column, or of one for each feature, at its samples."""
        weights = self._weights[0]
        values = values if weights is None else values * weights
        return residuals(values, weights, self.design.blocks, self.nuisance)

    def _dot(self, first: Floats, second: Floats) -> Floats:
        """Of two arrays of weighted residuals, with each weight counted once."""
        (weights, least), products = self._weights, first * second
        if self.weights is not None and weights is not None:
            products *= least / np.maximum(weights, 1)
        return np.asarray(products.sum(axis=0))

    @cached_property
    def _unit(self) -> Floats:
        return unit_of(np.fmax(magnitude(self.values), 0))

    @cached_property
    def left(self) -> Floats:
        """What the model of the null leaves, in units of `residuals.unit`."""
        values = self.values
        if np.any(self.offset):
            (column,) = self.term.columns.T
            values = values - column[:, None] * self.offset
        values = values if self.present is None else np.nan_to_num(values)
        return self.without_nuisance(values / self._unit)

    @cached_property
    def _ranks(self) -> list[Integers | int]:
        """Of the nuisance, and of the whole model, among the samples that each feature has."""
        models = self.nuisance, np.c_[self.nuisance, self.term.tested]
        return [rank(self.present, self.design.blocks, x) for x in models]

    @property
    def term_df(self) -> Integers:
        return np.broadcast_to(self._ranks[1] - self._ranks[0], len(self.means))

    def errors(self) -> Floats:
        """What the whole model leaves, in units of `residuals.unit`, and 0 for a missing value."""
        model = np.c_[self.nuisance, self.term.tested]
        return residuals(self.left, self._weights[0], self.design.blocks, model)

    @cached_property
    def residuals(self) -> Residuals:
        blocks, present, errors = self.design.blocks, self.present, self.errors()
        squares = self._dot(errors, errors)
        squares[squares < 1e-24 * self._dot(self.left, self.left)] = 0  # rounding
        sizes = np.full(len(squares), float(len(errors))) if present is None else present.sum(0)
        df = sizes - blocks.with_values(present) - self._ranks[1]
        return Residuals(squares, df, self._unit, self.means, self.prior)

    @cached_property
    def _cross_products(self) -> tuple[Floats, Floats]:
        """Of the term's column with the values and with itself; NaN if it has no coefficient."""
        x = self.without_nuisance(self.term.columns[:, :1])
        estimable = (self.term.columns.shape[1] == 1) & (self.term_df > 0)
        squares = self._dot(x, x)
        return self._dot(x, self.left), np.where(estimable & (squares > 0), squares, np.nan)

    @property
    def coefficients(self) -> Floats:
        """The difference in means, the slope or the mean, in the user's units."""
        product, squares = self._cross_products
        return product / squares * self._unit + self.offset

    @property
    def unscaled_variances(self) -> Floats:
        """Of the coefficients, over the errors' variance: the squares of `stdev.unscaled`."""
        return 1 / self._cross_products[1]

    def t(self) -> Floats:
        """Of the coefficients' distance from `offset`."""
        product, unscaled = self._cross_products[0], self.unscaled_variances
        with np.errstate(divide="ignore", invalid="ignore"):
            return product * unscaled / np.sqrt(self.residuals.variance * unscaled)

    def f_test(self) -> tuple[Floats, Floats]:
        if self.term.columns.shape[1] == 1:  # without the cancellation
            unscaled = self.unscaled_variances
            explained = (self._cross_products[0] * unscaled) ** 2 / unscaled
        else:
            explained = self._dot(self.left, self.left) - self.residuals.squares
        return self.residuals.f_test(explained, self.term_df)

    def margin(self, confidence: float) -> Floats:
        """Half the width of the coefficients' intervals, in the user's units."""
        return self.residuals.margin(self.unscaled_variances, confidence)
