"""The eigenvectors of the residuals, which are the candidates for hidden factors."""

from dataclasses import replace

import numpy as np
from scipy import special

from permpipe.design.basis import Basis
from permpipe.design.diagnostics.spread import Spread
from permpipe.design.linear_fit import LinearFit
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.moderation import Residuals, fit_prior
from permpipe.methods.null_f.hidden.gaps import filled

FEWEST_FEATURES, FEATURES_EACH = 100, 10  # for any factor, and for each
FEWEST_DF = 5  # that a null direction leaves. With fewer, a factor costs more than `costs` says
_MOST_FACTORS = 50
_REGRESSED = 3000  # features, which settle a factor's part along the term well enough
_CLEARLY = 1.1
_TAIL = 1e-4  # the p that a discovery needs where there are few


def spread_out(means: Floats, ties: Floats, most: int) -> Integers:
    """Some features, chosen by their means and not by their order."""
    return np.lexsort([ties, means])[:: max(-(-len(means) // most), 1)]


def worth_fitting(costs: Floats) -> int:
    """The number of factors. A real effect may run through any, so each must add enough gain."""
    return int(np.argmin(costs + np.arange(len(costs)) * (1 - costs.min()) / _MOST_FACTORS))


def noisier_side(fit: LinearFit, chosen: Flags) -> bool:
    """Whether the samples that weigh most in the term are the noisier. Their own noise would pass
    for factors, and with those fitted the null would no longer feel it."""
    errors = np.where(np.isnan(fit.values), np.nan, fit.errors())[:, chosen]
    errors /= np.sqrt(fit.residuals.squares[chosen])
    return Spread(fit.design, fit.term, errors, fit.design.blocks.as_one(len(errors))).side > 0


class Spectrum:
    """Of the `chosen` features, each divided by its moderated SD.

    `values` and `errors` are those of some thousand, and `cross` is the cross product of all.
    """

    def __init__(self, fit: LinearFit, chosen: Flags) -> None:
        whole, (self.width, self.df) = fit.residuals, fit.term.df
        own = Residuals(
            whole.squares[chosen], whole.df[chosen], whole.unit[chosen], fit.means[chosen]
        )
        own = replace(own, prior=fit_prior(own, trend=True))
        self.features, sd = len(own.df), np.sqrt(own.variance)
        unity = np.eye(fit.design.size)
        self._hat = unity - Basis(fit.design, fit.term).residuals(unity)
        values, errors = fit.values[:, chosen] / own.unit, fit.errors()[:, chosen]
        for _ in range(2 if np.isnan(values).any() else 0):
            self._decompose(errors / sd)
            values, errors = filled(fit, chosen, self.precision)
        self._decompose(errors / sd)
        some = spread_out(own.means, own.squares, _REGRESSED)
        self.values, self.errors = values[:, some] / sd[some], errors[:, some] / sd[some]
        self.unit, self._means = (own.unit * sd)[some], own.means[some]

    def _decompose(self, errors: Floats) -> None:
        self.cross = errors @ errors.T
        # A copied or empty sample gives a zero, which must not mix with the model's own.
        sizes, axes = np.linalg.eigh(self.cross - self.features * self._hat)
        self.sizes = np.maximum(sizes[::-1][: self.df], 1e-12 * sizes[-1])
        self.axes = axes[:, ::-1][:, : self.df]
        self.shares = self.sizes / self.sizes.sum()

    @property
    def precision(self) -> Floats:
        """The inverse of `cross` among the residuals, drawn a little towards equal variances."""
        return np.asarray(self.axes / (self.shares + 0.1 / self.df) @ self.axes.T)

    def above_noise(self) -> int:
        """How many eigenvalues clearly exceed what independent features would give the rest."""
        edge = _CLEARLY * (1 + np.sqrt(self.df / self.features)) ** 2  # Marchenko and Pastur's
        return int(
            np.argmin([x > edge * np.median(self.sizes[j:]) for j, x in enumerate(self.sizes)])
        )

    def left(self, count: int) -> Residuals:
        """What `count` factors leave of `errors`, with its own prior."""
        taken = np.square(self.axes[:, :count].T @ self.errors).sum(axis=0)
        squares = np.maximum(np.square(self.errors).sum(axis=0) - taken, 0)
        left = Residuals(squares, np.full(len(squares), self.df - count), self.unit, self._means)
        return replace(left, prior=fit_prior(left, trend=True))

    def costs(self, moderate: bool) -> Floats:
        """The least effect that can be detected with 0, 1, 2, ... factors, over that with none.

        Factors take noise out of an effect, and cost degrees of freedom. The noise is that of a
        direction with an equal part of each eigenvector, which the others' factors predict. So the
        term's own effects have no say.
        """
        spare, features = self.df - self.width, self.features
        most = min(spare // 3, features // FEATURES_EACH, _MOST_FACTORS) * (spare >= FEWEST_DF)
        counts, others = np.arange(most + 1), np.eye(self.df) - 1 / self.df
        sizes, axes = (
            x[..., ::-1][..., :most] for x in np.linalg.eigh(others * self.shares @ others)
        )
        noise = 1 - np.r_[0, np.cumsum(np.square(self.shares @ axes) / sizes)]
        noise *= (features + counts) / (features - counts)  # the slopes are estimates
        prior = self.left(0).prior if moderate else None
        df = self.df - counts + (prior.kernel_df if prior else 0)
        costs = np.sqrt(np.maximum(noise, 0) * special.fdtri(self.width, df, 1 - _TAIL))
        return np.asarray(costs / costs[0])
