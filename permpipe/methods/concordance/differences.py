"""The differences y − x: the paired test of bias, and Bland and Altman's limits of agreement."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.screening import magnitude, tie_tolerance


class Replicates(NamedTuple):
    """For each feature, over the subjects that both methods measured."""

    averaged: Flags  # whether any value is a mean of several
    variance: Floats  # what a difference of single measurements has beyond that of the means


def differences(x: Floats, y: Floats, averaged_out: Floats) -> dict[str, Floats]:
    """The limits hold 95% of the differences if those are normal.

    `averaged_out` is the variance that averaging replicates took from each feature's differences.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        # Sorted, so that the order of the subjects does not change a last digit.
        gaps = np.sort(np.ascontiguousarray((y - x).T), axis=1)
        n = (~np.isnan(gaps)).sum(axis=1)
        mean = np.nansum(gaps, axis=1) / n
        sd = np.sqrt(np.nansum(np.square(gaps - mean[:, None]), axis=1) / (n - 1))
        single = np.hypot(sd, np.sqrt(averaged_out))
        # Differences that are constant but for rounding have no t.
        varies = tie_tolerance(np.maximum(magnitude(x), magnitude(y)), sd) < 1
        se = np.where(varies & np.isfinite(sd), sd / np.sqrt(n), np.nan)
        normal, student = ndtri(0.975), stdtrit(n - 1, 0.975)
        return {
            "mean_difference": mean,
            "sd_difference": sd,
            "lower_limit": mean - normal * sd,
            "upper_limit": mean + normal * sd,
            "sd_single": single,
            "lower_limit_single": mean - normal * single,
            "upper_limit_single": mean + normal * single,
            "bias_lower": mean - student * se,
            "bias_upper": mean + student * se,
            "p_bias": np.maximum(2 * stdtr(n - 1, -np.abs(mean / se)), np.finfo(float).tiny),
        }
