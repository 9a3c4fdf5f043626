"""The factors' parts along an effect, by regression across features (Wang et al. 2017)."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from permpipe.engine.arrays import Floats
from permpipe.methods.null_f.hidden.spectrum import Spectrum

_CUT = 2.8e-6  # a normal's tails beyond the bisquare's usual 4.685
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

    def rough(self, tested: Floats) -> Factors:
        """By the wide steps alone. `tested` is W: (the term's columns, samples)."""
        axes = self.spectrum.axes[:, : self.count]
        x, y, _ = self._scaled(axes, tested @ self.spectrum.values, tested[:0])
        return Factors(axes, _wide(x, y, _WIDE_STEPS + _NARROW_STEPS))

    def scores(self, tested: Floats) -> Floats:
        """V + W·Γᵀ: the factors as covariates."""
        axes, unit = self.spectrum.axes[:, : self.count], self.spectrum.unit
        x, y, sd = self._scaled(axes, tested @ self.spectrum.values, tested[:0])
        # Effects that mostly go one way look like a factor whose loadings do. A second start
        # therefore gives them a mean, in SDs and in the data's units.
        means = np.vstack([np.ones(len(sd)), np.median(unit) / unit / sd])
        starts = _wide(x, y), _wide(np.vstack([x, means]), y)[: self.count]
        along = max((_narrow(x, y, start) for start in starts), key=partial(_density, x, y))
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
        x, y, _ = self._scaled(axes, effect @ spectrum.errors, lost)
        return Factors(axes, _narrow(x, y, _wide(x, y)))

    def _scaled(self, axes: Floats, effects: Floats, lost: Floats) -> tuple[Floats, Floats, Floats]:
        """The loadings and the effects, over the moderated SD of what is left; and that SD."""
        parts = np.vstack([axes.T, lost]) @ self.spectrum.errors
        left = np.maximum(self._squares - np.square(parts).sum(axis=0), 1e-12 * self._squares)
        sd = np.sqrt(left / (self._df - len(lost)))
        return parts[: self.count] / sd, effects / sd, sd


@cache
def _quantile(width: int, tail: float) -> float:
    return float(special.chdtri(width, tail))


def _step(x: Floats, y: Floats, slopes: Floats, most: float = np.inf) -> Floats:
    """Towards the bisquare slopes of `y`'s rows on `x`'s, to which true effects are outliers.

    The variance comes from the median, and is at `most` that.
    """
    squares, middle = np.square(y - slopes.T @ x).sum(axis=0), y.shape[1] // 2
    variance = np.partition(squares, middle)[middle] / _quantile(len(y), 0.5) + 1e-300
    cut = min(variance, most) * _quantile(len(y), _CUT)
    weighted = x * np.square(1 - np.minimum(squares, cut) / cut)
    gram = weighted @ x.T
    return np.linalg.solve(gram + np.diag(1e-9 * gram.diagonal() + 1e-9), weighted @ y.T)


def _wide(x: Floats, y: Floats, steps: int = _WIDE_STEPS) -> Floats:
    slopes = np.zeros((len(x), len(y)))
    for _ in range(steps):
        slopes = _step(x, y, slopes)
    return slopes


def _null_variance(slopes: Floats) -> float:
    return float(_WIDEST_NULL * (1 + np.square(slopes).sum() / slopes.shape[1]))


def _narrow(x: Floats, y: Floats, slopes: Floats) -> Floats:
    """Where half the features have an effect, they widen the median. But the variance of the
    others is known, and these steps keep to it."""
    for _ in range(_NARROW_STEPS):
        slopes = _step(x, y, slopes, _null_variance(slopes))
    return slopes


def _density(x: Floats, y: Floats, slopes: Floats) -> float:
    """How closely the features without an effect gather about these slopes."""
    squares, variance = np.square(y - slopes.T @ x).sum(axis=0), _null_variance(slopes)
    return float(np.exp(-squares / variance / 2).sum() / variance ** (len(y) / 2))
