"""The factors' parts along an effect, by regression across features (Wang et al. 2017)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from permpipe.engine.arrays import Floats
from permpipe.methods.null_f.hidden.spectrum import Spectrum

_WIDE, _NARROW = 2.8e-6, 2.7e-3  # a normal's tails beyond the bisquare's usual 4.685, and beyond 3
_WIDE_STEPS, _NARROW_STEPS = 3, 9
_WIDEST_NULL = 1.3  # times its variance by theory
_FURTHER_AXES = 60


class Factors(NamedTuple):
    axes: Floats  # V: (samples, factors), orthonormal and among the residuals
    along: Floats  # Γ: (factors, the term's columns)


class Estimator:
    """Finds `count` factors in the same way for the term and for each null direction."""

    def __init__(self, spectrum: Spectrum, count: int) -> None:
        self.spectrum, self.count = spectrum, count
        left = spectrum.left(count)
        assert left.prior is not None
        prior = left.prior.kernel_df * left.prior_variance
        self._squares = prior + np.square(spectrum.errors).sum(axis=0)
        self._df = left.prior.kernel_df + spectrum.df - count

    def observed(self, tested: Floats, narrow: bool = True) -> Factors:
        """`tested` is W: (the term's columns, samples). See `_bisquare` for `narrow`."""
        axes = self.spectrum.axes[:, : self.count]
        return self._regressed(axes, tested @ self.spectrum.values, tested[:0], narrow)

    def scores(self, tested: Floats) -> Floats:
        """V + W·Γᵀ: the factors as covariates."""
        axes, along = self.observed(tested)
        return np.asarray(axes + tested.T @ along.T)

    def null(self, effect: Floats, lost: Floats) -> Factors:
        """With U as the effect, and the residuals without the directions `lost`."""
        spectrum = self.spectrum
        # The new eigenvectors lie in this space: exactly, or with many samples very nearly.
        space = spectrum.axes[:, : self.count + _FURTHER_AXES]
        if space.shape[1] < spectrum.df:
            pulled = spectrum.cross @ lost.T / spectrum.sizes[0]
            space = linalg.orth(np.c_[space, lost.T, pulled], 1e-9)
        space = space - lost.T @ (lost @ space)
        axes = (
            space @ np.linalg.eigh(space.T @ spectrum.cross @ space)[1][:, : -self.count - 1 : -1]
        )
        return self._regressed(axes, effect @ spectrum.errors, lost, narrow=True)

    def _regressed(self, axes: Floats, effects: Floats, lost: Floats, narrow: bool) -> Factors:
        parts = np.vstack([axes.T, lost]) @ self.spectrum.errors
        left = np.maximum(self._squares - np.square(parts).sum(axis=0), 1e-12 * self._squares)
        sd = np.sqrt(left / (self._df - len(lost)))
        return Factors(axes, _bisquare(parts[: self.count] / sd, effects / sd, narrow))


@cache
def _quantile(width: int, tail: float) -> float:
    return float(special.chdtri(width, tail))


def _bisquare(x: Floats, y: Floats, narrow: bool) -> Floats:
    """The robust slopes of each row of `y` on the rows of `x`. True effects are its outliers.

    Where half the features have one, they widen the scale that the median gives. But the scale of
    the others is known, and the `narrow` steps keep to it.
    """
    width, middle = len(y), y.shape[1] // 2
    slopes = np.zeros((len(x), width))
    for step in range(_WIDE_STEPS + _NARROW_STEPS):
        squares = np.square(y - slopes.T @ x).sum(axis=0)
        variance = np.partition(squares, middle)[middle] / _quantile(width, 0.5) + 1e-300
        cut = variance * _quantile(width, _WIDE)
        if narrow and step >= _WIDE_STEPS:
            known = _WIDEST_NULL * (1 + np.square(slopes).sum() / width)
            cut = min(variance, known) * _quantile(width, _NARROW)
        weighted = x * np.square(1 - np.minimum(squares, cut) / cut)
        slopes = np.linalg.solve(weighted @ x.T + 1e-9 * np.eye(len(x)), weighted @ y.T)
    return slopes
