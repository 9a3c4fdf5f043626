"""Whether the pairs look normal, as Lin's tests and the limits of agreement assume."""

import math

import numpy as np
from scipy.special import ndtr

from permpipe.engine.arrays import Floats
from permpipe.engine.jit import kernel
from permpipe.methods.concordance.pairs import Pairs

MOST_PAIRS = 5000  # Shapiro and Wilk's p-value is not known to be accurate beyond
CHECKS = ("p_shapiro_x", "p_shapiro_y", "p_shapiro_difference", "p_henze_zirkler")


def normality(pairs: Pairs) -> dict[str, Floats]:
    """The p-values of `CHECKS` for each feature; NaN where one is not defined."""
    from scipy.stats import shapiro  # slow to import, and no shard needs it

    found = np.full((len(CHECKS), pairs.features), np.nan)
    sizes, linear = pairs.sizes[pairs.as_given], pairs.linear[pairs.as_given]
    for size in np.unique(sizes[sizes <= MOST_PAIRS]):
        alike = np.flatnonzero(sizes == size)
        rows = pairs.as_given[alike]
        u, v = pairs.u[rows, :size], pairs.v[rows, :size]
        found[0, alike], found[1, alike] = shapiro(u, axis=1).pvalue, shapiro(v, axis=1).pvalue
        # In units of the larger standard deviation, and centred.
        ratio = pairs.scale_shift[rows, None]
        differences = v / np.maximum(ratio, 1) - u * np.minimum(ratio, 1)
        varies = np.ptp(differences, axis=1) > pairs.tolerance[rows]
        if varies.any():
            found[2, alike[varies]] = shapiro(differences[varies], axis=1).pvalue
        plane = ~linear[alike]
        rest = (v - pairs.pearson[rows, None] * u)[plane] / pairs.residual[rows[plane], None]
        found[3, alike[plane]] = henze_zirkler(u[plane], rest)
    return dict(zip(CHECKS, found, strict=True))


def henze_zirkler(u: Floats, e: Floats) -> Floats:
    """The p-value of Henze and Zirkler's (1990) test, by their log-normal approximation.

    Rows of `u` and `e` have mean 0 and mean square 1, and are uncorrelated.
    """
    n = u.shape[1]
    b2 = (1.25 * n) ** (1 / 3) / 2  # the square of their smoothing parameter in two dimensions
    a, w = 1 + 2 * b2, (1 + b2) * (1 + 3 * b2)
    to_centre = np.exp(-b2 / (2 + 2 * b2) * (u * u + e * e)).sum(axis=1)
    statistic = _closeness(u, e, b2 / 2) / n - 2 / (1 + b2) * to_centre + n / a
    mean = 1 - (1 + 2 * b2 / a + 4 * b2**2 / a**2) / a
    variance = (
        2 / (1 + 4 * b2)
        + 2 / a**2 * (1 + 4 * b2**2 / a**2 + 6 * b2**4 / a**4)
        - 4 / w * (1 + 3 * b2**2 / w + 4 * b2**4 / w**2)
    )
    log_variance = math.log1p(variance / mean**2)
    z = (np.log(statistic / mean) + log_variance / 2) / math.sqrt(log_variance)
    return np.maximum(ndtr(-z), np.finfo(float).tiny)


@kernel
def _closeness(u: Floats, e: Floats, rate: float) -> Floats:
    """For each row, the sum of exp(−rate · squared distance) over all ordered pairs of points."""
    totals = np.empty(len(u))
    for g in range(len(u)):
        total = 0.0
        for i in range(u.shape[1]):
            for j in range(i):
                total += math.exp(-rate * ((u[g, i] - u[g, j]) ** 2 + (e[g, i] - e[g, j]) ** 2))
        totals[g] = u.shape[1] + 2 * total
    return totals
