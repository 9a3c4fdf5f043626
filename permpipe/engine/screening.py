"""Which features cannot be tested and why, and how far rounding can move the others."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats

Reasons = NDArray[np.object_]  # for each feature why it has no test, or None: the column `note`
LACKS_A_GROUP = "no values in one of the groups"
_FEW_SAMPLES = 32
_EPSILON = float(np.finfo(float).eps)


def no_reasons(features: int) -> Reasons:
    return np.full(features, None, dtype=object)


def add_reason(reasons: Reasons, where: Flags | np.bool_, text: str) -> None:
    """Give a reason to features that have none yet."""
    if np.any(where):
        reasons[where & pd.isna(reasons)] = text


def untestable_reasons(values: Floats, *, constant: bool = True) -> Reasons:
    """Why each feature cannot be tested by any method, or None."""
    reasons = no_reasons(values.shape[1])
    sizes = len(values) - np.isnan(values).sum(axis=0)
    add_reason(reasons, sizes == 0, "all values are missing")
    add_reason(reasons, np.isinf(values).any(axis=0), "has infinite values")
    if constant:
        add_reason(reasons, sizes == 1, "only one value")
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        with np.errstate(invalid="ignore", over="ignore"):
            add_reason(reasons, high - low <= 16 * _EPSILON * magnitude(values), "constant")
    return reasons


def magnitude(values: Floats) -> Floats:
    """The largest absolute value of each feature."""
    if len(values) < _FEW_SAMPLES:  # NumPy is slow along a short axis that is contiguous
        values = np.ascontiguousarray(values)
    return np.fmax(np.fmax.reduce(values, axis=0), -np.fmin.reduce(values, axis=0))


def tie_tolerance(size: Floats, spread: Floats) -> Floats:
    """How far rounding can move a statistic that is scaled to lie between −1 and 1.

    Decimals are stored with an error in proportion to their `size`, which is their `magnitude`
    times their `coarseness`. Dividing by their standard deviation `spread` enlarges it.
    """
    return 1e-12 + 16 * _EPSILON * size / spread
