"""Residual variances, moderated by those of the other features (Smyth 2004).

The prior's mean follows the features' means, as in Law et al. (2014). Together with the choices
made here for few features and for zero variances, the results equal those of limma's `eBayes`.
Where the residual degrees of freedom differ, that is its `legacy = TRUE`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.errors import Unsupported
from permpipe.info import Info
from permpipe.result import text_column

MOST_IN_TABLE = 20_000  # features, which are enough to show their trend
_FLOOR = 1e-5  # of the median variance; a zero would have no logarithm
# The kernels take a prior as extra squares, so an infinite one is given this weight there.
_KERNEL_DF = 1e6


@dataclass(frozen=True, eq=False)
class Prior:
    df: float  # d0; infinite if the variances differ no more than chance makes them
    pooled_df: float  # of all the features' residuals together
    knots: Floats  # of the trend; none for a constant
    coefficients: Floats  # of log s0² on the spline

    def log_variance(self, means: Floats) -> Floats:
        basis = _natural_spline(means, self.knots)
        return np.asarray(sum(x * b for x, b in zip(basis.T, self.coefficients, strict=True)))

    def describe(self) -> Info:
        return {"df_prior": self.df, "trend": bool(len(self.knots))}

    @property
    def kernel_df(self) -> float:
        return min(self.df, _KERNEL_DF)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each feature's residuals from its linear model, and any prior that moderates them."""

    squares: Floats  # their sum of squares, in units of `unit`²
    df: Floats
    unit: Floats  # in the user's units; kept apart so that no square overflows
    means: Floats  # of the features, for the trend
    prior: Prior | None = None

    @cached_property
    def prior_variance(self) -> Floats:
        """s0², in units of `unit`²."""
        assert self.prior is not None
        return np.exp(
            np.clip(self.prior.log_variance(self.means) - 2 * np.log(self.unit), -600, 600)
        )

    @cached_property
    def variance(self) -> Floats:
        if self.prior is None:
            return self.squares / np.where(self.df > 0, self.df, np.nan)
        if np.isinf(self.prior.df):
            return self.prior_variance
        return (self.prior.df * self.prior_variance + self.squares) / (self.prior.df + self.df)

    def total_df(self, term_df: Integers | int = 1) -> Floats:
        """For a t, the prior can add no more than all the features hold."""
        if self.prior is None:
            return np.where(self.df > 0, self.df, np.nan)
        total = self.df + min(self.prior.df, 1e12)
        return np.where(np.equal(term_df, 1), np.minimum(total, self.prior.pooled_df), total)

    def f_test(self, explained: Floats, term_df: Integers | int) -> tuple[Floats, Floats]:
        """F and its tail probability, from the term's sum of squares."""
        with np.errstate(divide="ignore", invalid="ignore"):
            f = np.maximum(explained, 0) / term_df / self.variance
        return f, special.fdtrc(term_df, self.total_df(term_df), f)

    def margin(self, leverage: Floats, confidence: float) -> Floats:
        """Half the width of the interval of an effect whose variance is `leverage` · σ²."""
        return (
            t_quantile(confidence, self.total_df()) * np.sqrt(self.variance * leverage) * self.unit
        )

    def table(self, features: Sequence[str], rows: Integers) -> pd.DataFrame:
        """The table `variances` of a result, for the features at `rows` or an even sample."""
        rows = rows[
            np.linspace(0, len(rows) - 1, min(len(rows), MOST_IN_TABLE)).round().astype(int)
        ]
        sd = np.sqrt(self.squares / np.where(self.df > 0, self.df, np.nan)) * self.unit
        columns = {"mean": self.means, "sd": sd, "df": self.df}
        if self.prior is not None:
            columns["sd_prior"] = np.sqrt(self.prior_variance) * self.unit
        names = text_column([features[row] for row in rows])
        return pd.DataFrame({"feature": names} | {key: x[rows] for key, x in columns.items()})


def t_quantile(confidence: float, df: Floats) -> Floats:
    """The multiple of a standard error that a central interval spans to each side."""
    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(special.stdtrit(distinct, (1 + confidence) / 2)[places])


def fit_prior(residuals: Residuals, trend: bool) -> Prior:
    """By the moments of log s², from the features that have a residual degree of freedom."""
    used = residuals.df > 0
    if used.sum() < 2:
        raise Unsupported(
            "`moderate` lets features borrow from each other's variances, but fewer than two have "
            "one. Remove it.",
            "moderate",
        )
    df, means = residuals.df[used], residuals.means[used]
    with np.errstate(divide="ignore"):
        logs = np.log(residuals.squares[used] / df) + 2 * np.log(residuals.unit[used])
    # In a fixed order, so that the order of the features changes no bit.
    order = np.argsort(means)
    tied = np.diff(means[order], prepend=np.nan) == 0
    tied[:-1] |= tied[1:]  # mostly few, and sorting by three keys is slow
    order[tied] = order[tied][np.lexsort([x[order[tied]] for x in (df, logs, means)])]
    df, means, logs = df[order], means[order], logs[order]
    middle = np.sort(logs)[[(len(logs) - 1) // 2, len(logs) // 2]]
    if np.isinf(median := np.logaddexp(*middle) - np.log(2)):
        raise Unsupported(
            "`moderate` needs variances, but most features do not vary within groups. Check the "
            "values for copied samples, or leave out the features that were not detected.",
            "moderate",
        )
    logs = np.maximum(logs, median + np.log(_FLOOR))
    halves, own = np.unique(df / 2, return_inverse=True)
    unbiased = logs - special.digamma(halves)[own] + np.log(df / 2)
    knots = _knots(means) if trend else np.empty(0)
    basis = _natural_spline(means, knots)
    coefficients, _, rank, _ = np.linalg.lstsq(basis, unbiased, rcond=1e-10)
    scatter = np.square(unbiased - basis @ coefficients).sum() / (len(df) - rank)
    excess = scatter - special.polygamma(1, halves)[own].mean()
    prior_df = 2 * _inverse_trigamma(excess) if excess > 0 else np.inf
    if excess > 0:
        coefficients[0] += special.digamma(prior_df / 2) - np.log(prior_df / 2)
    elif not len(knots):  # all share one variance, whose best estimate is their mean
        coefficients[0] = special.logsumexp(logs) - np.log(len(logs))
    return Prior(float(prior_df), float(df.sum()), knots, coefficients)


def _knots(means: Floats) -> Floats:
    """The range and the tertiles; fewer for few features."""
    count = min(1 + sum(len(means) >= least for least in (3, 6, 30)), len(np.unique(means)))
    return np.unique(np.quantile(means, np.linspace(0, 1, count))) if count > 1 else np.empty(0)


def _natural_spline(x: Floats, knots: Floats) -> Floats:
    """A column for each knot, the first of them constant (Hastie et al. 2009, equation 5.4)."""
    if not len(knots):
        return np.ones((len(x), 1))
    x, knots = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (x, knots))
    past = np.maximum(x - knots[:, None], 0)
    cubes = past * past * past
    slopes = (cubes[:-1] - cubes[-1]) / (1 - knots[:-1, None])
    return np.vstack([np.ones(len(x)), x, slopes[:-1] - slopes[-1]]).T


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is nearly straight (Smyth 2004, appendix)."""
    x = 0.5 + 1 / value
    for _ in range(100):
        trigamma = special.polygamma(1, x)
        step = trigamma * (1 - trigamma / value) / special.polygamma(2, x)
        x += step
        if -step <= 1e-12 * x:
            break
    return float(x)
