"""One term: its observed statistics, and its own pool of null values."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.basis import Basis
from permpipe.design.terms import DesignTerm
from permpipe.engine.arrays import Flags, Floats, Integers, scatter
from permpipe.engine.p_values import p_values
from permpipe.engine.pooling import TAILS, Pool, f_quantile
from permpipe.engine.screening import add_reason
from permpipe.errors import InputError, Unsupported
from permpipe.methods.null_f.kernel import tally
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.directions import Directions
from permpipe.methods.null_f.signs.flipped import to_flip
from permpipe.methods.null_f.signs.kernel import Complete, WithGaps
from permpipe.methods.null_f.signs.layout import Layout
from permpipe.methods.null_f.signs.model import FittedModel
from permpipe.methods.null_f.signs.thresholds import thresholds
from permpipe.result import text_column

_TOLERANCE = 1e-13  # so that an effect of 0 is reached by every null value
_LEAST_F = 1e-8  # a feature whose F− cannot exceed this has no residual to speak of


class _Kind(NamedTuple):
    """Features whose null values have the same degrees of freedom, laid out for the kernel."""

    model: Complete | WithGaps
    pool: Pool


class _Observed(NamedTuple):
    """p is the sum of `weights` · `tails`, and 1 more where a weight is below 0."""

    statistic: Floats  # of the tested features
    tails: Floats  # (1, features) and two-sided; two rows with `least_effect`
    weights: Floats

    def p(self, tails: Floats) -> Floats:
        return np.minimum((self.weights * tails + (self.weights < 0)).sum(axis=0), 1)


class TermTest:
    def __init__(
        self, model: FittedModel, term: DesignTerm, options: NullFOptions, draws: int
    ) -> None:
        self.model, self.term, self._options = model, term, options
        self.basis, width = Basis(model.design, term), term.df[0]
        if options.least_effect and term.columns.shape[1] > 1:
            raise InputError(
                f"`least_effect` is the size of one effect, but {term.name} has several. Name "
                "`contrasts`, or write `contrasts: pairwise`.",
                "least_effect",
            )
        self.directions = Directions(self.basis, model.units, model.noise, draws, options.seed)
        if not self.directions.distinct:
            raise Unsupported(
                f"null-F takes its null from how replicates differ, and the samples that carry "
                f"{term.name} have too few. Leave out or merge groups of one sample, fit less, or "
                "use `method: permutation`."
            )
        if term.df[1] <= width and not options.moderate:
            raise Unsupported(
                f"there are too few samples to give {term.name} both a null and a variance. Set "
                "`moderate: true`, which borrows the variance from the other features."
            )
        self._fit, self.reasons = model.fit(term), model.reasons.copy()
        add_reason(self.reasons, self._fit.term_df < width, "too few values to test this term")
        self.tested = pd.isna(self.reasons)
        prior, df = model.residuals.prior, model.residuals.df
        self._extra_df = (prior.kernel_df if prior else 0) - width  # of the null's denominator
        self.null_df = width, term.df[1] + self._extra_df
        # Without residuals, or with no more than U takes, a feature has one F− for all signs.
        # That says nothing of the tail, so the second kind is pooled only if there is no other.
        usable = self.tested & (model.shares * (df + self._extra_df) > _LEAST_F)
        self._has_choice = (usable & (df > width)).any()
        self.pooled = usable & (df > width if self._has_choice else df == width)

    @cached_property
    def _observed(self) -> _Observed:
        fit, least = self._fit, self._options.least_effect
        with np.errstate(divide="ignore", invalid="ignore"):
            f, tail = fit.f_test()
            statistic = fit.t() if self.term.columns.shape[1] == 1 else f
            tails, weights = tail[None], np.ones((1, len(f)))
            if least:
                # p = T((|b| − τ) / se) + T((|b| + τ) / se), as by McCarthy and Smyth (2009).
                error = np.sqrt(fit.residuals.variance * fit.unscaled_variances)
                t = np.abs(statistic) + np.array([[-least], [least]]) / fit.residuals.unit / error
                statistic = np.sign(statistic) * np.maximum(t[0], 0) + 0.0
                weights = np.where(t < 0, -0.5, 0.5)
                tails = special.fdtrc(1, fit.residuals.total_df(), t * t)
        return _Observed(*(x[..., self.tested] for x in (statistic, tails, weights)))

    def observed_tails(self) -> Floats:
        """The p of theory; with `least_effect`, the two-sided one of what exceeds it."""
        return np.where(self._observed.weights[0] > 0, self._observed.tails[0], 1)

    def layout(self, directions: Directions) -> Layout:
        model = self.model
        basis_of = partial(Basis, model.design, self.term)
        flipped = partial(to_flip, covariance=model.covariance)
        return Layout(model.errors, self._fit.present, basis_of, flipped, directions)

    @cached_property
    def _kinds(self) -> list[_Kind]:
        kinds, layout, df = [], self.layout(self.directions), self.model.residuals.df
        for own in np.unique(df[self.pooled]):
            limits = self._null_at(self._observed.tails.ravel(), own)
            chosen, every = self._pooled_with(own), np.ones(len(limits), bool)
            null_df = self.term.df[0], own + self._extra_df
            pool = Pool(limits, limits, every * _TOLERANCE, every, null_df, int(chosen.sum()))
            kinds += [_Kind(x, pool) for x in layout.models(chosen, pool.ratio)]
        return kinds

    def _pooled_with(self, residual_df: float) -> Flags:
        return np.asarray(self.pooled & (self.model.residuals.df == residual_df))

    def _null_at(self, tails: Floats, residual_df: float) -> Floats:
        """The F− that stands for each of `tails`, among the features with these residual df."""
        model, null_df = self.model, (self.term.df[0], residual_df + self._extra_df)
        shares = model.shares[self._pooled_with(residual_df)]
        if model.residuals.prior is None or not len(shares):
            return f_quantile(tails, *null_df)
        return thresholds(tails, shares, residual_df, null_df)

    def null_tail(self, residual_df: float) -> Callable[[Floats], Floats]:
        """The reverse of `_null_at`."""
        limits = self._null_at(tails := special.expit(np.linspace(12, -60, 721)), residual_df)
        known = np.isfinite(limits) & (limits > 0)
        if not known.any():  # a feature or two, whose F− is the same in every direction
            return partial(special.fdtrc, self.term.df[0], residual_df + self._extra_df)
        logs = np.log(limits[known]), np.log(tails[known])
        return lambda f: np.exp(np.interp(np.log(np.maximum(f, 1e-300)), *logs, right=-np.inf))

    def tally(self, start: int, stop: int) -> Integers:
        """The counts of `Pool.reached`."""
        nothing = np.zeros(self._observed.tails.size + len(TAILS) + 1, np.int64)
        if start >= self.directions.draws or not self._kinds:
            return nothing
        layout = self.layout(self.directions)
        work = layout.workspace(self.term.df[0])
        bins = {pool: pool.empty_bins() for pool in {kind.pool for kind in self._kinds}}
        for draws in layout.draws(start, stop):
            for model, pool in self._kinds:
                tiles = len(model.features.tiles)
                tally(model, tiles, draws[type(model)], pool.thresholds, bins[pool], work)
        return sum((pool.reached(own) for pool, own in bins.items()), nothing)

    def table(self, reached: Integers, features: list[str]) -> pd.DataFrame:
        """From the sum of all tallies."""
        fit, tested, observed = self._fit, self.tested, self._observed
        tails = p_values(reached[: observed.tails.size], reached[-1], holds_observed=False)
        p, reasons = observed.p(tails.reshape(observed.tails.shape)), self.reasons.copy()
        parametric = observed.p(observed.tails)
        if not self._has_choice:
            # U is then all the residuals, so nothing in the null could show p to be too large.
            p = np.maximum(p, parametric)
        if not reached[-1]:
            p[:] = np.nan
            add_reason(reasons, tested, "no feature has enough values to give a null")
        with np.errstate(invalid="ignore"):
            effect, margin = fit.coefficients[tested], fit.margin(self._options.confidence)[tested]
        columns = {
            "effect": effect,
            "effect_lower": effect - margin,
            "effect_upper": effect + margin,
            "statistic": observed.statistic,
            "p": p,
            "p_parametric": parametric,
        }
        names = text_column([self.term.name] * len(tested))
        table = {"feature": text_column(features), "term": names, "n": self.model.sizes}
        table |= {name: scatter(values, tested) for name, values in columns.items()}
        if self._options.auto:
            table["permutations"] = np.where(tested, self.directions.count, 0)
        return pd.DataFrame(table | {"note": text_column(reasons)})
