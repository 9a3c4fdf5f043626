"""The features under one linear model, with the residuals that all its terms share."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from permpipe.design.basis import Basis
from permpipe.design.blocks import Blocks
from permpipe.design.linear_fit import LinearFit, unit_of
from permpipe.design.terms import Design, DesignTerm, all_together, each_contrast
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.inputs import as_matrix
from permpipe.engine.moderation import fit_prior
from permpipe.engine.screening import Reasons, add_reason, magnitude, untestable_reasons
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.flipped import Covariance
from permpipe.notices import Notice, note

_ROUNDING = 1e-27  # of a residual's square, where the largest value is about 1


class FittedModel:
    """Arrays by feature cover all columns of `y`, and `reasons` marks the untestable."""

    def __init__(self, y: Any, tested: Any, options: NullFOptions, data: FurtherData) -> None:
        self.stated = options.stated_model(y, tested, data.covariates, data.strata)
        self.reduced = data.by_subject(y, self.stated, options.per_subject)
        frame = self.reduced.frame if self.reduced else self.stated.frame()
        hypotheses = all_together(frame) if frame.predictors else []
        if len(hypotheses) == 1 and hypotheses[0].columns.shape[1] == 1:
            hypotheses = each_contrast(frame)  # whose name has the direction
        self.design = Design(frame, hypotheses, paired=False)
        # Where a subject's rows are not exchangeable, they share one sign.
        self.units = frame.blocks if frame.whole_block_moves else Blocks(np.arange(frame.samples))
        self._first, self.reasons, self.sizes = self._fitted(y)
        self._options, self._background = options, data.background
        self._moderate()

    def _moderate(self) -> None:
        self.residuals = self._first.residuals
        if not self._options.moderate:
            add_reason(self.reasons, self.residuals.df < 1, "too few values to test this term")
            flat = self.residuals.squares <= _ROUNDING * self.design.size
            add_reason(self.reasons, flat, "no variation is left once the model is fitted")
        elif pd.isna(self.reasons).any():
            everything, testable = self.dataset
            usable = replace(everything.residuals, df=everything.residuals.df * testable)
            self.residuals = replace(self.residuals, prior=fit_prior(usable, self._options.trend))

    @cached_property
    def dataset(self) -> tuple[LinearFit, Flags]:
        """The fit of all features, also those that were not chosen, and which can be tested."""
        if self._background is None:
            return self._first, pd.isna(self.reasons)
        fit, reasons, _ = self._fitted(self._background)
        return replace(fit, term=self._first.term), pd.isna(reasons)

    def refitted(self, term: DesignTerm) -> Self:
        """The model of a term that has further columns fitted beside it."""
        other = copy(self)
        for name in ("dataset", "errors", "shares", "noise", "covariance"):
            vars(other).pop(name, None)
        other._first, other.reasons = replace(self._first, term=term), self.reasons.copy()
        other._moderate()
        return other

    def _fitted(self, y: Any) -> tuple[LinearFit, Reasons, Integers]:
        """The last is the column `n`: each feature's values, or with `subject` its subjects."""
        values = as_matrix(y)[0]
        reasons = untestable_reasons(values)
        # What cannot be tested counts as zeros: its gaps would slow the other features down.
        usable = np.where(pd.isna(reasons), values, 0.0)
        unit = unit_of(magnitude(usable))
        means = np.nanmean(usable / unit, axis=0) * unit  # a difference has lost its level
        if self.reduced:
            values = as_matrix(self.reduced.rows(values))[0]
            usable = np.where(pd.isna(reasons), values, 0.0)
        present = ~np.isnan(values)
        if self.design.frame.of_subjects:
            present = self.design.blocks.sums(present.astype(float)) > 1
        fit = LinearFit(self.design, self.design.terms[0], usable, means)
        return fit, reasons, present.sum(axis=0)

    def notes(self) -> Iterator[Notice]:
        yield from self.stated.notes()
        if self.reduced:
            yield note("by-subject", self.reduced.how_fitted)

    def fit(self, term: DesignTerm) -> LinearFit:
        return replace(self._first, term=term, prior=self.residuals.prior)

    @cached_property
    def errors(self) -> Floats:
        """The residuals, scaled so that their squares and the prior's add up to 1."""
        return self.scaled(self._first.errors(), self.residuals.squares)

    def scaled(self, errors: Floats, squares: Floats) -> Floats:
        if (prior := self.residuals.prior) is not None:
            squares = squares + prior.kernel_df * self.residuals.prior_variance
        return np.asarray(errors / np.sqrt(np.where(squares > 0, squares, np.inf)))

    @cached_property
    def shares(self) -> Floats:
        """Of that 1, what each feature's own squares make up."""
        return np.asarray(np.square(self.errors).sum(axis=0))

    @cached_property
    def noise(self) -> Floats:
        """Each sample's share of the residuals."""
        return np.asarray(np.square(self.errors[:, pd.isna(self.reasons)]).sum(axis=1))

    @cached_property
    def covariance(self) -> Covariance:
        usable, present = pd.isna(self.reasons), self._first.present
        own = None if present is None else present[:, usable]
        room = Basis(self.design, self._first.term, own).room
        return Covariance(self.errors[:, usable], room, self.units)
