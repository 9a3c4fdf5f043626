"""The factors of the residuals, and their parts along an effect (Wang et al. 2017)."""

from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from permpipe.design.linear_fit import LinearFit
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.moderation import Residuals, fit_prior

_REGRESSED = 3000  # features, which settle γ well enough
_STEPS = 8
_BISQUARE_TAIL = 2.8e-6  # that of a normal beyond the usual 4.685


class Factors(NamedTuple):
    axes: Floats  # V: (samples, factors), orthonormal and among the residuals
    along: Floats  # Γ: (factors, the term's columns)


class Spectrum:
    """The residuals of the `chosen` features, each divided by its moderated SD."""

    def __init__(self, fit: LinearFit, chosen: Flags) -> None:
        whole = fit.residuals
        own = Residuals(
            whole.squares[chosen], whole.df[chosen], whole.unit[chosen], fit.means[chosen]
        )
        self._residuals, self.df = own, fit.term.df[1]
        self._variance = replace(own, prior=fit_prior(own, trend=True)).variance
        self.errors = fit.errors()[:, chosen] / np.sqrt(self._variance)
        self.cross = self.errors @ self.errors.T
        sizes, axes = np.linalg.eigh(self.cross)
        self.sizes, self.axes = sizes[::-1][: self.df], axes[:, ::-1][:, : self.df]
        # By their means, so that the order of the features does not choose them.
        order = np.lexsort([own.squares, own.means])
        self._some = order[:: -(-len(order) // _REGRESSED)]
        values = np.nan_to_num(fit.values[:, chosen][:, self._some]) / own.unit[self._some]
        self.values = values / np.sqrt(self._variance[self._some])

    @cached_property
    def some_errors(self) -> Floats:
        """Of the features of `values`."""
        return np.ascontiguousarray(self.errors[:, self._some])

    def prior_squares(self, count: int) -> tuple[Floats, float]:
        """d0·s0² of the features of `values`, and d0, once `count` factors are fitted."""
        taken = np.square(self.axes[:, :count].T @ self.errors).sum(axis=0) * self._variance
        own = self._residuals
        left = replace(own, squares=np.maximum(own.squares - taken, 0), df=own.df - count)
        prior = fit_prior(left, trend=True)
        variance = replace(left, prior=prior).prior_variance / self._variance
        return prior.kernel_df * variance[self._some], prior.kernel_df


class Estimator:
    """Finds `count` factors in the same way for the term and for each null direction."""

    def __init__(self, spectrum: Spectrum, count: int) -> None:
        self._spectrum, self.count = spectrum, count
        prior, prior_df = spectrum.prior_squares(count)
        self._squares = prior + np.square(spectrum.some_errors).sum(axis=0)
        self._df = prior_df + spectrum.df - count

    def observed(self, tested: Floats) -> Factors:
        """`tested` is W: (the term's columns, samples)."""
        spectrum = self._spectrum
        axes = spectrum.axes[:, : self.count]
        return self._regressed(axes, tested @ spectrum.values, tested[:0])

    def null(self, effect: Floats, lost: Floats) -> Factors:
        """With U as the effect, and the residuals without the directions `lost`."""
        cross = self._spectrum.cross
        cross = cross - lost.T @ (lost @ cross)
        cross = cross - (cross @ lost.T) @ lost
        top = len(cross) - self.count, len(cross) - 1
        axes = linalg.eigh(cross, subset_by_index=top, check_finite=False)[1][:, ::-1]
        return self._regressed(axes, effect @ self._spectrum.some_errors, lost)

    def _regressed(self, axes: Floats, effects: Floats, lost: Floats) -> Factors:
        parts = np.vstack([axes.T, lost]) @ self._spectrum.some_errors
        left = np.maximum(self._squares - np.square(parts).sum(axis=0), 1e-12 * self._squares)
        sd = np.sqrt(left / (self._df - len(lost)))
        return Factors(axes, _bisquare(parts[: self.count] / sd, effects / sd))


@cache
def _cut(width: int) -> float:
    """The squared length of a residual that gets no weight, over the median one."""
    return float(special.chdtri(width, _BISQUARE_TAIL) / special.chdtri(width, 0.5))


def _bisquare(x: Floats, y: Floats) -> Floats:
    """The robust slopes of each row of `y` on the rows of `x`. True effects are its outliers."""
    slopes, middle = np.zeros((len(x), len(y))), y.shape[1] // 2
    for _ in range(_STEPS):
        squares = np.square(y - slopes.T @ x).sum(axis=0)
        cut = _cut(len(y)) * np.partition(squares, middle)[middle] + 1e-300
        weighted = x * np.square(1 - np.minimum(squares, cut) / cut)
        slopes = np.linalg.solve(weighted @ x.T + 1e-9 * np.eye(len(x)), weighted @ y.T)
    return slopes
