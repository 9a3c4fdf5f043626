"""Lin's asymptotic tests, which rest on normality."""

import numpy as np
from scipy.special import ndtr

from permpipe.engine.arrays import Floats
from permpipe.methods.concordance.pairs import Pairs


def lin(pairs: Pairs, concordance: bool) -> tuple[Floats, Floats]:
    """Lin's (1989) estimate and its standard error as corrected in 2000, for each feature.

    His estimate takes variances over n. For a correlation, this gives r and the standard error
    that corresponds to Fisher's 1 / sqrt(n − 3).
    """
    first = slice(pairs.features)
    n, r, unexplained = pairs.sizes[first], pairs.pearson[first], pairs.residual[first] ** 2
    if not concordance:
        return r, unexplained / np.sqrt(n - 3)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        scale, shift = pairs.scale_shift[first], pairs.location_shift[first] ** 2
        accuracy = np.minimum(2 / (scale + 1 / scale + shift), 1)
        estimate, bias = r * accuracy, accuracy * shift
        # Over accuracy², which stands for (estimate / r)² and stays defined at r = 0.
        variance = unexplained * (1 - estimate**2)
        variance += r**2 * bias * (2 * (1 - estimate) - bias / 2)
    return estimate, accuracy * np.sqrt(np.maximum(variance, 0) / (n - 2))


def normal_tests(estimate: Floats, se: Floats, null_values: Floats, sign: int) -> Floats:
    """p on the estimate's own scale and on Fisher's z: (2, features, null values)."""
    estimate, se = estimate[:, None], np.where(se > 0, se, np.nan)[:, None]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        plain = (estimate - null_values) / se
        fisher = (np.arctanh(estimate) - np.arctanh(null_values)) * (1 - estimate**2) / se
    z = np.array([plain, fisher])
    p = ndtr(-sign * z) if sign else 2 * ndtr(-np.abs(z))
    return np.maximum(p, np.finfo(float).tiny)
