"""What the data give without rearranging: F+ and the one-way ANOVA."""

from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.design.groups import GroupMoments, by_group, f_ratio
from permpipe.design.linear_fit import unit_of
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.moderation import Residuals
from permpipe.engine.precision import coarseness
from permpipe.engine.screening import Reasons, add_reason, magnitude, untestable_reasons


def f_plus(groups: list[Floats]) -> Floats:
    """A group's first half is the first ⌊n/2⌋ of the n values that the feature has."""
    firsts = [x.cumsum(axis=0) <= x.sum(axis=0) // 2 for x in (~np.isnan(y) for y in groups)]
    pairs = list(zip(firsts, groups, strict=True))
    a = GroupMoments([np.where(first, x, np.nan) for first, x in pairs])
    b = GroupMoments([np.where(first, np.nan, x) for first, x in pairs])
    sizes, within = a.sizes + b.sizes, (a.squares + b.squares).sum(axis=0)
    return f_ratio(a.means + b.means, a.sizes * b.sizes / sizes, within, (sizes - 2).sum(axis=0))


def untestable(values: Floats, moments: GroupMoments, moderated: bool) -> Reasons:
    reasons, sizes = untestable_reasons(values), moments.sizes
    add_reason(reasons, (sizes < 2).any(axis=0), "fewer than 2 values in a group")
    if not moderated:
        add_reason(reasons, (sizes < 3).all(axis=0), "no group has 3 values")
        flat = [pd.notna(untestable_reasons(x)) for x in moments.groups]
        add_reason(reasons, np.all(flat, axis=0), "constant within every group")
    return reasons


class OneWay:
    """The one-way model of features that can be tested. It overwrites `values`."""

    def __init__(self, values: Floats, codes: Integers) -> None:
        self.coarseness = coarseness(values)
        power = unit_of(magnitude(values))
        values /= power
        centre = np.nanmean(values, axis=0)
        values -= centre
        self.spread = np.sqrt(np.nansum(values**2, axis=0))
        values /= self.spread
        self.values = values  # about their mean, with a sum of squares of 1
        self._unit, self._means = self.spread * power, centre * power
        self.moments = GroupMoments(by_group(values, codes))
        self.sizes, self.deviations = self.moments.sizes, values - self.moments.means[codes]

    @property
    def between(self) -> Floats:
        return np.asarray((self.sizes * self.moments.means**2).sum(axis=0))

    @cached_property
    def residuals(self) -> Residuals:
        df = self.sizes.sum(axis=0) - np.count_nonzero(self.sizes, axis=0)
        squares = np.nansum(self.deviations**2, axis=0)
        squares[squares < 1e-24] = 0  # rounding
        return Residuals(squares, df.astype(float), self._unit, self._means)
