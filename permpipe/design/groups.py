"""Samples in groups: each group's moments, and the one-way tests that need no more."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers


def by_group(values: NDArray, codes: Integers, order: NDArray | None = None) -> list[NDArray]:
    """One (samples, features) array for each group, with the samples in `order`."""
    order = np.arange(len(values)) if order is None else order
    return [values[order[codes[order] == code]] for code in range(codes.max() + 1)]


class GroupMoments:
    """Of the values present, as (group, feature). What they do not settle is NaN."""

    def __init__(self, groups: list[Floats]) -> None:
        self.groups = groups
        self.sizes = np.array([(~np.isnan(x)).sum(axis=0) for x in groups])
        with np.errstate(invalid="ignore", over="ignore"):
            self.means = np.array([np.nansum(x, axis=0) for x in groups]) / self.sizes

    @cached_property
    def squares(self) -> Floats:
        pairs = zip(self.groups, self.means, strict=True)
        return np.array([np.nansum((x - mean) ** 2, axis=0) for x, mean in pairs])

    @property
    def df(self) -> Floats:
        return np.where(self.sizes > 1, self.sizes - 1, np.nan)

    @property
    def variances(self) -> Floats:
        return self.squares / self.df

    def f(self) -> Floats:
        """Of the analysis of variance."""
        return f_ratio(self.means, self.sizes, self.squares.sum(axis=0), self.df.sum(axis=0))


def f_ratio(means: Floats, weights: NDArray, within: Floats, df2: NDArray) -> Floats:
    """For values that are scaled to about 1, so that rounding can be told from a difference."""
    centre = (weights * means).sum(axis=0) / weights.sum(axis=0)
    between = (weights * (means - centre) ** 2).sum(axis=0)
    rounding = 1e-24 * (between + within)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = between / np.where(within > rounding, within, 0) * df2 / (len(means) - 1)
    return np.where(between > 1e-24, ratio, 0.0)


def bartlett_correction(df: NDArray) -> Floats:
    """By which his statistic is divided, for small groups."""
    return np.asarray(1 + ((1 / df).sum(axis=0) - 1 / df.sum(axis=0)) / (3 * (len(df) - 1)))
