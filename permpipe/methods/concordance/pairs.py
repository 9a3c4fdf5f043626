"""The complete pairs of each feature, in an order and on a scale that depend on nothing else."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import aligned_with, as_frame, as_matrix
from permpipe.engine.precision import coarseness
from permpipe.engine.ranks import mid_ranks
from permpipe.engine.screening import (
    Reasons,
    add_reason,
    magnitude,
    no_reasons,
    tie_tolerance,
    untestable_reasons,
)
from permpipe.errors import InputError, listing

FEWEST_PAIRS = 4  # the jackknife leaves one out, and two points always lie on a line
_ROUNDING = 16 * float(np.finfo(float).eps)
_OFFSET = 1.5  # up to about this ratio, the test keeps its level in simulations
_ON_A_LINE = 1e-7  # a smaller sqrt(1 − r²) leaves r equal to ±1 in all but its last digits


def matched(x: Any, y: Any) -> tuple[Floats, Floats, list[str]]:
    """Two matrices alike in shape, and the features' names. Ids and names go before position."""
    x, y = as_pandas(x, "x"), as_pandas(y, "y")
    shapes = as_frame(x, "x").shape, as_frame(y, "y").shape
    if shapes[0] != shapes[1]:
        raise InputError(
            f"`x` has shape {shapes[0]} and `y` {shapes[1]}. Give both one row for each subject "
            "and the same features, with NaN for a missing measurement."
        )
    first, x_names = as_matrix(x, "x")
    second, y_names = as_matrix(aligned_with(x, y, "y"), "y")
    unnamed = [str(i) for i in range(len(x_names))]
    if x_names == y_names:
        return first, second, x_names
    frames = isinstance(x, pd.DataFrame) and isinstance(y, pd.DataFrame)
    if frames and len(set(x_names)) == len(x_names) and set(x_names) == set(y_names):
        return first, second[:, pd.Index(y_names).get_indexer(x_names)], x_names
    if unnamed in (x_names, y_names):
        return first, second, y_names if x_names == unnamed else x_names
    if set(x_names) & set(y_names):
        raise InputError(
            f"`x` and `y` share some columns but not {listing(sorted({*x_names} ^ {*y_names}))}. "
            "Give both the same columns once each, or pass arrays to match by position."
        )
    return first, second, [" vs ".join(sorted(two)) for two in zip(x_names, y_names, strict=True)]


