"""An upper confidence limit for the share of false negatives, whatever the trait's distribution.

It supposes only that false negatives are at least as affected as the positives. Then about a tenth
of them, or more, lie beyond the positives' first decile, and so on; and if few negatives lie there,
few can be false. Were they distributed just as the positives, the number of m false negatives that
lie beyond the k-th of n positives would be beta-binomial (m, k, n + 1 − k). The healthy, ties and
more affected false negatives can only add to that number.
"""

from bisect import bisect_left

import numpy as np
from scipy.special import betaln, gammaln

from permpipe.engine.arrays import Floats

_MISS = 0.05  # the chance that the limit is too low, shared equally by the quantiles
_QUANTILES = (0.1, 0.25, 0.5, 0.75)


def upper_limit(negatives: Floats, positives: Floats, tie: float) -> float:
    """In percent of the negatives, for a trait whose affected values are the low ones."""
    ordered, n = np.sort(positives), len(positives)
    ranks = sorted({max(1, round(share * n)) for share in _QUANTILES})
    beyond = {k: int((negatives <= ordered[k - 1] + tie).sum()) for k in ranks}

    def too_many(false: int) -> bool:
        return any(
            false > count and _at_most(count, false, k, n + 1 - k) <= _MISS / len(ranks)
            for k, count in beyond.items()
        )

    most = bisect_left(range(len(negatives) + 1), True, key=too_many) - 1
    return 100 * most / len(negatives)


def _at_most(count: int, trials: int, a: int, b: int) -> float:
    """The beta-binomial distribution function."""
    x = np.arange(count + 1)
    ways = gammaln(trials + 1) - gammaln(x + 1) - gammaln(trials - x + 1)
    return float(np.exp(ways + betaln(x + a, trials - x + b) - betaln(a, b)).sum())
