"""From one row for each measurement to one row for each subject."""

import numpy as np
from numpy.typing import NDArray

from permpipe.methods.inputs import Floats


def subject_means(values: Floats, subjects: NDArray[np.int64], count: int) -> Floats:
    """The mean of the values present for each of `count` subjects, and NaN where there is none."""
    means = np.full((count, values.shape[1]), np.nan)
    order = np.argsort(subjects, kind="stable")
    replicates = np.bincount(subjects, minlength=count)
    starts = np.cumsum(replicates) - replicates
    for size in np.unique(replicates[replicates > 0]):
        alike = np.flatnonzero(replicates == size)
        # Sorted, so that the order of the rows does not change a last digit.
        block = np.sort(values[order[starts[alike, None] + np.arange(size)]], axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            mean = np.nansum(block, axis=1) / (~np.isnan(block)).sum(axis=1)
        means[alike] = np.where(np.isinf(block).any(axis=1), np.inf, mean)
    return means
