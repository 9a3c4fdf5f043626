"""One term beside its hidden factors. Each null direction gets factors of its own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.design.linear import orthonormal
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.pooling import TAILS, f_quantile
from permpipe.methods.null_f.hidden.factors import Estimator
from permpipe.methods.null_f.hidden.gaps import filled, nearly_complete
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.directions import Directions
from permpipe.methods.null_f.signs.kernel import Complete
from permpipe.methods.null_f.signs.term import TermTest

# A draw costs a regression, so there are no more than the pool needs.
_NULL_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2_000_000, 200, 1000


def _beside(design: Design, term: DesignTerm, covariates: Floats) -> DesignTerm:
    fitted = np.c_[design.nuisance, term.others]
    added = orthonormal(covariates, design.blocks, fitted)
    tested = orthonormal(term.tested, design.blocks, np.c_[fitted, added])
    df = term.df[0], term.df[1] - added.shape[1]
    return replace(term, others=np.c_[term.others, added], tested=tested, df=df)


class FactorTest(TermTest):
    """Its counts are those of `plain`, the test without factors, and then its own."""

    def __init__(
        self, plain: TermTest, estimator: Estimator, covariates: Floats, options: NullFOptions
    ) -> None:
        model, self._plain, self._estimator = plain.model, plain, estimator
        term = _beside(model.design, plain.term, covariates)
        super().__init__(model.refitted(term), term, options, 1)
        self.basis = plain.basis
        self._before = model.fit(plain.term)
        self.pooled &= nearly_complete(self._before)
        most = int(np.clip(_NULL_VALUES // len(self.pooled), _FEWEST_DRAWS, _MOST_DRAWS))
        draws = min(plain.directions.draws, most)
        self.directions = Directions(self.basis, model.units, model.noise, draws, options.seed)
        if self.directions.distinct > most:
            self.directions.distinct, self.directions.enumerated = most, False

    @cached_property
    def _errors(self) -> Floats:
        """The pool's residuals before any factor is fitted. With the prior's, the squares add
        up to 1."""
        errors = filled(self._before, self.pooled, self._estimator.spectrum.precision)[1]
        own = self.model.residuals
        squares = np.square(errors).sum(axis=0)
        if own.prior is not None:
            squares = squares + own.prior.kernel_df * own.prior_variance[self.pooled]
        return np.ascontiguousarray(errors / np.sqrt(squares))

    def _null(self, start: int, stop: int) -> Iterator[Floats]:
        """Each draw's F− of the pooled features."""
        directions, (width, df) = self.directions, self.null_df
        for draws in self._plain.layout(directions).draws(start, stop):
            weights = np.moveaxis(draws[Complete], -1, 1)
            for own in weights.reshape(len(weights), 2 * width, -1):
                both = np.zeros((self.model.design.size, 2 * width))
                both[directions.rows] = own.T
                effect, lost = np.split(self.basis.residuals(both).T, 2)
                axes, along = self._estimator.null(effect, lost)
                root = np.linalg.cholesky(np.eye(width) + along.T @ along)
                effect = np.linalg.solve(root, effect - along.T @ axes.T)
                squares = np.square(np.vstack([effect, lost, axes.T]) @ self._errors)
                left = np.maximum(1 - squares[width:].sum(axis=0), 1e-15)
                yield squares[:width].sum(axis=0) / left * (df / width)

    def _pooled_with(self, residual_df: float) -> Flags:
        """With their gaps filled, all have the same."""
        return self.pooled

    @cached_property
    def _limits(self) -> tuple[Floats, Integers]:
        """What `Pool.reached` counts at, ascending, and the place of each among those."""
        limits = self._null_at(self._observed.tails.ravel(), self.term.df[1])
        limits = np.r_[limits, f_quantile(TAILS, *self.null_df), 0]
        return np.unique(limits, return_inverse=True)

    def null_tails(self, start: int, stop: int) -> Floats:
        """(pooled features, draws): each null value's tail probability by theory."""
        found = np.array([*self._null(start, stop)]).reshape(-1, int(self.pooled.sum())).T
        return self.null_tail(self.term.df[1])(found)

    def tally(self, start: int, stop: int) -> Integers:
        limits, places = self._limits
        reached = np.zeros(len(limits), np.int64)
        for values in self._null(start, stop) if self.pooled.any() else ():
            reached += len(values) - np.searchsorted(np.sort(values), limits)
        return np.r_[self._plain.tally(start, stop), reached[places]]

    def table(self, reached: Integers, features: list[str]) -> pd.DataFrame:
        size = len(self._limits[1])
        table = super().table(reached[-size:], features)
        plain = self._plain.table(reached[:-size], features)
        return table.assign(effect_without_factors=plain["effect"], p_without_factors=plain["p"])
