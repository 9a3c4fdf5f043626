"""A fitted model after weighting, in which every error has the same variance if the model is right.

Arrays have the features first: (feature, row) or (feature, row, column). Where all features have
the same weights, one entry stands for them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Flags, Floats

_DEPENDENT = 1e-6  # what is left of a column, relative to its length


class Fitted(NamedTuple):
    """What a model returns for some features."""

    whiten: Callable[[Floats], Floats]  # any columns of the design
    errors: Floats  # the whitened residuals
    coefficients: Floats
    # Of the errors, if the outcome's kind says what they must be. For counts, but for a factor.
    variances: Floats | None = None
    deviance: Floats | None = None  # of a model whose variances follow from its means
    covariances: list[str] | None = None  # of a mixed model: the structure that was fitted


def transposed(x: Floats) -> Floats:
    return x.swapaxes(-1, -2)


def unit_sums(units: Blocks, x: Floats) -> Floats:
    """From (feature, row, ...) to (feature, unit, ...). Units go by their first row."""
    if units.count == x.shape[1]:
        return x
    return np.add.reduceat(x[:, units.members], units.edges[:-1], axis=1)


def null_space(present: Flags, columns: Floats) -> Floats:
    """The projection on the coefficients that the values present do not settle.

    Added to the cross-products, it sets those to 0 and changes no other.
    """
    out = np.zeros((len(present), columns.shape[-1], columns.shape[-1]))
    if (gaps := ~present.all(axis=1)).any() and columns.shape[-1]:
        columns = columns[gaps] if columns.ndim == 3 else columns
        sizes, axes = np.linalg.eigh(transposed(columns) @ (present[gaps, :, None] * columns))
        out[gaps] = (axes * (sizes < 1e-10)[:, None]) @ transposed(axes)
    return out


def _basis(columns: Floats) -> Floats:
    """Gram-Schmidt in order. A column that adds nothing for a feature is 0 there."""
    basis = np.ascontiguousarray(transposed(columns))
    for j in range(basis.shape[1]):
        column, before = basis[:, j : j + 1], basis[:, :j]
        least = _DEPENDENT * np.linalg.norm(column, axis=2, keepdims=True)
        for _ in range(2):
            column -= (column @ transposed(before)) @ before
        length = np.linalg.norm(column, axis=2, keepdims=True)
        column /= np.where(length > least, length, np.inf)
    return transposed(basis)


@dataclass(frozen=True, eq=False)
class Whitened:
    """The term is the last `width` of `columns`."""

    fitted: Fitted
    columns: Floats
    width: int
    units: Blocks

    @cached_property
    def _weighted(self) -> Floats:
        return self.fitted.whiten(self.columns)

    @cached_property
    def basis(self) -> Floats:
        return _basis(self._weighted.copy())

    @property
    def tested(self) -> Floats:
        return self.basis[:, :, -self.width :]

    @cached_property
    def root_information(self) -> Floats:
        """R, where RᵀR is the information on the term's coefficients."""
        return transposed(self.tested) @ self._weighted[:, :, -self.width :]

    def carriers(self) -> Floats:
        """How many units of equal weight the term rests on, in effect: its column with fewest."""
        weights = unit_sums(self.units, self.tested**2)
        return np.asarray(1 / np.maximum((weights**2).sum(axis=1).max(axis=1), 1e-300))

    def coefficients_of(self, columns: Floats) -> Floats:
        """(feature, the term's column, column): the term's, were those columns the outcome."""
        along = transposed(self.tested) @ self.fitted.whiten(columns)
        return np.asarray(np.linalg.pinv(self.root_information) @ along)

    def parts(self) -> Floats:
        """(feature, column, unit): each unit's part of the score."""
        return transposed(unit_sums(self.units, self.tested * self.fitted.errors[:, :, None]))

    def leaks(self) -> Floats:
        """(feature, nuisance × column, unit): what flipping the unit moves into the nuisance."""
        products = self.basis[:, :, : -self.width, None] * self.tested[:, :, None]
        return transposed(unit_sums(self.units, products.reshape(*products.shape[:2], -1)))

    def leaks_by_own_spread(self) -> Floats:
        """Of one column: those that give g, and then those that give m, where 1 − gᵀm is a flipped
        score's variance if each unit varies as its residuals do.

        The residuals are halfway between the null model's, which cost power, and the full
        model's, which reject too often.
        """
        a, nuisance, errors = self.tested[:, :, 0], self.basis[:, :, :-1], self.fitted.errors
        errors = errors - a * (a * errors).sum(axis=1, keepdims=True) / 2
        leaks, weights = transposed(self.leaks()), unit_sums(self.units, a * a)
        leverages = (leaks**2).sum(axis=2) / np.maximum(weights, 1e-300) + weights / 2
        gains = 1 + _gain(leverages)
        own = unit_sums(self.units, a * errors) * gains
        shared = unit_sums(self.units, nuisance * errors[:, :, None]) * gains[:, :, None]
        partners = 2 * own[:, :, None] * shared - leaks @ (transposed(shared) @ shared)
        partners /= np.maximum((own**2).sum(axis=1), 1e-300)[:, None, None]
        return transposed(np.concatenate(np.broadcast_arrays(leaks, partners), axis=2))

    def expected_squares(self) -> Floats:
        """What the squares of `parts` should add to, by the kind of outcome; or 0.

        The errors of a unit are taken to be equally correlated.
        """
        errors, variances, units = self.fitted.errors, self.fitted.variances, self.units
        if variances is None:
            return np.zeros(len(errors))
        spread = np.sqrt(variances)
        weights = self.tested * spread[:, :, None]
        alone, together = ((x**2).sum(axis=(1, 2)) for x in (weights, unit_sums(units, weights)))
        shown, most = (
            (unit_sums(units, x) ** 2).sum(axis=1) - (x**2).sum(axis=1) for x in (errors, spread)
        )
        correlation = np.clip(shown / np.where(most > 1e-9, most, np.inf), -1, 1)
        return np.asarray(alone + correlation * (together - alone))

    def skewness(self) -> tuple[Floats, Flags]:
        """The score's, which is 0 between equal groups; and whether the errors' own is clear."""
        errors, lopsided = self.fitted.errors, np.abs((self.tested**3).sum(axis=1)).max(axis=1)
        rows = np.maximum((errors != 0).sum(axis=1, keepdims=True), 1)
        z = errors / np.sqrt(np.maximum((errors**2).sum(axis=1, keepdims=True) / rows, 1e-300))
        cubes = (z**3).sum(axis=1)
        by_signs = np.abs(np.sign(z).sum(axis=1)) > 2.3 * np.sqrt(rows[:, 0])
        clear = by_signs | (np.abs(cubes) > 2 * np.linalg.norm(z**3 - 3 * z, axis=1))
        return lopsided * cubes / rows[:, 0], clear

    def sandwich(self) -> tuple[Floats, Floats]:
        """The variance of a one-column score, and its degrees of freedom (Bell, McCaffrey 2002).

        Each unit's residuals are enlarged by what the fit took from them, as in HC2. NaN where the
        term rests on one unit, whose residuals say nothing.
        """
        basis, a, units = self.basis, self.tested, self.units
        if units.count == basis.shape[1]:
            adjusted = a * (1 + _gain((basis**2).sum(axis=2, keepdims=True)))
        else:
            products = unit_sums(units, basis[:, :, :, None] * basis[:, :, None])
            leverages, axes = np.linalg.eigh(products)
            along = axes[:, :, -1] * _gain(leverages)  # `a` is the last column of the basis
            added = (axes @ along[..., None])[..., 0][:, units.codes]
            adjusted = a + (basis * added).sum(axis=2, keepdims=True)
        squares = unit_sums(units, adjusted[:, :, 0] ** 2)
        leaks = unit_sums(units, basis * adjusted)
        leaked = (leaks**2).sum(axis=2)
        expected = (squares - leaked).sum(axis=1)
        spread = (squares**2 - 2 * squares * leaked).sum(axis=1)
        spread += ((transposed(leaks) @ leaks) ** 2).sum(axis=(1, 2))
        variance = (unit_sums(units, adjusted[:, :, 0] * self.fitted.errors) ** 2).sum(axis=1)
        known = np.where(expected > 0.75, 1.0, np.nan)
        df = known * expected**2 / np.maximum(spread, 1e-300)
        return variance / np.maximum(expected, 1e-300) * known, np.broadcast_to(df, variance.shape)


def _gain(leverages: Floats) -> Floats:
    """1 / √(1 − h) − 1, and −1 where nothing is left."""
    left = 1 - leverages
    return np.asarray(np.where(left > 1e-8, np.maximum(left, 1e-8) ** -0.5, 0) - 1)
