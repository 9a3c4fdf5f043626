"""Every feature's ordinary linear model for one term: the textbook test, effect and interval."""

from functools import cached_property

import numpy as np

from permpipe.design.linear import rank, residuals
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Floats
from permpipe.engine.moderation import Prior, Residuals


class LeastSquares:
    """`values` is (samples, features), with NaN for missing, and is worked on in units of `unit`.

    A `prior` moderates the variances, by the features' `means`.
    """

    def __init__(
        self,
        design: Design,
        term: DesignTerm,
        values: Floats,
        unit: Floats,
        means: Floats,
        prior: Prior | None = None,
    ) -> None:
        self._blocks, self._term = design.blocks, term
        gaps = np.isnan(values)
        self._present = present = (~gaps).astype(float) if gaps.any() else None
        self._nuisance = nuisance = np.c_[design.nuisance, term.others]
        model = np.c_[nuisance, term.tested]
        values = values if present is None else np.nan_to_num(values)
        self._left = residuals(values / unit, present, design.blocks, nuisance)
        self._total = (self._left**2).sum(axis=0)
        squares = (residuals(self._left, present, design.blocks, model) ** 2).sum(axis=0)
        squares[squares < 1e-24 * self._total] = 0  # rounding
        fitted = rank(present, design.blocks, model)
        self.term_df = fitted - rank(present, design.blocks, nuisance)
        df = (~gaps).sum(axis=0) - design.blocks.with_values(present) - fitted
        self.residuals = Residuals(squares, df.astype(float), unit, means, prior)

    @cached_property
    def _slope(self) -> tuple[Floats, Floats]:
        """The coefficient of a term of one column, and its variance over that of the errors."""
        column = self._term.columns * (1 if self._present is None else self._present)
        x = residuals(column, self._present, self._blocks, self._nuisance)
        squares = (x * x).sum(axis=0)
        leverage = 1 / np.where(squares > 0, squares, np.nan)
        return (x * self._left).sum(axis=0) * leverage, leverage

    def t(self) -> Floats:
        slope, leverage = self._slope
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(slope / np.sqrt(self.residuals.variance * leverage))

    def f_test(self) -> tuple[Floats, Floats]:
        explained = self._total - self.residuals.squares
        if self._term.columns.shape[1] == 1:  # without the cancellation
            explained = self._slope[0] ** 2 / self._slope[1]
        return self.residuals.f_test(explained, self.term_df)

    def margin(self, confidence: float) -> Floats:
        """Half the width of the coefficient's interval, in the user's units."""
        return self.residuals.margin(self._slope[1], confidence)