def complete(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Both with NaN wherever either is missing."""
    missing = np.isnan(x) | np.isnan(y)
    return np.where(missing, np.nan, x), np.where(missing, np.nan, y)


def screen_pairs(x: Floats, y: Floats) -> Reasons:
    """Why each feature of `complete` measurements cannot be tested, or None."""
    reasons = no_reasons(x.shape[1])
    sizes = (~np.isnan(x)).sum(axis=0)
    add_reason(reasons, sizes < FEWEST_PAIRS, f"fewer than {FEWEST_PAIRS} complete pairs")
    add_reason(reasons, (np.isinf(x) | np.isinf(y)).any(axis=0), "has infinite values")
    for values in (x, y):
        add_reason(reasons, pd.notna(untestable_reasons(values)), "a measurement is constant")
    return reasons


def ranked(values: Floats) -> Floats:
    """Means of replicates that differ by rounding alone tie."""
    return mid_ranks(values, _ROUNDING * magnitude(values))


class Pairs(NamedTuple):
    """Of G features, rows g and G + g hold the two orders: each measurement as u once.

    A row is sorted by value, and which order comes first is decided by the values. So neither
    the order of the subjects nor that of x and y reaches a sum or a permutation.
    """

    u: Floats  # mean 0 and mean square 1, then zeros in place of incomplete pairs
    v: Floats
    sizes: Integers
    pearson: Floats
    residual: Floats  # sqrt(1 − r²), taken from the residuals to keep its digits near r = 1
    scale_shift: Floats  # s_u / s_v
    location_shift: Floats  # (mean of v − mean of u) / sqrt(s_u·s_v), variances over n
    accuracy: Floats
    tolerance: Floats
    as_given: Integers  # the row of each feature in which u is x

    @property
    def features(self) -> int:
        return len(self.as_given)

    @property
    def linear(self) -> Flags:
        return self.residual <= _ON_A_LINE + self.tolerance

    @property
    def offset_dominates(self) -> Flags:
        """Whether a constant offset costs the concordance more than the scatter does.

        Then r0 = c0 / C errs by more than 1 − r, the surrogate is far noisier than the data, and
        T / se comes out too large.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            return self.accuracy * self.location_shift**2 / 2 > _OFFSET * (1 - self.pearson)

    @property
    def rests_on_one_pair(self) -> Flags:
        """Whether leaving out a pair makes u constant."""
        rows, last = np.arange(len(self.u)), self.sizes - 1
        ranges = self.u[rows, last - 1] - self.u[:, 0], self.u[rows, last] - self.u[:, 1]
        return np.minimum(*ranges) <= self.tolerance


def standardised(x: Floats, y: Floats) -> Pairs:
    """From `complete` measurements that passed `screen_pairs`."""
    features = x.shape[1]
    sizes = (~np.isnan(x)).sum(axis=0)
    width = sizes.max(initial=FEWEST_PAIRS)
    # Complex numbers sort by their real and then their imaginary part, with NaN last.
    both = np.full((2, features, max(width, len(x))), np.nan, complex)
    both[0, :, : len(x)].real = both[1, :, : len(x)].imag = x.T
    both[0, :, : len(x)].imag = both[1, :, : len(x)].real = y.T
    both.sort(axis=2)
    both = np.nan_to_num(both[..., :width], copy=False)
    differs = (both[0] != both[1]).argmax(axis=1)
    swapped = np.greater(*both[:, np.arange(features), differs])
    both[:, swapped] = both[::-1, swapped]
    both, sizes = both.reshape(2 * features, width), np.tile(sizes, 2)

    u, mean_u, sd_u, tolerance_u = _standardise(both.real, sizes)
    v, mean_v, sd_v, tolerance_v = _standardise(both.imag, sizes)
    pearson = np.clip((u * v).sum(axis=1) / sizes, -1, 1)
    residual = np.sqrt(np.square(v - pearson[:, None] * u).sum(axis=1) / sizes)
    with np.errstate(over="ignore", divide="ignore"):
        scale, location = sd_u / sd_v, (mean_v - mean_u) / np.sqrt(sd_u) / np.sqrt(sd_v)
        accuracy = np.minimum(2 / (scale + 1 / scale + location**2 * (sizes - 1) / sizes), 1)
    tolerance, as_given = tolerance_u + tolerance_v, np.arange(features) + features * swapped
    return Pairs(u, v, sizes, pearson, residual, scale, location, accuracy, tolerance, as_given)


def _standardise(values: Floats, sizes: Integers) -> tuple[Floats, Floats, Floats, Floats]:
    """The standardised rows, their means and standard deviations, and the tolerance for ties."""
    present = np.arange(values.shape[1]) < sizes[:, None]
    size, exponent = np.frexp(np.abs(values).max(axis=1))
    centred = np.ldexp(values, -exponent[:, None])  # exact, and no square can overflow
    mean = np.zeros(len(values))
    for _ in range(2):  # the second pass removes the rounding error of the first
        step = centred.sum(axis=1) / sizes
        centred -= present * step[:, None]
        mean += step
    spread = np.sqrt(np.square(centred).sum(axis=1) / sizes)
    # A value at the mean must be exactly 0, or S could be one rounding error over another.
    centred[np.abs(centred) <= _ROUNDING / 4 * size[:, None]] = 0
    centred /= spread[:, None]
    return (
        centred,
        np.ldexp(mean, exponent),
        np.ldexp(spread, exponent),
        tie_tolerance(size * coarseness(values.T), spread),
    )
