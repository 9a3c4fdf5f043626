"""What the data give without rearranging: F+ and the one-way ANOVA.

An argument `groups` holds one (samples, features) array for each group.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.moderation import Residuals
from permpipe.engine.precision import coarseness
from permpipe.engine.screening import Reasons, add_reason, magnitude, screen


def _mean_and_squares(values: Floats, taken: Flags) -> tuple[Floats, Floats]:
    mean = np.where(taken, values, 0).sum(axis=0) / taken.sum(axis=0)
    return mean, (np.where(taken, values - mean, 0) ** 2).sum(axis=0)


def _f_ratio(means: Floats, weights: Floats, within: Floats, df2: NDArray) -> Floats:
    centre = (weights * means).sum(axis=0) / weights.sum(axis=0)
    between = (weights * (means - centre) ** 2).sum(axis=0)
    rounding = 1e-24 * (between + within)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = between / np.where(within > rounding, within, 0) * df2 / (len(means) - 1)
    return np.where(between > 1e-24, ratio, 0.0)


def anova(groups: list[Floats]) -> tuple[Floats, Floats]:
    """The usual F, and the sum of squares within groups."""
    sizes = np.array([(~np.isnan(values)).sum(axis=0) for values in groups])
    means, squares = np.stack([_mean_and_squares(x, ~np.isnan(x)) for x in groups], axis=1)
    within = squares.sum(axis=0)
    return _f_ratio(means, sizes, within, sizes.sum(axis=0) - len(groups)), within


def f_plus(groups: list[Floats]) -> Floats:
    """A group's first half is the first ⌊n/2⌋ of the n values that the feature has."""
    sums, weights, squares, df2 = [], [], [], []
    for values in groups:
        present = ~np.isnan(values)
        size = present.sum(axis=0)
        first = present & (np.cumsum(present, axis=0) <= size // 2)
        m1, ss1 = _mean_and_squares(values, first)
        m2, ss2 = _mean_and_squares(values, present & ~first)
        sums.append(m1 + m2)
        weights.append((size // 2) * (size - size // 2) / size)
        squares.append(ss1 + ss2)
        df2.append(size - 2)
    return _f_ratio(np.array(sums), np.array(weights), np.sum(squares, 0), np.sum(df2, 0))


def by_group(values: Floats, codes: Integers, order: NDArray | None = None) -> list[Floats]:
    order = np.arange(len(values)) if order is None else order
    return [values[order[codes[order] == code]] for code in range(codes.max() + 1)]


def group_sizes(values: Floats, codes: Integers) -> Integers:
    """(group, feature): how many values are present."""
    return np.array([x.sum(axis=0) for x in by_group(~np.isnan(values), codes)])


def untestable(values: Floats, codes: Integers, moderated: bool) -> Reasons:
    reasons, sizes = screen(values), group_sizes(values, codes)
    add_reason(reasons, (sizes < 2).any(axis=0), "fewer than 2 values in a group")
    if not moderated:
        add_reason(reasons, (sizes < 3).all(axis=0), "no group has 3 values")
        flat = [pd.notna(screen(x)) for x in by_group(values, codes)]
        add_reason(reasons, np.all(flat, axis=0), "constant within every group")
    return reasons


class OneWay:
    """The one-way model of features that pass `screen`. It overwrites `values`."""

    def __init__(self, values: Floats, codes: Integers) -> None:
        self.codes, self.sizes = codes, group_sizes(values, codes)
        self.coarseness = coarseness(values)
        power = np.exp2(np.ceil(np.log2(magnitude(values))))
        values /= power  # exact, and no square can overflow
        centre = np.nanmean(values, axis=0)
        values -= centre
        self.spread = np.sqrt(np.nansum(values**2, axis=0))
        values /= self.spread
        self.values = values  # about their mean, with a sum of squares of 1
        self._unit, self._means = self.spread * power, centre * power

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        """The values less their group's mean, and those means."""
        sums = np.array([np.nansum(x, axis=0) for x in by_group(self.values, self.codes)])
        means = sums / np.maximum(self.sizes, 1)
        return self.values - means[self.codes], means

    @property
    def deviations(self) -> Floats:
        return self._centred[0]

    @property
    def between(self) -> Floats:
        return np.asarray((self.sizes * self._centred[1] ** 2).sum(axis=0))

    @cached_property
    def residuals(self) -> Residuals:
        df = self.sizes.sum(axis=0) - np.count_nonzero(self.sizes, axis=0)
        squares = np.nansum(self.deviations**2, axis=0)
        squares[squares < 1e-24] = 0  # rounding
        return Residuals(squares, df.astype(float), self._unit, self._means)
