"""F+ and the one-way ANOVA. Each argument `groups` holds one (samples, features) array a group."""

import numpy as np
from numpy.typing import NDArray

from permpipe.methods.inputs import Floats


def _mean_and_squares(values: Floats, taken: NDArray[np.bool_]) -> tuple[Floats, Floats]:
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
